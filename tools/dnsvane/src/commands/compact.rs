//! `dnsvane compact`.

use std::path::PathBuf;

use anyhow::Result;
use bytesize::ByteSize;
use clap::Args;
use dnsvane_tables::{Compacted, Dataset, SEARCHED_COLUMNS};

use crate::options::values;
use crate::system;
use crate::terminal::{self, Printable, plural};

#[derive(Debug, Args)]
#[command(after_help = "\
It is safe beside a running `dnsvane live`, and safe to kill.

Examples:
  dnsvane compact /var/lib/dnsvane
  dnsvane compact /var/lib/dnsvane --cluster-by qname")]
pub(crate) struct CompactArgs {
    /// A folder that dnsvane has written tables to
    #[arg(value_name = "DIR", value_parser = values::path())]
    pub(crate) folder: PathBuf,

    /// Merge the files that are smaller than this
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = values::size)]
    pub(crate) below: u64,

    /// Also sort the transactions by this column, so that a search for one value reads less
    #[arg(long, value_name = "COLUMN", value_parser = SEARCHED_COLUMNS)]
    pub(crate) cluster_by: Option<String>,
}

pub(crate) fn run(args: &CompactArgs, json: bool) -> Result<()> {
    let compacted = dnsvane_tables::compact(
        &Dataset::open(&args.folder)?,
        args.below,
        args.cluster_by.as_deref(),
        &system::unique_name(""),
    )?;
    if compacted.skipped > 0 {
        terminal::note(format_args!(
            "{} changed meanwhile and can be merged next time",
            plural(compacted.skipped, "folder")
        ));
    }
    terminal::result(json, &compacted)
}

impl Printable for Compacted {
    fn lines(&self) -> Vec<String> {
        if self.files_after == self.files_before && self.clustered == 0 {
            return vec!["There is nothing to merge.".into()];
        }
        let files = |files, bytes| format!("{} ({})", plural(files, "file"), ByteSize(bytes));
        vec![format!(
            "{} became {}.{}",
            files(self.files_before, self.bytes_before),
            files(self.files_after, self.bytes_after),
            if self.clustered > 0 {
                " The transactions are now clustered."
            } else {
                ""
            }
        )]
    }
}
