//! The columns of `transactions`: for each its name, its type, its encoding and where its value comes from.

use std::fmt::Display;
use std::ops::Range;

use arrow_schema::{DataType, Field, TimeUnit};
use dnsvane_analysis::{Micros, Text};
use dnsvane_capture::dns::{Class, Damage, ExtendedError, Opcode, Rcode, Type};
use dnsvane_capture::{Address, IcmpError, Lacks, Nanos, Transport, write_address};
use dnsvane_matcher::{RetryKind, Status};

use super::flat::{Block, Flat};
use super::members::{write_names, write_ttls};
use super::names::Names;
use super::sets::Sets;
use super::texts::Texts;
use crate::pages::Encoded;
use crate::pages::columns::{Booleans, Codes, Deltas, Hashed, prefixed, text};
use crate::pages::dictionary::Dictionary;

/// One column, or two that are filled together.
pub(super) trait Column: Send {
    fn fields(&self) -> Vec<Field>;
    fn extend(&mut self, block: &Block);
    fn encode(&mut self) -> Vec<Encoded>;

    /// Bytes whose number does not follow from the number of rows.
    fn memory(&self) -> usize {
        0
    }
}

struct Simple<S, F> {
    field: Field,
    store: S,
    fill: F,
    encode: fn(&mut S) -> Encoded,
}

impl<S: Send, F: FnMut(&mut S, &[Flat]) + Send> Column for Simple<S, F> {
    fn fields(&self) -> Vec<Field> {
        vec![self.field.clone()]
    }

    fn extend(&mut self, block: &Block) {
        (self.fill)(&mut self.store, &block.rows);
    }

    fn encode(&mut self) -> Vec<Encoded> {
        vec![(self.encode)(&mut self.store)]
    }
}

/// Takes a column's value from a row.
trait Get<T>: Fn(&Flat) -> Option<T> + Copy + Send + 'static {}
impl<T, F: Fn(&Flat) -> Option<T> + Copy + Send + 'static> Get<T> for F {}

/// Takes from a row the place of some bytes in its block.
pub(super) trait GetBytes: Fn(&Flat) -> Range<u32> + Send + 'static {}
impl<F: Fn(&Flat) -> Range<u32> + Send + 'static> GetBytes for F {}

fn simple<S: Default + Send + 'static>(
    (name, kind): (&str, DataType),
    encode: fn(&mut S) -> Encoded,
    fill: impl FnMut(&mut S, &[Flat]) + Send + 'static,
) -> Box<dyn Column> {
    Box::new(Simple {
        field: Field::new(name, kind, true),
        store: S::default(),
        fill,
        encode,
    })
}

fn deltas(name: &str, kind: DataType, get: impl Get<i64>) -> Box<dyn Column> {
    simple((name, kind), Deltas::encode, move |store, rows| {
        store.extend(rows.iter().map(get))
    })
}

fn time(name: &str, get: impl Get<Nanos>) -> Box<dyn Column> {
    let kind = DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()));
    simple((name, kind), Deltas::encode, move |store, rows| {
        store.ranged = true;
        store.extend(rows.iter().map(|row| Some(Micros::from_nanos(get(row)?).0)));
    })
}

fn flag(name: &str, get: impl Get<bool>) -> Box<dyn Column> {
    simple(
        (name, DataType::Boolean),
        Booleans::encode,
        move |store, rows| store.extend(rows.iter().map(get)),
    )
}

fn small(name: &str, get: impl Get<u16>) -> Box<dyn Column> {
    let write = |value: u16, out: &mut Vec<u8>| out.extend(i32::from(value).to_le_bytes());
    simple(
        (name, DataType::Int32),
        Codes::encode,
        move |store, rows| store.extend(rows.iter().map(get), write),
    )
}

fn code<T: Display>(
    name: &str,
    show: impl Fn(u16) -> T + Send + 'static,
    get: impl Get<u16>,
) -> Box<dyn Column> {
    simple((name, DataType::Utf8), Codes::encode, move |store, rows| {
        store.extend(rows.iter().map(get), |code, out| text(show(code), out));
    })
}

fn hashed<K>(
    field: (&str, DataType),
    hash: impl Fn(&Dictionary, K) -> u64 + Send + 'static,
    write: impl Fn(K, &mut Vec<u8>) + Send + 'static,
    get: impl Get<K>,
) -> Box<dyn Column> {
    simple(field, Hashed::encode, move |store, rows| {
        let write = |row: &Flat, out: &mut Vec<u8>| {
            get(row).into_iter().for_each(|value| write(value, out))
        };
        store.extend(
            rows,
            |numbering, row| Some(hash(numbering, get(row)?)),
            write,
        );
    })
}

fn int32(name: &str, get: impl Get<u32>) -> Box<dyn Column> {
    let write = |value: u32, out: &mut Vec<u8>| {
        out.extend(i32::try_from(value).unwrap_or(i32::MAX).to_le_bytes())
    };
    hashed(
        (name, DataType::Int32),
        |by, value: u32| by.hash_integer(value.into()),
        write,
        get,
    )
}

fn int64(name: &str, get: impl Get<i64>) -> Box<dyn Column> {
    hashed(
        (name, DataType::Int64),
        |by, value| by.hash_integer(value as u64),
        |value: i64, out| out.extend(value.to_le_bytes()),
        get,
    )
}

fn word(name: &str, get: impl Get<&'static str>) -> Box<dyn Column> {
    hashed(
        (name, DataType::Utf8),
        |by, word: &str| by.hash_bytes(word.as_bytes()),
        text,
        get,
    )
}

fn address(name: &str, get: impl Get<Address>) -> Box<dyn Column> {
    hashed(
        (name, DataType::Utf8),
        |by, address: Address| by.hash_bytes(&address.bits().to_le_bytes()),
        |address, out| {
            prefixed(out, |out| write_address(address.ip(), out));
        },
        get,
    )
}

fn subnet(name: &str, get: impl Get<(Address, u8)>) -> Box<dyn Column> {
    let hash = |by: &Dictionary, (net, prefix): (Address, u8)| {
        by.hash_bytes(&net.bits().to_be_bytes()) ^ by.hash_integer(prefix.into())
    };
    hashed(
        (name, DataType::Utf8),
        hash,
        |(net, prefix), out| text(format_args!("{net}/{prefix}"), out),
        get,
    )
}

pub(super) fn columns(sensor: Text) -> Vec<Box<dyn Column>> {
    let (port, count) = (
        |port: u16| Some(i64::from(port)),
        |count: u32| Some(i64::from(count.min(i32::MAX as u32))),
    );
    let transport = |transport| Transport::ALL[usize::from(transport)].name();
    vec![
        time("time", |row| Some(row.time)),
        code("sensor", move |_| sensor.clone(), |_| Some(0)),
        code(
            "status",
            |status| Status::ALL[usize::from(status)].name(),
            |row| Some(row.status as u16),
        ),
        address("client", |row| {
            row.lacks.unless(Lacks::CLIENT, row.disguised.client)
        }),
        deltas("client_port", DataType::Int32, move |row| {
            port(
                row.lacks
                    .unless(Lacks::CLIENT_PORT, row.stream.client.port)?,
            )
        }),
        address("server", |row| {
            row.lacks.unless(Lacks::SERVER, row.stream.server.address)
        }),
        small("server_port", |row| {
            row.lacks.unless(Lacks::SERVER_PORT, row.stream.server.port)
        }),
        code("transport", transport, |row| {
            row.lacks
                .unless(Lacks::TRANSPORT, row.stream.transport as u16)
        }),
        deltas("id", DataType::Int32, move |row| {
            port(row.lacks.unless(Lacks::ID, row.id)?)
        }),
        code("opcode", Opcode, |row| {
            row.lacks.unless(Lacks::OPCODE, row.flags.opcode().0)
        }),
        Box::new(Names::new("qname", Some("domain"), |row: &Flat| {
            row.qname.clone()
        })),
        code("qtype", Type, |row| Some(row.question?.0)),
        code("qclass", Class, |row| Some(row.question?.1)),
        deltas("sends", DataType::Int32, move |row| count(row.sends)),
        deltas("responses", DataType::Int32, move |row| {
            count(row.responses)
        }),
        deltas("rtt_ns", DataType::Int64, |row| Some(row.rtts?.0)),
        deltas("rtt_last_ns", DataType::Int64, |row| Some(row.rtts?.1)),
        time("lookup_start", |row| {
            Some(row.query.as_ref()?.attempt.lookup_start)
        }),
        deltas("retry", DataType::Int32, move |row| {
            count(row.query.as_ref()?.attempt.retry)
        }),
        code(
            "retry_kind",
            |kind| RetryKind::ALL[usize::from(kind)].name(),
            |row| Some(row.query.as_ref()?.attempt.kind? as u16),
        ),
        code("rcode", Rcode, |row| {
            let response = row.response.as_ref()?;
            response.lacks.unless(Lacks::RCODE, response.rcode.0)
        }),
        flag("rd", |row| row.lacks.unless(Lacks::FLAGS, row.flags.rd())),
        flag("cd", |row| row.lacks.unless(Lacks::FLAGS, row.flags.cd())),
        flag("aa", |row| Some(row.response.as_ref()?.flags()?.aa())),
        flag("tc", |row| Some(row.response.as_ref()?.flags()?.tc())),
        flag("ra", |row| Some(row.response.as_ref()?.flags()?.ra())),
        flag("ad", |row| Some(row.response.as_ref()?.flags()?.ad())),
        small("query_bytes", |row| {
            row.lacks.unless(Lacks::SIZE, row.query.as_ref()?.size)
        }),
        int64("response_bytes", |row| {
            let response = row.response.as_ref()?;
            response.lacks.unless(Lacks::SIZE, response.size as i64)
        }),
        small("answer_count", |row| {
            let response = row.response.as_ref()?;
            response.count(Lacks::ANSWERS, response.answers)
        }),
        small("authority_count", |row| {
            let response = row.response.as_ref()?;
            response.count(Lacks::AUTHORITIES, response.authorities)
        }),
        small("edns_size", |row| Some(row.edns?.0)),
        flag("dnssec_ok", |row| Some(row.edns?.1)),
        subnet("client_subnet", |row| {
            row.disguised
                .client_subnet
                .map(|subnet| (subnet.address, subnet.prefix))
        }),
        small("client_subnet_scope", |row| row.scope.map(u16::from)),
        code("extended_error", ExtendedError, |row| {
            Some(row.extended_error?.0)
        }),
        Box::new(Names::new("answer_name", None, |row: &Flat| {
            row.answer_name.clone()
        })),
        code("answer_type", Type, |row| Some(row.answer?.0)),
        int32("answer_ttl", |row| Some(row.answer?.1)),
        Box::new(Sets::default()),
        int32("cache_ttl", |row| row.cache_ttl),
        word("damage", |row| row.damage.map(Damage::name)),
        word("icmp_error", |row| row.icmp.map(IcmpError::name)),
        int64("cache_key", |row| row.disguised.cache_key),
        Box::new(Texts::new("extended_errors", |row: &Flat| {
            row.extended_errors.clone()
        })),
        Box::new(Texts::written_by(
            "cname_chain",
            |row: &Flat| row.cname_chain.clone(),
            write_names,
        )),
        Box::new(Names::new("zone", None, |row: &Flat| row.zone.clone())),
        Box::new(Texts::new("glue", |row: &Flat| row.glue.clone())),
        time("signature_expiry", |row| row.signature_expiry),
        Box::new(Texts::written_by(
            "cname_ttls",
            |row: &Flat| row.cname_ttls.clone(),
            write_ttls,
        )),
    ]
}
