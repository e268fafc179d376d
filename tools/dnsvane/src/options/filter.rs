//! The options that choose transactions, and the parsers of their values.

use clap::Args;
use dnsvane_capture::Nanos;
use dnsvane_capture::dns::{Rcode, Type};
use dnsvane_matcher::Status;

use super::{names, values};
use crate::filter::{Choice, Filter, NamePattern, Prefix};

type Parsed<T> = Result<T, String>;

const HEADING: &str = "Filters (repeat one or list values with commas; not:VALUE leaves out)";
const TRANSPORTS: [&str; 7] = [
    "udp",
    "tcp",
    "dot",
    "doh",
    "doq",
    "dnscrypt-udp",
    "dnscrypt-tcp",
];

#[derive(Clone, Debug, Default, Args)]
pub(crate) struct FilterArgs {
    /// Keep this client's transactions: an address, or a prefix such as 10.0.0.0/8
    #[arg(long, value_name = "ADDRESS", value_parser = choice(prefix), help_heading = HEADING)]
    client: Vec<Choice<Prefix>>,

    /// The same for a server
    #[arg(long, value_name = "ADDRESS", value_parser = choice(prefix), help_heading = HEADING)]
    server: Vec<Choice<Prefix>>,

    /// Keep this name and the names below it, only exact:NAME, or a glob such as 'ads*.example.*'
    #[arg(long, value_name = "NAME", value_parser = choice(name), help_heading = HEADING)]
    name: Vec<Choice<NamePattern>>,

    /// Keep this query type, as in AAAA or 65
    #[arg(long = "type", value_name = "TYPE", value_parser = choice(query_type), help_heading = HEADING)]
    qtype: Vec<Choice<Type>>,

    /// Keep this response code, as in NXDOMAIN
    #[arg(long, value_name = "CODE", value_parser = choice(rcode), help_heading = HEADING)]
    rcode: Vec<Choice<String>>,

    /// Keep answered, unanswered, unrequested, late, duplicate, cut_off or evicted
    #[arg(long, value_name = "STATUS", value_parser = choice(status), help_heading = HEADING)]
    status: Vec<Choice<String>>,

    /// Keep udp, tcp, dot, doh, doq, dnscrypt-udp or dnscrypt-tcp
    #[arg(long, value_name = "TRANSPORT", value_parser = choice(transport), help_heading = HEADING)]
    transport: Vec<Choice<String>>,

    /// Keep what was unanswered, or got a code other than NOERROR and NXDOMAIN
    #[arg(long, overrides_with = "failed", help_heading = HEADING)]
    failed: bool,

    /// Leave those out
    #[arg(long, overrides_with = "not_failed", conflicts_with = "failed", help_heading = HEADING)]
    not_failed: bool,

    /// Keep what got its response more than this long after it was first sent
    #[arg(long, value_name = "TIME", value_parser = choice(values::duration), help_heading = HEADING)]
    slower_than: Vec<Choice<Nanos>>,
}

impl FilterArgs {
    pub(crate) fn filter(&self) -> Filter {
        // A type that had no name when a row was written is stored as its number.
        let spellings = |types: Vec<Type>| {
            let both = types
                .iter()
                .flat_map(|qtype| [qtype.to_string(), format!("TYPE{}", qtype.0)]);
            both.collect()
        };
        let types = joined(&self.qtype);
        Filter {
            clients: joined(&self.client),
            servers: joined(&self.server),
            names: joined(&self.name),
            types: Choice {
                wanted: spellings(types.wanted),
                unwanted: spellings(types.unwanted),
            },
            rcodes: joined(&self.rcode),
            statuses: joined(&self.status),
            transports: joined(&self.transport),
            failed: (self.failed || self.not_failed).then_some(self.failed),
            slower_than: joined(&self.slower_than),
        }
    }
}

fn joined<T: Clone>(choices: &[Choice<T>]) -> Choice<T> {
    Choice {
        wanted: choices
            .iter()
            .flat_map(|choice| choice.wanted.clone())
            .collect(),
        unwanted: choices
            .iter()
            .flat_map(|choice| choice.unwanted.clone())
            .collect(),
    }
}

/// Parses a list with commas. `not:` or `!` negates all that follows it.
fn choice<T>(parse: fn(&str) -> Parsed<T>) -> impl Fn(&str) -> Parsed<Choice<T>> + Clone {
    move |text| {
        let (mut choice, mut is_negated) = (Choice::default(), false);
        for item in text.split(unescaped(&[','])).map(str::trim) {
            let negated = item.strip_prefix("not:").or(item.strip_prefix('!'));
            is_negated |= negated.is_some();
            let list = if is_negated {
                &mut choice.unwanted
            } else {
                &mut choice.wanted
            };
            list.push(parse(negated.unwrap_or(item).trim())?);
        }
        Ok(choice)
    }
}

/// Finds these characters from left to right, except after a backslash.
fn unescaped(wanted: &'static [char]) -> impl FnMut(char) -> bool {
    let mut is_escaped = false;
    move |char| {
        let was_escaped = is_escaped;
        is_escaped = !was_escaped && char == '\\';
        !was_escaped && wanted.contains(&char)
    }
}

fn prefix(text: &str) -> Parsed<Prefix> {
    let parse = || {
        let (address, length) = match text.split_once('/') {
            Some((address, length)) => (address, Some(length.parse().ok()?)),
            None => (text, None),
        };
        Prefix::new(address.trim_matches(['[', ']']).parse().ok()?, length)
    };
    parse()
        .ok_or("give an address or a prefix, as in 192.0.2.7, 10.0.0.0/8 or 2001:db8::/32".into())
}

fn name(text: &str) -> Parsed<NamePattern> {
    let stored = |typed: &str| names::as_stored(typed).map_err(|error| error.to_string());
    if let Some(exact) = text.strip_prefix("exact:").or(text.strip_prefix('=')) {
        return stored(exact).map(NamePattern::Exact);
    }
    if text.starts_with('.') && text != "." {
        return name(&format!("*{text}"));
    }
    if !text.contains(unescaped(&['*', '?'])) {
        return stored(text).map(NamePattern::Suffix);
    }

    // A star cannot stand for part of an encoded label.
    let glob = stored(text)?;
    Ok(match text.is_ascii() {
        true => NamePattern::Glob(glob),
        false => NamePattern::UnicodeGlob(idna::domain_to_unicode(&glob).0.chars().collect()),
    })
}

fn query_type(text: &str) -> Parsed<Type> {
    text.parse()
        .map(Type)
        .or_else(|_| values::record_type(text))
}

fn rcode(text: &str) -> Parsed<String> {
    let code = text.parse().ok().map(Rcode).or(Rcode::parse(text));
    code.map(|code| code.to_string())
        .ok_or("give a response code, as in NOERROR, NXDOMAIN, SERVFAIL or REFUSED".into())
}

fn status(text: &str) -> Parsed<String> {
    one_of(&Status::ALL.map(Status::name), &text.replace('-', "_"))
}

fn transport(text: &str) -> Parsed<String> {
    one_of(&TRANSPORTS, &text.replace('_', "-"))
}

fn one_of(words: &[&str], text: &str) -> Parsed<String> {
    let word = words.iter().find(|word| word.eq_ignore_ascii_case(text));
    word.map(|word| word.to_string())
        .ok_or(format!("give one of {}", words.join(", ")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::terminal::name_argument;

    #[test]
    fn names_are_understood_however_they_are_typed() {
        let cases = [
            ("Example.COM.", "www.example.com", "badexample.com"),
            ("exact:example.com", "example.com", "www.example.com"),
            (".example.com", "a.b.example.com", "example.com"),
            ("AD?.*.net.", "ads.a.b.net", "ad.a.net"),
            (
                "Bücher.example",
                "www.xn--bcher-kva.example",
                "bucher.example",
            ),
            (
                "BÜ*.example",
                "xn--bcher-kva.example",
                "xn--mnchen-3ya.example",
            ),
            (r"\*.example", "*.example", "a.example"),
        ];
        for (typed, matching, other) in cases {
            let pattern = name(typed).unwrap();
            assert!(
                pattern.matches(matching) && !pattern.matches(other),
                "{typed}"
            );
        }
    }

    #[test]
    fn a_negation_covers_the_rest_of_its_list() {
        let Choice { wanted, unwanted } = choice(query_type)("a, not:65,mx").unwrap();
        assert_eq!(
            (wanted, unwanted),
            (vec![Type::A], vec![Type::HTTPS, Type::MX])
        );
        assert!(choice(query_type)("a,").is_err() && choice(prefix)("10.0.0.0/33").is_err());
    }

    #[test]
    fn a_suggested_name_is_never_taken_for_a_pattern() {
        for zone in [
            "!a.example",
            "=a.example",
            "not:a",
            "*.a?",
            "a,b;c",
            r"a\\,b",
        ] {
            let typed = name_argument(Some(zone));
            let parsed = choice(name)(typed.trim_matches('\'')).unwrap();
            assert_eq!(parsed.wanted, [NamePattern::Suffix(zone.into())]);
        }
    }
}
