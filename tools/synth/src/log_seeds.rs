//! Small logs from which fuzzers and property tests start.

use crate::cdns::{Item, Writer};
use crate::dnstap::{self, CLIENT, Frame, RESOLVER};
use crate::packet::at;

fn item(id: u16) -> Item {
    Item {
        time: f64::from(id) / 4.0,
        client: at("10.0.0.1:4000"),
        server: at("10.0.0.2:53"),
        id,
        name: "www.example.org".into(),
        delay: Some(0.5),
        ttl: 60,
        addresses: vec![[192, 0, 2, 1], [192, 0, 2, 2]],
    }
}

/// Six frames, of which one is a double and one a response with no query.
pub fn dnstap() -> Vec<u8> {
    let (item, upstream) = (item(1), at("[2001:db8::1]:53"));
    let asked = Frame::query(CLIENT, 0.0, item.client, item.server, &item.query());
    let onward = Frame::query(RESOLVER, 0.1, at("[::]:5000"), upstream, &item.query());
    let reply = asked.answer(0.3, &item.reply());
    let lone = Frame {
        identity: "other".into(),
        ..reply.clone()
    };
    dnstap::file(&[
        onward.clone(),
        asked,
        onward.answer(0.2, &item.reply()),
        reply.clone(),
        reply,
        lone,
    ])
}

/// Five messages in two blocks.
pub fn cdns() -> Vec<u8> {
    let lost = Item {
        delay: None,
        client: at("[2001:db8::1]:4000"),
        server: at("[2001:db8::2]:53"),
        ..item(3)
    };
    Writer::default().file(&[&[item(2), item(1)], &[lost]])
}
