//! What a release has stored or documented keeps working.

use std::collections::BTreeSet;
use std::fs;

use parquet::file::reader::{FileReader, SerializedFileReader};

use crate::support::{Sandbox, demo, fixture};

/// `table.column type` for every file under a folder.
fn columns(sandbox: &Sandbox, folder: &str) -> BTreeSet<(String, String, String)> {
    let files = sandbox
        .tree(folder)
        .into_iter()
        .filter(|path| path.extension().is_some_and(|end| end == "parquet"));
    let of_file = |path: std::path::PathBuf| {
        let table = path
            .ancestors()
            .nth(2)
            .unwrap()
            .file_name()
            .unwrap()
            .to_str()
            .unwrap()
            .to_owned();
        let reader = SerializedFileReader::new(fs::File::open(path).unwrap()).unwrap();
        let schema = parquet::arrow::parquet_to_arrow_schema(
            reader.metadata().file_metadata().schema_descr(),
            None,
        )
        .unwrap();
        schema
            .fields()
            .iter()
            .map(|field| {
                (
                    table.clone(),
                    field.name().clone(),
                    field.data_type().to_string(),
                )
            })
            .collect::<Vec<_>>()
    };
    files.flat_map(of_file).collect()
}

/// `out` has every table, and `old` is the stored dataset of format 1.
fn both() -> Sandbox {
    let sandbox = demo();
    for command in [
        "read in.pcap -o out --answers",
        "explain out",
        "latency out",
        "cache out",
        "replicate out",
    ] {
        sandbox.ok(command);
    }
    sandbox
        .shell(&format!("cp -r {} old", fixture("format-1").display()))
        .exits(0);
    sandbox
}

#[test]
fn a_dataset_of_format_1_opens_whole_and_its_columns_are_still_written() {
    let sandbox = both();
    assert_eq!(
        columns(&sandbox, "old")
            .difference(&columns(&sandbox, "out"))
            .next(),
        None
    );
    assert!(columns(&sandbox, "old").len() > 200);
    let transactions = sandbox.rows("old/transactions");
    let summary = sandbox.ok("summary old --json").json();
    assert_eq!(
        summary["outcomes"]["queries"],
        sandbox.rows("old/transactions").len()
    );
    let stored = sandbox.rows("old/downloads").len();
    assert_eq!(
        sandbox.ok("freshness old --json").json()["downloads"],
        stored
    );
    for command in [
        "explain old",
        "report old",
        "latency old",
        "cache old",
        "replicate old",
        "read in.pcap -o old --sensor new",
        "compact old",
    ] {
        sandbox.ok(command);
    }
    let mut kept = sandbox.rows("old/transactions");
    kept.retain(|row| row["sensor"] == "default");
    assert!(kept == transactions);
}

#[test]
fn the_reference_has_every_table_and_column_and_no_others() {
    let (mut documented, mut table) = (BTreeSet::new(), "");
    let reference = fs::read_to_string(fixture("../docs/tables.md")).unwrap();
    for line in reference.lines() {
        table = line
            .strip_prefix("## ")
            .map_or(table, |heading| heading.trim_matches('`'));
        let names = line
            .strip_prefix("| `")
            .and_then(|row| row.split_once("` |"))
            .map(|(names, _)| names.split("`, `"));
        documented.extend(
            names
                .into_iter()
                .flatten()
                .map(|name| (table.to_owned(), name.to_owned())),
        );
    }
    // These need a database, and the system tests check them.
    documented.retain(|(_, name)| !name.ends_with("_country") && !name.ends_with("_asn"));
    let written: BTreeSet<_> = columns(&both(), "out")
        .into_iter()
        .map(|(table, name, _)| (table, name))
        .collect();
    assert_eq!(
        written
            .symmetric_difference(&documented)
            .collect::<Vec<_>>(),
        [] as [&(String, String); 0]
    );
}

#[test]
fn the_manual_names_every_command_and_flag() {
    let sandbox = Sandbox::new();
    sandbox.ok("man pages");
    let manual = fs::read_to_string(fixture("../docs/commands.md")).unwrap();
    let words: BTreeSet<_> = manual
        .split(|c: char| !c.is_alphanumeric() && c != '-')
        .collect();
    assert!(sandbox.tree("pages").len() > 10);
    for page in sandbox.tree("pages") {
        let command = page
            .file_stem()
            .unwrap()
            .to_str()
            .unwrap()
            .trim_start_matches("dnsvane")
            .trim_start_matches('-');
        let help = sandbox.ok(&format!("{command} --help")).stdout;
        let options = help
            .lines()
            .filter(|line| line.trim_start().starts_with('-'))
            .filter_map(|line| line.split_whitespace().find(|word| word.starts_with("--")));
        for word in options.chain([command]) {
            assert!(
                word.is_empty() || words.contains(word.trim_end_matches([',', '.'])),
                "{command} {word}"
            );
        }
    }
    sandbox.ok("completions bash").shows("--find-dns");
}

#[test]
fn a_dataset_of_format_2_opens_whole_and_its_columns_are_still_written() {
    let sandbox = both();
    sandbox
        .shell(&format!("cp -r {} two", fixture("format-2").display()))
        .exits(0);
    let (stored, written) = (columns(&sandbox, "two"), columns(&sandbox, "out"));
    assert_eq!(stored.difference(&written).next(), None);
    assert!(stored.len() > columns(&sandbox, "old").len());
    let transactions = sandbox.rows("two/transactions");
    let summary = sandbox.ok("summary two --json").json();
    assert_eq!(summary["outcomes"]["queries"], transactions.len());
    for command in [
        "explain",
        "report",
        "freshness",
        "latency",
        "cache",
        "replicate",
        "compact",
    ] {
        sandbox.ok(&format!("{command} two"));
    }
    assert!(sandbox.rows("two/transactions") == transactions);
    assert_eq!(sandbox.rows("two/incidents").len(), 1);
}
