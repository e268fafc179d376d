//! Closes the text with the names of the addresses that it mentions.

use anyhow::Result;
use dnsvane_tables::merge;
use serde::Serialize;

use super::ExplainArgs;
use crate::clients::{ClientNames, PTR_COLUMNS, named_by};
use crate::scan::{sort_record, unpack};
use crate::source::Source;
use crate::terminal::{Printable, paragraph};

#[derive(Serialize)]
#[serde(transparent)]
pub(super) struct WithNames<'a, T> {
    pub(super) result: T,
    #[serde(skip)]
    pub(super) names: &'a ClientNames,
}

impl<T: Printable> Printable for WithNames<'_, T> {
    fn lines(&self) -> Vec<String> {
        let mut lines = self.result.lines();
        let is_gap = |char: char| char.is_whitespace() || "(),;".contains(char);
        let mut entries = Vec::new();
        for word in lines.iter().flat_map(|line| line.split(is_gap)) {
            let address = word.trim_end_matches(['.', ':']);
            let entry = self
                .names
                .get(address)
                .map(|name| format!("{address} is {name}"));
            entries.extend(entry.filter(|entry| !entries.contains(entry)));
        }
        if !entries.is_empty() {
            lines.push(String::new());
            lines.extend(paragraph(&format!("Names: {}.", entries.join(", "))));
        }
        lines
    }
}

/// Of several PTR answers for one address, the latest counts.
pub(super) fn names(source: &Source, args: &ExplainArgs) -> Result<ClientNames> {
    let mut names = ClientNames::load(&args.names.files, source.is_disguised())?;
    if args.names.no_ptr_names || source.is_disguised() {
        return Ok(names);
    }

    let mut transactions = source.transactions(&std::env::temp_dir(), args.work)?;
    transactions.filter.types.wanted.push("PTR".into());
    let sorters = transactions.scan(
        &PTR_COLUMNS,
        || transactions.sorters(1),
        |sorters, row| match named_by(row) {
            Some((address, name)) => {
                sort_record(sorters, (0, row.time.0), &(address.to_string(), name))
            }
            None => Ok(()),
        },
    )?;
    merge(
        &mut Vec::from_iter(sorters.into_iter().flatten()),
        |_, bytes| {
            let ((address, name), _) = unpack(bytes)?;
            names.learn(address, name);
            anyhow::Ok(())
        },
    )?;
    names.warn_if_full();
    Ok(names)
}
