//! Probes until told to stop. The probes and their replies pass through the same meter as captured packets.

use anyhow::{Result, bail};
use dnsvane_analysis::freshness::Caveat;
use dnsvane_analysis::summary::Summarizer;
use dnsvane_tables::{Dataset, Stage};
use serde::Serialize;

use super::prober::{Obstacle, Prober, Watched};
use super::{ProbeArgs, list};
use crate::freshness::text::{Lister, Listing};
use crate::ingest::PacketDecoder;
use crate::ingest::repeats::Earlier;
use crate::meter::{Meter, Settings};
use crate::options::{MeterArgs, names};
use crate::recording::{Publication, RunRecorder};
use crate::resolver_client::ResolverClient;
use crate::system::Interrupt;
use crate::terminal::{self, Completion, Printable, count, duration, percent, plural};

pub(crate) fn run(args: &ProbeArgs, json: bool) -> Result<Completion> {
    let questions = list::read(args)?;
    if args.dry_run {
        let names = questions
            .iter()
            .map(|(name, rtype)| format!("{} {rtype}", names::to_text(name)))
            .collect();
        return terminal::result(json, &Understood { names }).map(|()| Completion::Done);
    }
    // Random gaps need some room under the limit.
    let every = (args.every as f64 / 1e9).max(questions.len() as f64 / (0.8 * args.rate));
    terminal::note(format_args!(
        "probing {} at {}, each every {} on average",
        plural(questions.len() as u64, "name"),
        args.resolver,
        duration(every)
    ));

    let scratch = args.output.is_none().then(tempfile::tempdir).transpose()?;
    let output = args
        .output
        .clone()
        .or(scratch.as_ref().map(|scratch| scratch.path().into()));
    let dataset = Dataset::create(&output.clone().unwrap_or_default())?;
    let mut meter_args = MeterArgs {
        output,
        sensor: args.sensor.clone(),
        ports: vec![args.resolver.port()],
        ..MeterArgs::defaults()?
    };
    meter_args.estimate.target = args.target;
    let settings = Settings::new("probe", &meter_args)?;
    let (mut stage, mut run) = (
        Stage::new(&dataset, settings.scope())?,
        settings.run.clone(),
    );
    run.inputs.push(args.resolver.to_string().into());

    let (interrupt, mut summarizer) = (Interrupt::watch(args.duration)?, Summarizer::default());
    let mut prober = Prober::new(
        ResolverClient::connect(args.resolver, args.rate, 1)?,
        questions,
        every,
    );
    std::thread::scope(|scope| {
        let mut meter = Meter::start(
            scope,
            &settings,
            RunRecorder::start(scope, &mut run, &mut summarizer, Some(&mut stage))?,
        )?;
        let mut decoder = PacketDecoder::new(&settings.decoder);
        let probed = prober.run(&interrupt, |packet| {
            decoder.handle_packet(packet, &mut meter)
        });
        decoder.finish(&mut meter);
        meter.finish(decoder.now(), decoder.totals()).and(probed)
    })?;
    let mut problems = problems(args, &prober.watched);
    let fatal = problems.pop_if(|_| {
        prober
            .watched
            .iter()
            .all(|watched| watched.obstacle.is_some())
    });
    problems.iter().for_each(terminal::warning);
    if let Some(problem) = fatal {
        bail!(problem);
    }
    run.warnings
        .extend(problems.iter().map(|problem| problem.as_str().into()));

    let mut lister = Lister::new(args.target, prober.watched.len());
    let publication = Publication {
        sightings: None,
        extras: &settings.extras,
        stage,

        earlier: &Earlier::default(),
        args: &meter_args,
    };
    let totals = publication.publish(&mut run, &mut |row| lister.add(row))?;
    let freshness = lister.finish(totals.unwrap_or_default());
    if let Some(&records) = freshness.caveats.get(Caveat::ProbesFetch.name()) {
        terminal::warning(format_args!(
            "for {}, {}",
            plural(records, "record"),
            Caveat::ProbesFetch.text()
        ));
    }
    terminal::result(
        json,
        &ProbeResult {
            names: &prober.watched,
            freshness,
        },
    )?;
    Ok(if problems.is_empty() {
        Completion::Done
    } else {
        Completion::Partial
    })
}

fn problems(args: &ProbeArgs, watched: &[Watched]) -> Vec<String> {
    let problem = |(obstacle, does, so): (Obstacle, &str, &str)| {
        let names: Vec<_> = watched
            .iter()
            .filter(|watched| watched.obstacle == Some(obstacle))
            .map(|watched| &watched.name)
            .collect();
        (!names.is_empty()).then(|| {
            format!(
                "{} {does} {}; {so}",
                args.resolver,
                terminal::some_of(names.iter(), 3)
            )
        })
    };
    let obstacles = [
        (
            Obstacle::Refuses,
            "refuses probes for",
            "it must let this host look in its cache (Unbound: `access-control: ADDRESS allow_snoop`)",
        ),
        (
            Obstacle::Fetches,
            "fetches when it is probed for",
            "that would spoil the measurement, so use `dnsvane live` at the resolver instead",
        ),
        (
            Obstacle::NotCached,
            "does not answer from a cache for",
            "name a recursive resolver, and names outside its own zones",
        ),
    ];
    obstacles.into_iter().filter_map(problem).collect()
}

#[derive(Serialize)]
struct Understood {
    names: Vec<String>,
}

impl Printable for Understood {
    fn lines(&self) -> Vec<String> {
        self.names.clone()
    }
}

#[derive(Serialize)]
struct ProbeResult<'a> {
    names: &'a [Watched],
    freshness: Listing,
}

impl Printable for ProbeResult<'_> {
    fn lines(&self) -> Vec<String> {
        let (probes, hits) = self.names.iter().fold((0, 0), |sums, watched| {
            (sums.0 + watched.probes, sums.1 + watched.hits)
        });
        let mut lines = vec![format!(
            "{}, of which {} hit the cache ({}).",
            plural(probes, "probe"),
            count(hits),
            percent(hits as f64 / probes.max(1) as f64)
        )];
        let cold: Vec<_> = self
            .names
            .iter()
            .filter(|watched| watched.hits == 0 && watched.obstacle.is_none())
            .map(|watched| &watched.name)
            .collect();
        if !cold.is_empty() {
            lines.extend(terminal::paragraph(&format!(
                "Never in the cache, so no client seems to ask for: {}.",
                terminal::some_of(cold.iter(), 5)
            )));
        }
        lines.extend(self.freshness.lines().into_iter().filter(|_| hits > 0));
        lines
    }
}
