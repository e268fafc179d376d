//! Writes a synthetic capture to standard output.

use std::io::{self, BufWriter, Write};

use clap::Parser;
use dnsvane_synth::{demo, load};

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
}

fn main() -> io::Result<()> {
    let mut out = io::stdout().lock();
    match Command::parse() {
        Command::Demo => out.write_all(&demo::capture().pcap()),
        Command::Load { kind, count, rate, seed } => {
            load::write(kind, count, rate, seed, BufWriter::with_capacity(1 << 20, out)).map(drop)
        }
    }
}
