//! The wire view against hickory-proto, which writes the messages and reads them too.

use dnsvane_capture::dns::{Damage, Message, Rcode, Section, Type};
use dnsvane_synth::Dns;
use hickory_proto::op::{self, Edns, Query};
use hickory_proto::rr::rdata::{A, AAAA, CNAME, MX, NS, SOA, SRV, TXT};
use hickory_proto::rr::{Name, RData, Record};
use proptest::prelude::*;

use crate::seeded;

/// Few distinct labels, so that names share suffixes and get compressed.
fn name() -> impl Strategy<Value = Name> {
    let label = prop_oneof![4 => "(www|Mail|EXAMPLE|org)".prop_map(String::into_bytes), 1 => prop::collection::vec(any::<u8>(), 1..40)];
    prop::collection::vec(label, 0..6).prop_map(|labels| Name::from_labels(labels).unwrap())
}

fn data() -> impl Strategy<Value = RData> {
    prop_oneof![
        any::<u32>().prop_map(|bits| RData::A(A(bits.into()))),
        any::<u128>().prop_map(|bits| RData::AAAA(AAAA(bits.into()))),
        name().prop_map(|name| RData::CNAME(CNAME(name))),
        name().prop_map(|name| RData::NS(NS(name))),
        (any::<u16>(), name()).prop_map(|(preference, name)| RData::MX(MX::new(preference, name))),
        (any::<u16>(), name()).prop_map(|(port, name)| RData::SRV(SRV::new(1, 2, port, name))),
        (name(), name())
            .prop_map(|(primary, mailbox)| RData::SOA(SOA::new(primary, mailbox, 1, 2, 3, 4, 5))),
        "[ -~]{1,80}"
            .prop_map(|text| RData::TXT(TXT::try_new([text.into_bytes()].into_iter()).unwrap())),
    ]
}

fn message() -> impl Strategy<Value = Vec<u8>> {
    let record = (name(), any::<u32>(), data())
        .prop_map(|(name, ttl, data)| Record::from_rdata(name, ttl, data));
    let sections = prop::array::uniform3(prop::collection::vec(record, 0..4));
    let edns = prop::option::of((512..4096_u16, any::<bool>()));
    (any::<u16>(), name(), 1..60_u16, sections, edns).prop_map(
        |(id, name, qtype, [answers, authorities, others], edns)| {
            let mut message = op::Message::response(id, op::OpCode::Query);
            message.add_query(Query::query(name, qtype.into()));
            message
                .add_answers(answers)
                .add_authorities(authorities)
                .add_additionals(others);
            if let Some((size, dnssec_ok)) = edns {
                let mut edns = Edns::new();
                edns.set_max_payload(size).set_dnssec_ok(dnssec_ok);
                message.set_edns(edns);
            }
            message.to_vec().unwrap()
        },
    )
}

fn folded(name: &Name) -> Vec<Vec<u8>> {
    name.iter().map(<[u8]>::to_ascii_lowercase).collect()
}

/// Where hickory can read the bytes, we must read the same.
fn agree(bytes: &[u8]) -> bool {
    let Ok(theirs) = op::Message::from_vec(bytes) else {
        return false;
    };
    let ours = Message::new(bytes).unwrap();
    let (flags, outline) = (ours.flags(), ours.outline());
    assert_eq!(ours.id(), theirs.id);
    assert_eq!(
        [flags.aa(), flags.tc(), flags.rd(), flags.ra()],
        [
            theirs.authoritative,
            theirs.truncation,
            theirs.recursion_desired,
            theirs.recursion_available
        ]
    );
    if outline.damage.is_some() {
        // Hickory follows a pointer into the header, which no encoder writes.
        return false;
    }
    let labels =
        |name: &dnsvane_capture::dns::Name| name.labels().map(<[u8]>::to_vec).collect::<Vec<_>>();
    let question = ours
        .question()
        .map(|question| (labels(&question.name), question.qtype.0, question.qclass.0));
    assert_eq!(
        question,
        theirs.queries.first().map(|query| (
            folded(query.name()),
            query.query_type().into(),
            query.query_class().into()
        ))
    );
    assert_eq!(outline.rcode.0, u16::from(theirs.response_code));
    assert_eq!(
        outline.edns.map(|edns| edns.dnssec_ok),
        theirs.edns.as_ref().map(|edns| edns.flags().dnssec_ok)
    );
    for (section, records) in [
        (Section::Answer, &theirs.answers),
        (Section::Authority, &theirs.authorities),
    ] {
        let ours = ours
            .records()
            .map(Result::unwrap)
            .filter(|record| record.section == section);
        let Ok(ours) = ours
            .map(|record| Ok((labels(&record.owner()?), record.rtype.0, record.ttl)))
            .collect::<Result<Vec<_>, Damage>>()
        else {
            return false;
        };
        assert_eq!(
            ours,
            records
                .iter()
                .map(|record| (
                    folded(&record.name),
                    record.record_type().into(),
                    record.ttl
                ))
                .collect::<Vec<_>>()
        );
    }
    true
}

fn digest(bytes: &[u8]) -> Option<u64> {
    let message = Message::new(bytes)?;
    Some(message.answer(&message.question()?)?.digest)
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn whole_messages_read_as_hickory_reads_them(bytes in message()) {
        prop_assert!(agree(&bytes));
    }

    #[test]
    fn so_do_messages_with_a_changed_byte(mut bytes in message(), at in any::<prop::sample::Index>(), byte in any::<u8>()) {
        *at.get_mut(&mut bytes) = byte;
        agree(&bytes);
        digest(&bytes);
    }

    #[test]
    fn every_shorter_length_is_cut_and_keeps_its_question(bytes in message()) {
        let question = Message::new(&bytes).unwrap().question().unwrap();
        for length in 12..bytes.len() {
            let cut = Message::new(&bytes[..length]).unwrap();
            prop_assert_eq!(cut.outline().damage, Some(Damage::Cut));
            prop_assert_eq!(cut.question(), (length >= 16 + question.name.wire().len()).then(|| question.clone()));
        }
    }

    #[test]
    fn the_digest_ignores_order_ttl_case_and_compression(owner in name(), hosts in prop::collection::vec(name(), 1..12)) {
        let records = hosts.iter().map(|host| Record::from_rdata(owner.clone(), 60, RData::MX(MX::new(5, host.clone()))));
        let mut compressed = op::Message::response(1, op::OpCode::Query);
        compressed.add_query(Query::query(owner.clone(), 15.into())).add_answers(records);

        let mut plain = Dns::query(2, "other.example", 15).reply().answer("other.example", 46, 9, &[1; 30]);
        for host in hosts.iter().rev() {
            let labels = host.iter().flat_map(|label| [vec![label.len() as u8], label.to_ascii_uppercase()].concat());
            plain = plain.answer("OTHER.example", 15, 7, &[0, 5].into_iter().chain(labels).chain([0]).collect::<Vec<_>>());
        }
        prop_assert!(digest(&plain.bytes()).is_some());
        prop_assert_eq!(digest(&compressed.to_vec().unwrap()), digest(&plain.bytes()));
        prop_assert_ne!(digest(&plain.clone().answer("other.example", 15, 7, &[0, 6, 0]).bytes()), digest(&plain.bytes()));
    }
}

/// Owner, type and TTL.
type Answer = (Option<String>, Type, u32);

/// With the whole response's cache time.
fn answer(response: &Dns) -> (Option<Answer>, Option<u32>) {
    let bytes = response.bytes();
    let message = Message::new(&bytes).unwrap();
    let answer = message.answer(&message.question().unwrap());
    (
        answer.map(|answer| {
            (
                answer.name.map(|name| name.to_string()),
                answer.rtype,
                answer.ttl,
            )
        }),
        message.outline().cache_ttl,
    )
}

#[test]
fn the_answer_is_the_last_set_on_the_chain() {
    let reply = Dns::query(1, "a.example", 1).reply();
    let shuffled = reply
        .clone()
        .address("c.example", 90, [1; 4])
        .alias("b.example", 20, "C.example")
        .alias("a.example", 300, "b.example");
    assert_eq!(
        answer(&shuffled.address("x.example", 50, [2; 4])),
        (Some((Some("c.example".into()), Type::A, 90)), Some(20))
    );
    let dangling = reply
        .clone()
        .alias("a.example", 300, "b.example")
        .soa("example", 900, 60)
        .rcode(3);
    assert_eq!(
        answer(&dangling),
        (Some((None, Type::CNAME, 300)), Some(60))
    );
    let looping =
        reply
            .clone()
            .alias("a.example", 5, "b.example")
            .alias("b.example", 5, "a.example");
    assert_eq!(answer(&looping).0.map(|answer| answer.1), Some(Type::CNAME));
    assert_eq!(
        answer(&reply.clone().address("a.example", 1 << 31, [1; 4])),
        (Some((None, Type::A, 0)), Some(0))
    );
    assert_eq!(
        answer(&reply.clone().referral("example", "ns.example")),
        (None, None)
    );
    assert_eq!(answer(&reply.soa("example", 30, 60).rcode(2)), (None, None));
}

#[test]
fn the_digest_is_the_same_in_every_release() {
    let response = Dns::query(1, "a.example", 1)
        .reply()
        .address("a.example", 60, [192, 0, 2, 1]);
    assert_eq!(digest(&response.bytes()), Some(8_937_278_698_209_838_486));
}

#[test]
fn edns_carries_the_upper_code_bits_and_options() {
    let bytes = Dns::query(1, "a", 1)
        .reply()
        .client_subnet([198, 51, 100], 20)
        .option(15, &[0, 3])
        .rcode(23)
        .bytes();
    let outline = Message::new(&bytes).unwrap().outline();
    let edns = outline.edns.unwrap();
    let subnet = edns.client_subnet.unwrap();
    assert_eq!((outline.rcode, edns.size), (Rcode::BADCOOKIE, 1232));
    assert_eq!(
        (subnet.address.to_string(), subnet.prefix, subnet.scope),
        ("198.51.100.0".into(), 24, 20)
    );
    assert_eq!(edns.extended_error.unwrap().to_string(), "STALE_ANSWER");
}
