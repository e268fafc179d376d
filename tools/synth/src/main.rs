//! Writes a synthetic capture to standard output.

use std::io::{self, BufWriter, Write};

use clap::Parser;
use dnsvane_synth::{demo, load, resolver, seeds};

/// Writes a synthetic capture to standard output, as pcap
#[derive(Parser)]
enum Command {
    /// Forty minutes at a small resolver, with something in it for every table
    Demo,
    /// A large capture, for benchmarks
    Load {
        kind: load::Load,
        /// Transactions
        #[arg(long, default_value = "1000000")]
        count: u32,
        /// Transactions a second
        #[arg(long, default_value = "5000")]
        rate: f64,
        #[arg(long, default_value = "1")]
        seed: u64,
    },
    /// A day of 40,960 names whose popularity follows Zipf's law with an exponent of 0.91
    Zipf {
        #[arg(long, default_value = "1000000")]
        count: u32,
    },
    /// Instead, write starting points for the fuzzers, a folder for each
    Seeds { folder: std::path::PathBuf },
}

fn main() -> io::Result<()> {
    let mut out = io::stdout().lock();
    match Command::parse() {
        Command::Demo => out.write_all(&demo::capture().pcap()),
        Command::Load {
            kind,
            count,
            rate,
            seed,
        } => load::write(
            kind,
            count,
            rate,
            seed,
            BufWriter::with_capacity(1 << 20, out),
        )
        .map(drop),
        Command::Zipf { count } => out.write_all(
            &resolver::serve(resolver::zipf(count, 40_960, 0.91, 86_400.0), 3600)
                .0
                .pcap(),
        ),
        Command::Seeds { folder } => {
            seeds::seeds()
                .iter()
                .enumerate()
                .try_for_each(|(number, (target, bytes))| {
                    std::fs::create_dir_all(folder.join(target))?;
                    std::fs::write(folder.join(target).join(format!("seed-{number}")), bytes)
                })
        }
    }
}
