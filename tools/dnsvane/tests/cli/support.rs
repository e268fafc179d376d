//! Runs dnsvane in a folder of its own, and reads what it wrote with Parquet's general reader.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use parquet::file::reader::SerializedFileReader;
use parquet::record::Field;

/// Cells as text, and times as microseconds. A null is `null`.
pub(crate) type Row = BTreeMap<String, String>;

pub(crate) struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
pub(crate) struct Run {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Run {
    pub(crate) fn of(output: std::process::Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code().unwrap_or(-1),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    #[track_caller]
    pub(crate) fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{self:#?}");
        self
    }

    /// Checks that the text is on standard error.
    #[track_caller]
    pub(crate) fn warns(self, text: &str) -> Self {
        assert!(
            self.stderr.contains(text),
            "no {text:?} in:\n{}",
            self.stderr
        );
        self
    }

    /// Checks that the text is on standard output, however that is spaced and folded.
    #[track_caller]
    pub(crate) fn shows(self, text: &str) -> Self {
        assert!(
            self.stdout
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ")
                .contains(text),
            "no {text:?} in:\n{}",
            self.stdout
        );
        self
    }

    pub(crate) fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A sandbox that holds `in.pcap`.
    pub(crate) fn with(capture: &[u8]) -> Self {
        let sandbox = Self::new();
        sandbox.write("in.pcap", capture);
        sandbox
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: &[u8]) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
        self
    }

    /// `arguments` are split at spaces.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dnsvane"));
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path());
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, arguments: &str) -> Run {
        Run::of(self.command(arguments).output().unwrap())
    }

    #[track_caller]
    pub(crate) fn ok(&self, arguments: &str) -> Run {
        self.run(arguments).exits(0)
    }

    /// Runs with `input` on standard input, a few bytes at first.
    pub(crate) fn pipe(&self, arguments: &str, input: &[u8]) -> Run {
        let mut child = self
            .command(arguments)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        stdin
            .write_all(&input[..3])
            .and_then(|()| stdin.write_all(&input[3..]))
            .unwrap();
        drop(stdin);
        Run::of(child.wait_with_output().unwrap())
    }

    /// Runs through `sh`, where `$0` is dnsvane.
    pub(crate) fn shell(&self, script: &str) -> Run {
        Run::of(
            Command::new("sh")
                .args(["-c", script, env!("CARGO_BIN_EXE_dnsvane")])
                .current_dir(self.0.path())
                .output()
                .unwrap(),
        )
    }

    /// Waits until something is in the folder `name`.
    #[track_caller]
    pub(crate) fn wait_for(&self, name: &str) {
        let started = std::time::Instant::now();
        while self.tree(name).is_empty() {
            assert!(started.elapsed().as_secs() < 60, "{name} stays empty");
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    }

    /// Every file and folder under `name`, hidden ones too.
    pub(crate) fn tree(&self, name: &str) -> Vec<PathBuf> {
        tree(&self.path(name))
    }

    /// The rows under a folder such as `out/flows`, sorted.
    pub(crate) fn rows(&self, table: &str) -> Vec<Row> {
        let files = self
            .tree(table)
            .into_iter()
            .filter(|path| path.extension().is_some_and(|end| end == "parquet"));
        let rows = files.flat_map(|path| {
            SerializedFileReader::new(File::open(path).unwrap())
                .unwrap()
                .into_iter()
        });
        let cell = |(name, field): (String, Field)| (name, text(&field));
        let mut rows: Vec<Row> = rows
            .map(|row| row.unwrap().into_columns().into_iter().map(cell).collect())
            .collect();
        rows.sort_by_cached_key(|row| {
            (
                row.get("time")
                    .or(row.get("interval_start"))
                    .map(|time| time.parse::<i64>().unwrap()),
                row.clone(),
            )
        });
        rows
    }
}

fn text(field: &Field) -> String {
    match field {
        Field::Str(text) => text.clone(),
        Field::TimestampMicros(micros) => micros.to_string(),
        Field::Double(number) => format!("{number:?}"),
        other => other.to_string(),
    }
}

pub(crate) fn tree(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path())
        .collect();
    paths.sort();
    paths
        .into_iter()
        .flat_map(|path| [path.clone()].into_iter().chain(tree(&path)))
        .collect()
}

/// The transactions in one capture.
#[track_caller]
pub(crate) fn transactions(capture: &[u8]) -> Vec<Row> {
    let sandbox = Sandbox::with(capture);
    sandbox.ok("read in.pcap -o out --no-freshness");
    sandbox.rows("out/transactions")
}

/// For each row, the cells of the named columns, with spaces between.
pub(crate) fn cells(rows: &[Row], columns: &str) -> Vec<String> {
    rows.iter()
        .map(|row| {
            columns
                .split(' ')
                .map(|column| row[column].as_str())
                .collect::<Vec<_>>()
                .join(" ")
        })
        .collect()
}

pub(crate) fn number(row: &Row, column: &str) -> f64 {
    row[column]
        .parse()
        .unwrap_or_else(|_| panic!("{column} is {}", row[column]))
}

pub(crate) fn sum(rows: &[Row], column: &str) -> f64 {
    rows.iter().map(|row| number(row, column)).sum()
}

pub(crate) fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../fixtures")
        .join(name)
}

/// A sandbox whose `in.pcap` is the demo capture.
pub(crate) fn demo() -> Sandbox {
    Sandbox::with(&fs::read(fixture("demo.pcap.xz")).unwrap())
}
