//! Shows interfaces on the screen, with their incidents, while the whole run is counted.

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_analysis::incidents::IncidentRow;
use dnsvane_capture::Nanos;
use dnsvane_tables::Chunk;

use super::TopArgs;
use super::counter::Counter;
use crate::analyses::watcher::{IncidentSink, WatchFeed, Watcher};
use crate::clients::ClientNames;
use crate::feed::{Consumer, Fed, Feed, Monitor};
use crate::ranking::Key;
use crate::screen::{Batch, Naming, Record, Recorder, Screen, Setup, Window};
use crate::system::joined;
use crate::terminal;

pub(super) fn run(args: &TopArgs, feed: &Feed<'_>, counter: &mut Counter) -> Result<Fed> {
    let setup = Setup {
        title: args.feed.tap.interfaces.join(", "),
        keys: args.keys(),
        order: args.order(),
        window: Window::All,
        subnet: args.by_subnet,
        has_places: feed.optional_columns().places,
        memory: args.feed.work.memory as usize,
    };
    // The feed has named its clients already.
    let screen = Screen::start(setup, Naming::default());
    let watcher = Watcher::new(args.feed.meter()?.timeout, &screen);
    let (to_watcher, to_watch) = WatchFeed::new();
    let mut splitter = Splitter {
        counter,
        keys: args.keys(),
        group: Vec::new(),
        batch: Batch::default(),
        screen: &screen,
    };

    std::thread::scope(|scope| {
        let watcher = scope.spawn(move || watcher.run(&to_watch));
        let mut monitor = Status {
            screen: &screen,
            to_watcher,
        };
        let fed = feed.run_monitored(
            Recorder {
                subnet: args.by_subnet,
            },
            &mut splitter,
            Some(&mut monitor),
        );
        drop(monitor);
        joined(watcher.join()).and(fed)
    })
}

/// Gives each transaction to the counter and to the screen.
struct Splitter<'a> {
    counter: &'a mut Counter,
    keys: Vec<Key>,
    group: Vec<u8>,
    batch: Batch,
    screen: &'a Screen,
}

impl Consumer for Splitter<'_> {
    fn handle_record(&mut self, time: Micros, bytes: &[u8], names: &ClientNames) -> Result<()> {
        let record = Record::of(time, bytes);
        record.group(&self.keys, &mut self.group);
        self.counter.add(time, &self.group, record.outcome);

        let client = str::from_utf8(record.value(Key::Client)).unwrap_or_default();
        self.batch.push(time, bytes, names.get(client));
        if self.batch.is_full() {
            self.handle_pause(names)?;
        }
        Ok(())
    }

    fn handle_pause(&mut self, _: &ClientNames) -> Result<()> {
        self.screen.add_batch(std::mem::take(&mut self.batch));
        Ok(())
    }
}

/// Incidents are sought in all the traffic, since a filter would hide their causes.
struct Status<'a> {
    screen: &'a Screen,
    to_watcher: WatchFeed,
}

impl Monitor for Status<'_> {
    fn handle_rows(&mut self, chunks: &[Chunk]) {
        let had_kept_up = self.to_watcher.skipped_rows == 0;
        self.to_watcher.add_rows(chunks);
        if had_kept_up && self.to_watcher.skipped_rows > 0 {
            terminal::warning(
                "the search for incidents cannot keep up; record with `dnsvane live -o`, and run `dnsvane explain`",
            );
        }
    }

    fn handle_progress(&mut self, time: Nanos, packets: u64, dropped: u64) {
        self.to_watcher.add_time(time);
        self.screen.set_counters(packets, dropped);
    }
}

impl IncidentSink for Screen {
    fn handle_incidents(&self, open: &[IncidentRow], _: &[&IncidentRow]) {
        self.set_incidents(open);
    }
}
