//! Where a live meter's messages come from, and the loop that passes them to the meter.

use std::time::{Duration, Instant};

use anyhow::Result;
use dnsvane_capture::{Moment, Nanos};

use super::journal_writer::{JournalWriter, Note, Stop};
use crate::ingest::MessageSink;
use crate::meter::Meter;
use crate::system::{self, Interrupt};

/// How long the intake's buffer is left to absorb a stall of the workers, before its input is dropped.
const PATIENCE: Duration = Duration::from_millis(500);

pub(super) trait Intake {
    /// What it reads, for the screen and for `runs.inputs`.
    fn names(&self) -> Vec<String>;

    /// What to say once the meter is ready.
    fn greeting(&self) -> String {
        format!("capturing on {}", self.names().join(", "))
    }

    /// Passes on what has come, and waits briefly if nothing has. Returns the time before which all has been passed on.
    fn poll(&mut self, now: Nanos, sink: &mut impl MessageSink) -> Nanos;

    /// The meter is behind, so input that has no room to wait must be dropped and counted.
    fn shed(&mut self, now: Nanos);

    /// Reports what has happened to the input itself. An error ends the run in good order.
    fn check(&mut self, now: Nanos) -> Result<()>;

    /// Passes on all that is held back.
    fn finish(&mut self, sink: &mut impl MessageSink);

    /// How far the messages have got.
    fn now(&self) -> Moment;

    /// Its counts since the start, and its warnings since the last note.
    fn note(&mut self, time: Nanos, stop: Stop) -> Note;
}

/// Feeds the meter until it is time to stop, and has it flush every second and at each rotation.
pub(super) fn pump<'scope>(
    intake: &mut impl Intake,
    meter: &mut Meter<'scope, JournalWriter<'scope>>,
    interrupt: &Interrupt,
    start: Nanos,
    rotate: Nanos,
) -> Result<()> {
    let (mut flushed, mut rotation) = (Instant::now(), start / rotate);
    let (mut stop_at, mut congested_since) = (None, None::<Instant>);
    let mut outcome = Ok(());
    while !meter.has_failed() {
        let now = system::now();
        stop_at = stop_at.or((interrupt.has_come() || outcome.is_err()).then_some(now));
        congested_since = (meter.is_congested() && stop_at.is_none())
            .then(|| congested_since.unwrap_or_else(Instant::now));
        if let Some(since) = congested_since {
            if since.elapsed() < PATIENCE {
                std::thread::sleep(Duration::from_millis(1));
            } else {
                intake.shed(now);
            }
            continue;
        }

        let complete_until = intake.poll(now, meter);
        outcome = outcome.and(intake.check(now));
        if stop_at.is_some_and(|stop| complete_until >= stop || now < stop) {
            break;
        }

        let rotates = complete_until >= start
            && std::mem::replace(&mut rotation, complete_until / rotate) != rotation;
        if rotates || flushed.elapsed() >= Duration::from_secs(1) {
            flushed = Instant::now();
            let stop = if rotates {
                Stop::Rotation
            } else {
                Stop::Second
            };
            let note = intake.note(complete_until.max(start), stop);
            meter.flush(intake.now(), note);
        }
    }
    intake.finish(meter);
    outcome
}
