//! What people see. Results go to standard output, everything else to standard error.

mod grid;
mod held;
mod progress;

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};
pub(crate) use dnsvane_analysis::words::{
    count, duration, inert, milliseconds, percent, plural, points, some_of, span,
};
pub(crate) use grid::Grid;
pub(crate) use held::HeldMessages;
pub(crate) use progress::Progress;
use serde::Serialize;

/// The width to which paragraphs are folded.
const WIDTH: usize = 80;

/// How a command that did not fail ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Completion {
    Done,
    /// Some input was damaged or skipped.
    Partial,
}

/// A command's result, which people get as lines and programs as JSON.
pub(crate) trait Printable: Serialize {
    fn lines(&self) -> Vec<String>;
}

pub(crate) fn result(json: bool, result: &impl Printable) -> Result<()> {
    let text = match json {
        true => serde_json::to_string_pretty(result)? + "\n",
        false => result
            .lines()
            .iter()
            .map(|line| inert(line.trim_end()) + "\n")
            .collect(),
    };
    out(text.as_bytes())
}

/// A reader that has closed the pipe wants no more, which is no error.
pub(crate) fn out(bytes: &[u8]) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

pub(crate) fn message(kind: &str, text: impl Display) {
    let line = format!("{kind}: {}", inert(&text.to_string()));
    if !held::offer(&line) {
        print_message(&line);
    }
}

fn print_message(line: &str) {
    // If standard error is closed, there is nobody left to tell.
    let _ = writeln!(io::stderr(), "dnsvane: {line}");
}

pub(crate) fn warning(text: impl Display) {
    message("warning", text);
}

pub(crate) fn note(text: impl Display) {
    message("note", text);
}

/// A paragraph under a label, folded to the width of a terminal.
pub(crate) fn labelled(label: &str, text: &str) -> Vec<String> {
    folded(
        label,
        if label.is_empty() {
            0
        } else {
            11.max(label.len() + 1)
        },
        text,
    )
}

/// A paragraph of a numbered list. Those that continue an item have no number.
pub(crate) fn numbered(number: &str, text: &str) -> Vec<String> {
    folded(number, 3.max(number.len() + 1), text)
}

/// A name or a path in a command that people may paste into a shell.
pub(crate) fn shell_word(text: &str) -> String {
    if text
        .chars()
        .all(|char| char.is_alphanumeric() || "._-/:@+".contains(char))
    {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// The value of `--name` in a suggested command. The root stands in for a zone that would be taken for a flag.
pub(crate) fn name_argument(zone: Option<&str>) -> String {
    let mut literal = String::new();
    for char in zone
        .filter(|zone| !zone.starts_with('-'))
        .unwrap_or(".")
        .chars()
    {
        // These would make it a list, a pattern or a negation, or be refused as a slip.
        literal.extend("!=*?:@,;\"".contains(char).then_some('\\'));
        literal.push(char);
    }
    shell_word(&literal)
}

pub(crate) fn bullet(text: &str) -> Vec<String> {
    folded("-", 2, text)
}

fn folded(label: &str, indent: usize, text: &str) -> Vec<String> {
    let (first, rest) = (format!("{label:indent$}"), " ".repeat(indent));
    // Names and flags must stay in one piece, to be copied.
    let options = textwrap::Options::new(WIDTH)
        .initial_indent(&first)
        .subsequent_indent(&rest)
        .break_words(false)
        .word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::wrap(text, options)
        .into_iter()
        .map(String::from)
        .collect()
}

pub(crate) fn paragraph(text: &str) -> Vec<String> {
    labelled("", text)
}

/// A value, or a dash.
pub(crate) fn or_dash<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| "-".into(), show)
}
