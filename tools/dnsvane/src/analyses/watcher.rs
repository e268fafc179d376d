//! Finds incidents as they happen, on a thread of its own.
//!
//! A transaction is complete only once it has been answered or has timed out, so rows are held for a while and then
//! explained in order of time.

use std::collections::VecDeque;

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender};
use dnsvane_analysis::Text;
use dnsvane_analysis::incidents::{Attribution, Exchange, Explainer, IncidentRow, Lookup};
use dnsvane_capture::Nanos;
use dnsvane_tables::{Chunk, TRANSACTIONS, scan_chunk};

use super::held::{Batch, Held};
use super::incidents::USUAL_SLOW;
use crate::scan::unpack;
use crate::{system, terminal};

/// Times here are microseconds.
const SECOND: i64 = 1_000_000;
/// Rows are held for the timeout and this much more, since a resend starts the timeout again.
const RESEND_ALLOWANCE: i64 = 7 * SECOND;
/// An incident that shows no more evidence for this long is over.
const QUIET: i64 = 30 * SECOND;
/// A silent server may yet turn out to be a silent zone, so nothing younger is reported.
const SETTLING: i64 = 5 * SECOND;
/// How long ended incidents and hurt lookups are remembered.
const MEMORY_SPAN: i64 = 600 * SECOND;
const MAX_WAITING_MESSAGES: usize = 64;
const MAX_HELD_ROWS: usize = 500_000;
const MAX_HURT_LOOKUPS: usize = 20_000;
const TABLE_BYTES: usize = 64 << 20;

/// Is told of the incidents each time that the watcher's clock moves on.
pub(crate) trait IncidentSink: Sync {
    /// `open` has those under way, worst first, and `begun` those of them that are new.
    fn handle_incidents(&self, open: &[IncidentRow], begun: &[&IncidentRow]);
}

pub(crate) enum Message {
    Rows(Chunk),
    /// Every packet before this time has been handled.
    Time(Nanos),
}

/// The meter's end of the way to the watcher. It never waits.
pub(crate) struct WatchFeed {
    sender: Sender<Message>,
    /// Rows that the watcher was too busy to take.
    pub(crate) skipped_rows: u64,
}

impl WatchFeed {
    pub(crate) fn new() -> (Self, Receiver<Message>) {
        let (sender, receiver) = crossbeam_channel::bounded(MAX_WAITING_MESSAGES);
        (
            Self {
                sender,
                skipped_rows: 0,
            },
            receiver,
        )
    }

    pub(crate) fn add_rows(&mut self, chunks: &[Chunk]) {
        for chunk in chunks.iter().filter(|chunk| chunk.table == TRANSACTIONS) {
            if self.sender.try_send(Message::Rows(chunk.clone())).is_err() {
                self.skipped_rows += chunk.rows as u64;
            }
        }
    }

    pub(crate) fn add_time(&self, time: Nanos) {
        // The next second brings another.
        let _ = self.sender.try_send(Message::Time(time));
    }
}

pub(crate) struct Watcher<'a> {
    explainer: Explainer,
    hold: i64,
    /// Packed exchanges.
    held: Held,
    /// Everything before this has been explained.
    now: i64,
    hurt: VecDeque<Lookup>,
    open: Vec<IncidentRow>,
    sink: &'a dyn IncidentSink,
}

impl<'a> Watcher<'a> {
    pub(crate) fn new(timeout: Nanos, sink: &'a dyn IncidentSink) -> Self {
        Self {
            explainer: Explainer::new(USUAL_SLOW, TABLE_BYTES),
            hold: timeout / 1000 + RESEND_ALLOWANCE,
            held: Held::default(),
            now: 0,
            hurt: VecDeque::new(),
            open: Vec::new(),
            sink,
        }
    }

    pub(crate) fn run(mut self, messages: &Receiver<Message>) -> Result<()> {
        // Rows that it misses can be explained later. Packets that the meter misses are lost.
        system::lower_thread_priority();
        for message in messages {
            match message {
                Message::Rows(chunk) => self.hold_rows(&chunk)?,
                Message::Time(time) => {
                    let until = time / 1000 - self.hold;
                    while self.held.earliest().is_some_and(|(time, _)| time <= until) {
                        self.explain_earliest()?;
                    }
                    self.now = self.now.max(until);
                    self.explainer.handle_time(self.now);
                    self.collect_hurt();
                    self.announce(self.find_open());
                }
            }
        }
        Ok(())
    }

    fn hold_rows(&mut self, chunk: &Chunk) -> Result<()> {
        let mut batch = Batch::default();
        scan_chunk(chunk, Exchange::COLUMNS, |row| {
            if let Some(exchange) = Exchange::from_row(row) {
                // Writing plain values to memory cannot fail.
                batch.push(exchange.time, |out| _ = postcard::to_io(&exchange, out));
            }
        })?;
        self.held.add(batch);
        // On a very busy link rows are explained early, and those that time out then count as later than they were.
        while self.held.rows > MAX_HELD_ROWS {
            self.explain_earliest()?;
        }
        Ok(())
    }

    fn explain_earliest(&mut self) -> Result<()> {
        if let Some((time, bytes)) = self.held.earliest() {
            self.now = self.now.max(time);
            let (exchange, _) = unpack::<Exchange<'_>>(bytes)?;
            self.explainer.handle_exchange(
                &Exchange {
                    time: self.now,
                    ..exchange
                },
                false,
            );
            self.held.drop_earliest();
            self.collect_hurt();
        }
        Ok(())
    }

    /// Only the latest are kept: they rank the incidents, and no total is shown from them.
    fn collect_hurt(&mut self) {
        while let Some(lookup) = self.explainer.poll_lookup(false) {
            if lookup.is_hurt(USUAL_SLOW) {
                self.hurt.push_back(lookup);
            }
        }
        while self.hurt.len() > MAX_HURT_LOOKUPS
            || self
                .hurt
                .front()
                .is_some_and(|lookup| self.now - lookup.time > MEMORY_SPAN)
        {
            self.hurt.pop_front();
        }
    }

    /// Worst first.
    fn find_open(&self) -> Vec<IncidentRow> {
        let mut attribution = Attribution::new("".into(), self.explainer.candidates());
        self.hurt.iter().for_each(|lookup| attribution.add(lookup));
        let mut incidents = Attribution::rank(&mut [attribution], 1);
        incidents.retain(|incident| self.now - incident.first_time.0 >= SETTLING);
        incidents.retain(|incident| incident.ongoing || self.now - incident.last_time.0 <= QUIET);
        incidents
    }

    fn announce(&mut self, open: Vec<IncidentRow>) {
        let begun: Vec<_> = missing_from(&self.open, &open).collect();
        for incident in &begun {
            let (since, kind) = (incident.first_time, &incident.kind);
            terminal::message(
                "incident",
                format_args!(
                    "{since} {kind}: {}. {}",
                    incident.summary, incident.evidence
                ),
            );
        }
        // One that has grown into another kind is not over.
        let has_grown =
            |old: &IncidentRow| open.iter().any(|new| share_any(&old.servers, &new.servers));
        for incident in missing_from(&open, &self.open).filter(|old| !has_grown(old)) {
            let (until, kind) = (incident.last_time, &incident.kind);
            terminal::message(
                "incident over",
                format_args!("{until} {kind}: {}.", incident.summary),
            );
        }
        self.sink.handle_incidents(&open, &begun);
        self.open = open;
        self.explainer.forget_before(self.now - MEMORY_SPAN);
    }
}

/// Those of `incidents` that are not among the `known`.
fn missing_from<'a>(
    known: &'a [IncidentRow],
    incidents: &'a [IncidentRow],
) -> impl Iterator<Item = &'a IncidentRow> {
    let is_same = |a: &IncidentRow, b: &IncidentRow| {
        let share_a_host =
            || share_any(&a.servers, &b.servers) || share_any(&a.clients, &b.clients);
        a.kind == b.kind && ((a.zone.is_some() && a.zone == b.zone) || share_a_host())
    };
    incidents
        .iter()
        .filter(move |incident| !known.iter().any(|other| is_same(incident, other)))
}

fn share_any(a: &[Text], b: &[Text]) -> bool {
    a.iter().any(|host| b.contains(host))
}
