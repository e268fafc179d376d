//! The list of commands. Help, the man pages and the completions all come from here.

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::commands::*;
use crate::terminal::Completion;

const EXAMPLES: &str = "\
Examples:
  dnsvane log -i eth0 --failed          watch the queries that fail, as they happen
  dnsvane top -i eth0                   see who asks for what
  dnsvane explain resolver.pcap         find the incidents in a capture, worst first
  dnsvane read resolver.pcap -o out     meter a capture and write the tables
  dnsvane live -i eth0 -o out           the same on an interface
  dnsvane summary out --from 1h         summarise the last hour of a dataset
  dnsvane freshness out --target 0.95   list the stalest records, with TTL advice
  dnsvane report out -o report.html     show everything on one page

Exit status: 0 done, 1 failed, 2 wrong usage, 3 done but some input was damaged or skipped.";

/// The commands by task, as the help lists them.
const TASKS: [(&str, &[&str]); 5] = [
    ("Look", &["log", "top", "summary", "report", "inspect"]),
    ("Record", &["read", "live", "probe"]),
    ("Explain", &["explain", "latency", "freshness"]),
    ("Plan", &["cache", "warm", "replicate"]),
    ("Upkeep", &["compact", "completions", "man"]),
];

/// clap has only one heading for commands, so their list is written here.
fn help_template() -> String {
    let all = Command::augment_subcommands(clap::Command::new("dnsvane"));
    let (heading, literal) = (
        all.get_styles().get_header(),
        all.get_styles().get_literal(),
    );
    let indent = " ".repeat(15);

    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n");
    for (task, names) in TASKS {
        template += &format!("\n{heading}{task}:{heading:#}\n");
        for command in names.iter().filter_map(|name| all.find_subcommand(name)) {
            let about = command
                .get_about()
                .map(ToString::to_string)
                .unwrap_or_default();
            let about = textwrap::wrap(&about, 80 - indent.len()).join(&format!("\n{indent}"));
            template += &format!("  {literal}{:13}{literal:#}{about}\n", command.get_name());
        }
    }
    template + &format!("\n{heading}Options:{heading:#}\n{{options}}{{after-help}}")
}

/// A passive DNS meter: response times, retries and cache freshness, in Parquet
#[derive(Debug, Parser)]
#[command(name = "dnsvane", version, help_template = help_template(), after_help = EXAMPLES, max_term_width = 100)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,

    /// Print the result as JSON
    #[arg(long, global = true, display_order = 900)]
    pub(crate) json: bool,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Print a line for each transaction of captures, a dataset or an interface
    Log(log::LogArgs),
    /// Rank clients, names, servers or other keys by count, failures, loss or response time
    Top(top::TopArgs),
    /// Say what went wrong, who suffered, and whose fault it was
    Explain(explain::ExplainArgs),
    /// Meter capture files and print a summary; with -o, write the tables
    Read(read::ReadArgs),
    /// Meter live interfaces or dnstap senders, until a signal stops it
    Live(live::LiveArgs),
    /// Print the summary of a dataset, merged over its runs and sensors
    Summary(summary::SummaryArgs),
    /// Estimate how stale each cached record is, and advise on TTLs
    Freshness(freshness::FreshnessArgs),
    /// Estimate a resolver's freshness from outside, by sending it queries that only look in its cache
    Probe(probe::ProbeArgs),
    /// Explain response times: modes, fitted laws, shifts, common paths and subnets
    Latency(latency::LatencyArgs),
    /// Write everything about a dataset as one self-contained HTML page
    Report(report::ReportArgs),
    /// Replay the clients' queries through other cache sizes and policies
    Cache(cache::CacheArgs),
    /// Watch a resolver's clients, and send it their likely queries just ahead of need
    Warm(warm::WarmArgs),
    /// Plan a cooperative cache: hops, storage and freshness on a simulated overlay
    Replicate(replicate::ReplicateArgs),
    /// Merge a dataset's small files
    Compact(compact::CompactArgs),
    /// List the packets and the span of time in each capture file
    Inspect(inspect::InspectArgs),
    /// Print a shell's completion script
    Completions(completions::CompletionsArgs),
    /// Write the man pages
    Man(man::ManArgs),
}

impl Cli {
    pub(crate) fn run(self) -> Result<Completion> {
        let json = self.json;
        match self.command {
            Command::Read(args) if args.following.follow => {
                return live::follow(&args.captures(), &args.following, json);
            }
            Command::Log(args) => return log::run(&args, json),
            Command::Top(args) => return top::run(&args, json),
            Command::Read(args) => return read::run(&args, json),
            Command::Live(args) => live::run(&args, json)?,
            #[cfg(feature = "live")]
            Command::Warm(args) => warm::run(&args, json)?,
            #[cfg(not(feature = "live"))]
            Command::Warm(_) => anyhow::bail!(
                "this build has no libpcap; use `tcpdump -n -w - | dnsvane read -`, or a default build"
            ),
            Command::Probe(args) => return probe::run(&args, json),
            Command::Explain(args) => explain::run(&args, json)?,
            Command::Summary(args) => summary::run(&args, json)?,
            Command::Freshness(args) => freshness::run(&args, json)?,
            Command::Latency(args) => latency::run(&args, json)?,
            Command::Report(args) => report::run(&args, json)?,
            Command::Cache(args) => cache::run(&args, json)?,
            Command::Replicate(args) => replicate::run(&args, json)?,
            Command::Compact(args) => compact::run(&args, json)?,
            Command::Inspect(args) => return inspect::run(&args, json),
            Command::Completions(args) => completions::run(&args, Self::command())?,
            Command::Man(args) => man::run(&args, Self::command())?,
        }
        Ok(if crate::source::any_input_was_damaged() {
            Completion::Partial
        } else {
            Completion::Done
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    #[test]
    fn the_arguments_are_consistent() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }

    /// The exceptions differ in meaning from one command to another, and have been released so.
    #[test]
    fn a_flag_is_spelled_the_same_in_every_command() {
        let cli = <super::Cli as clap::CommandFactory>::command();
        let (mut by_long, mut by_short) = (HashMap::new(), HashMap::new());
        for argument in cli.get_subcommands().flat_map(clap::Command::get_arguments) {
            let Some(long) = argument.get_long() else {
                continue;
            };
            let short = argument.get_short();
            let value = argument
                .get_value_names()
                .filter(|_| !["resolver", "output"].contains(&long));
            assert_eq!(
                *by_long.entry(long).or_insert((short, value)),
                (short, value),
                "--{long}"
            );
            if let Some(short) = short {
                assert_eq!(*by_short.entry(short).or_insert(long), long, "-{short}");
            }
        }
    }

    #[test]
    fn the_help_lists_each_command_once() {
        let mut cli = <super::Cli as clap::CommandFactory>::command();
        let help = cli.render_help().to_string();
        for name in cli.get_subcommands().map(clap::Command::get_name) {
            let listed = help.matches(&format!("\n  {name} ")).count();
            assert_eq!(listed, usize::from(name != "help"), "{name}");
        }
    }
}
