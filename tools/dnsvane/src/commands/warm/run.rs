//! Watches the clients with a live tap, and sends the resolver what they are about to ask for.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use super::WarmArgs;
use super::text::WarmResult;
use crate::ingest;
use crate::model_file::{self, ONE_TIME_MODEL};
use crate::options::names;
use crate::resolver_client::{self, Asking, ResolverClient};
use crate::system::{self, Interrupt};
use crate::terminal::{self, count};
use anyhow::{Result, anyhow};
use dnsvane_analysis::Micros;
use dnsvane_analysis::cache::warmer::{Question, Warmer};
use dnsvane_capture::dns::{Class, Message, Opcode, Rcode, Type};
use dnsvane_capture::source::LinkEvent;
use dnsvane_capture::{Address, Decoder, DecoderConfig, Endpoint, Event};

const MODEL: &str = "warming model";
/// A prefetch is only worth anything if it beats the client, so packets must reach us sooner than for a meter.
const TAP_DELAY_MS: u16 = 4;
const BURST: u32 = 16;
/// How often the model is saved and a line logged.
const CHECKPOINT: Duration = Duration::from_secs(300);

pub(crate) fn run(args: &WarmArgs, json: bool) -> Result<()> {
    let interrupt = Interrupt::watch(args.tap.duration)?;
    let mut tap = ingest::tap::open(
        &args.tap,
        vec![args.resolver.port()],
        Vec::new(),
        TAP_DELAY_MS,
    )?;
    ingest::tap::become_user(ingest::tap::prepare_user(args.tap.user.as_deref(), None)?)?;
    let one_time = args
        .one_time_model
        .as_deref()
        .map(|path| model_file::load(path, ONE_TIME_MODEL))
        .transpose()?;
    let memory = args
        .model
        .as_deref()
        .filter(|path| path.exists())
        .map(|path| model_file::load(path, MODEL))
        .transpose()?;
    let mut session = Session {
        warmer: Warmer::new(
            args.tuning.tuning(),
            args.spacing.into(),
            one_time.unwrap_or_default(),
            memory.unwrap_or_default(),
        ),
        resolver: ResolverClient::connect(args.resolver, args.tuning.rate, BURST)?,
        watched: args
            .watch
            .iter()
            .copied()
            .chain([args.resolver.ip()])
            .map(Address::from)
            .collect(),
        asked: HashMap::new(),
        hasher: Default::default(),
        args,
    };
    session.save()?;
    let mut config = DecoderConfig::default();
    config.ports = vec![args.resolver.port()];
    config.service_addresses.clone_from(&session.watched);
    let (mut decoder, mut checkpoint, mut pauses) = (Decoder::new(config), Instant::now(), 0);
    terminal::note(format_args!(
        "capturing on {}, and {} records known",
        args.tap.interfaces.join(", "),
        count(session.warmer.counts().records)
    ));

    let mut outcome = Ok(());
    while !interrupt.has_come() && outcome.is_ok() {
        let complete_until = tap.poll(system::now(), |packet| {
            decoder.handle_packet(packet, &mut |event| session.handle_event(&event))
        });
        decoder.handle_idle(complete_until, &mut |event| session.handle_event(&event));
        session.exchange();
        match tap.poll_link_event() {
            Some(event @ LinkEvent::Forbidden { .. }) => {
                outcome = Err(anyhow!(ingest::tap::describe(&event)))
            }
            Some(event) => terminal::warning(ingest::tap::describe(&event)),
            None => {}
        }
        let counts = session.warmer.counts();
        if std::mem::replace(&mut pauses, counts.pauses) < counts.pauses {
            terminal::warning(format_args!(
                "{} is failing to answer prefetches, so they are paused for a while",
                args.resolver
            ));
        }
        if checkpoint.elapsed() >= CHECKPOINT {
            checkpoint = Instant::now();
            terminal::message(
                "so far",
                format_args!(
                    "{} prefetches, {} used",
                    count(counts.prefetches),
                    count(counts.used)
                ),
            );
            session
                .save()
                .unwrap_or_else(|error| terminal::warning(format_args!("{error:#}")));
        }
    }
    let counts = session.warmer.counts();
    if counts.client_queries == 0 {
        terminal::warning(format_args!(
            "no client was seen asking {}; check -i, or name the address that they use with --watch",
            args.resolver
        ));
    }
    terminal::result(
        json,
        &WarmResult {
            dry_run: args.dry_run,
            counts,
            dropped_packets: tap.drops().kernel,
        },
    )?;
    session.save().and(outcome)
}

struct Session<'a> {
    args: &'a WarmArgs,
    warmer: Warmer,
    resolver: ResolverClient,
    watched: Vec<Address>,
    /// By ID.
    asked: HashMap<u16, Question>,
    hasher: foldhash::fast::RandomState,
}

fn question(message: Message<'_>) -> Option<Question> {
    let asked = message
        .question()
        .filter(|asked| asked.qclass == Class::IN && message.flags().opcode() == Opcode::QUERY)?;
    // Transfers and the other meta types are not cached.
    (!(128..=255).contains(&asked.qtype.0)).then(|| Question {
        name: asked.name.to_string(),
        qtype: asked.qtype.0,
    })
}

/// How long a reply is cached, or `None` if it is a failure.
fn cache_time(reply: Message<'_>) -> Option<u32> {
    let outline = reply.outline();
    matches!(outline.rcode, Rcode::NOERROR | Rcode::NXDOMAIN)
        .then(|| outline.cache_ttl.unwrap_or(0))
}

impl Session<'_> {
    fn save(&self) -> Result<()> {
        self.args.model.as_deref().map_or(Ok(()), |path| {
            model_file::save(path, MODEL, &self.warmer.memory())
        })
    }

    fn handle_event(&mut self, event: &Event<'_>) {
        let own = Endpoint {
            address: self.resolver.local.ip().into(),
            port: self.resolver.local.port(),
        };
        let is_clients =
            event.stream.client != own && self.watched.contains(&event.stream.server.address);
        let Some(message) =
            Message::new(event.bytes).filter(|message| is_clients && message.flags().rd())
        else {
            return;
        };
        let (Some(question), time) = (question(message), Micros::from_nanos(event.time)) else {
            return;
        };
        if !message.flags().qr() {
            self.warmer.handle_query(
                time,
                self.hasher.hash_one(event.stream.client.address) as u32,
                question,
            );
        } else if !message.flags().tc() && !message.flags().aa() {
            self.warmer
                .handle_reply(time, &question, cache_time(message), false);
        }
    }

    /// Takes in the replies to prefetches, and sends those that are due.
    fn exchange(&mut self) {
        let now = Micros::from_nanos(system::now());
        // A failure to send or to receive shows as a prefetch that is never answered, which is what pauses the sending.
        while let Ok(Some(bytes)) = self.resolver.receive(Duration::ZERO) {
            let Some(reply) = Message::new(bytes) else {
                continue;
            };
            if let Some(asked) = self
                .asked
                .remove(&reply.id())
                .filter(|asked| question(reply).is_none_or(|echoed| echoed == *asked))
            {
                self.warmer
                    .handle_reply(now, &asked, cache_time(reply), true);
            }
        }
        while let Some(question) = self
            .warmer
            .poll(now, self.resolver.wait().is_zero())
            .cloned()
        {
            if self.args.dry_run {
                terminal::message(
                    "would ask",
                    format_args!("{} {}", question.name, Type(question.qtype)),
                );
                self.warmer.pretend_reply(now, &question);
            } else if let Ok(name) = names::to_wire_as_stored(&question.name) {
                let id = system::random() as u16;
                let query =
                    resolver_client::query(id, Asking::Recursion, &name, Type(question.qtype));
                let _ = query.map(|query| self.resolver.send(&query));
                self.asked.insert(id, question);
            }
        }
    }
}
