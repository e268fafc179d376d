//! Counts the feed's transactions, and prints the ranking.

use anyhow::Result;

use super::counter::{Counter, Grouper};
use super::text::Ranking;
use super::{TopArgs, interactive};
use crate::analyses::summary;
use crate::feed::Feed;
use crate::options::{Format, Usage};
use crate::ranking::Key;
use crate::screen;
use crate::terminal::{self, Completion};

pub(crate) fn run(args: &TopArgs, json: bool) -> Result<Completion> {
    let (format, keys) = (Format::chosen(args.format, json)?, args.keys());
    let has_interfaces = !args.feed.tap.interfaces.is_empty();
    if args.feed.inputs.is_empty() && !has_interfaces {
        terminal::note("`top` reads captures, a dataset or an interface");
    }

    let feed = Feed::open(&args.feed)?;
    if let Some(key) = keys.iter().find(|key| key.is_place())
        && !feed.optional_columns().places
    {
        return Err(Usage(format!(
            "--by {} needs a database: give --geoip FILE, or for a dataset give it to the `read` or `live` that writes it",
            key.name()
        ))
        .into());
    }

    let mut counter = Counter::new(args);
    let fed = if has_interfaces && format == Format::Text && screen::is_possible() {
        interactive::run(args, &feed, &mut counter)?
    } else {
        if has_interfaces && args.feed.tap.duration.is_none() {
            terminal::note("the table is printed when Ctrl-C or another signal stops the capture");
        }
        let grouper = Grouper {
            keys: keys.clone(),
            subnet: args.by_subnet,
            shows_names: keys.contains(&Key::Client),
        };
        feed.run(grouper, &mut counter)?
    };
    fed.summary.iter().for_each(summary::warn);

    let ranking = Ranking {
        keys,
        order: args.order(),
        span: counter.span,
        ranked: counter.table.ranked(args.top),
        names: fed.names,
    };
    if format == Format::Csv {
        ranking.caveat().iter().for_each(terminal::warning);
        terminal::out(&ranking.csv())?;
    } else {
        terminal::result(format == Format::Json, &ranking)?;
    }
    Ok(fed.completion)
}
