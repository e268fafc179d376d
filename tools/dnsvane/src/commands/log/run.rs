//! Prints the transactions as the feed gives them.

use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};
use clap::ColorChoice;
use dnsvane_analysis::Micros;

use super::LogArgs;

use crate::analyses::summary;
use crate::clients::ClientNames;
use crate::feed::{Consumer, Enough, Feed};
use crate::lines::{Cells, Csv, Json, Layout};
use crate::options::Format;
use crate::terminal::{self, Completion, plural};

const WRITE_BYTES: usize = 64 << 10;

struct Printer {
    /// `None` if each record is a finished line.
    layout: Option<Layout>,
    header: Vec<u8>,
    waiting: Vec<u8>,
}

impl Printer {
    fn write(&mut self) -> Result<()> {
        let mut stdout = io::stdout().lock();
        let parts = [&std::mem::take(&mut self.header), &self.waiting];
        let written = parts.iter().try_for_each(|part| stdout.write_all(part));
        self.waiting.clear();
        match written.and_then(|()| stdout.flush()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Enough.into()),
            written => written.context("cannot write to standard output"),
        }
    }
}

impl Consumer for Printer {
    fn handle_record(&mut self, time: Micros, record: &[u8], names: &ClientNames) -> Result<()> {
        match &mut self.layout {
            Some(layout) => layout.write_line(time, record, names, &mut self.waiting),
            None => self.waiting.extend_from_slice(record),
        }
        if self.waiting.len() >= WRITE_BYTES {
            self.write()?;
        }
        Ok(())
    }

    fn handle_pause(&mut self, _: &ClientNames) -> Result<()> {
        if self.waiting.is_empty() {
            Ok(())
        } else {
            self.write()
        }
    }
}

pub(crate) fn run(args: &LogArgs, json: bool) -> Result<Completion> {
    let format = Format::chosen(args.format, json)?;
    if args.feed.inputs.is_empty() && args.feed.tap.interfaces.is_empty() {
        terminal::note("`log` reads captures, a dataset or an interface");
    }
    if format != Format::Text && !args.feed.names.files.is_empty() {
        terminal::note(
            "clients are named only in text, since JSON and CSV have the columns of `transactions`",
        );
    }

    let feed = Feed::open(&args.feed)?;
    let optional = feed.optional_columns();
    let mut printer = Printer {
        layout: None,
        header: Vec::new(),
        waiting: Vec::new(),
    };
    let fed = match format {
        Format::Text => {
            printer.layout = Some(Layout::new(match args.color {
                ColorChoice::Auto => console::colors_enabled(),
                choice => choice == ColorChoice::Always,
            }));
            feed.run(Cells, &mut printer)?
        }
        Format::Json => feed.run(Json(optional), &mut printer)?,
        Format::Csv => {
            printer.header = Csv(optional).header();
            feed.run(Csv(optional), &mut printer)?
        }
    };

    // A table without rows still has its header.
    terminal::out(&printer.header)?;
    if fed.steps_back > 0 {
        terminal::warning(format_args!(
            "the output steps back in time {}, as the stamps do; for strict order, make a dataset with `dnsvane read -o` first",
            plural(fed.steps_back, "time")
        ));
    }
    fed.summary.iter().for_each(summary::warn);
    if fed.records == Some(0) {
        terminal::note("no transaction matches");
    }
    Ok(fed.completion)
}
