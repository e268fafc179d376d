//! DNS messages.

use std::net::IpAddr;

#[derive(Clone, Debug)]
struct Record {
    owner: Vec<u8>,
    rtype: u16,
    ttl: u32,
    data: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct Dns {
    pub id: u16,
    pub flags: u16,
    question: Option<(Vec<u8>, u16)>,
    answers: Vec<Record>,
    authorities: Vec<Record>,
    /// The options of the OPT record, if there is one.
    edns: Option<Vec<u8>>,
    rcode: u16,
}

/// Splits at dots and escapes nothing.
pub fn wire_name(name: impl AsRef<[u8]>) -> Vec<u8> {
    let labels = name
        .as_ref()
        .split(|&byte| byte == b'.')
        .filter(|label| !label.is_empty());
    labels
        .flat_map(|label| [label.len() as u8].into_iter().chain(label.iter().copied()))
        .chain([0])
        .collect()
}

impl Dns {
    pub const QR: u16 = 0x8000;
    pub const AA: u16 = 0x0400;
    pub const TC: u16 = 0x0200;
    pub const RD: u16 = 0x0100;
    pub const RA: u16 = 0x0080;

    /// A query with RD set.
    pub fn query(id: u16, name: impl AsRef<[u8]>, qtype: u16) -> Self {
        let question = Some((wire_name(name), qtype));
        Self {
            id,
            flags: Self::RD,
            question,
            answers: Vec::new(),
            authorities: Vec::new(),
            edns: None,
            rcode: 0,
        }
    }

    /// An empty response from a resolver.
    pub fn reply(&self) -> Self {
        self.clone().set(Self::QR | Self::RA)
    }

    /// An empty response from an authoritative server.
    pub fn authoritative(&self) -> Self {
        self.clone().set(Self::QR | Self::AA)
    }

    pub fn set(self, flags: u16) -> Self {
        Self {
            flags: self.flags | flags,
            ..self
        }
    }

    pub fn clear(self, flags: u16) -> Self {
        Self {
            flags: self.flags & !flags,
            ..self
        }
    }

    /// A code above 15 needs [`edns`](Self::edns).
    pub fn rcode(self, rcode: u16) -> Self {
        Self { rcode, ..self }
    }

    pub fn without_question(self) -> Self {
        Self {
            question: None,
            ..self
        }
    }

    pub fn answer(mut self, owner: impl AsRef<[u8]>, rtype: u16, ttl: u32, data: &[u8]) -> Self {
        self.answers.push(Record {
            owner: wire_name(owner),
            rtype,
            ttl,
            data: data.into(),
        });
        self
    }

    pub fn address(self, owner: impl AsRef<[u8]>, ttl: u32, address: impl Into<IpAddr>) -> Self {
        match address.into() {
            IpAddr::V4(address) => self.answer(owner, 1, ttl, &address.octets()),
            IpAddr::V6(address) => self.answer(owner, 28, ttl, &address.octets()),
        }
    }

    pub fn alias(self, owner: &str, ttl: u32, target: &str) -> Self {
        self.answer(owner, 5, ttl, &wire_name(target))
    }

    pub fn soa(mut self, zone: &str, ttl: u32, minimum: u32) -> Self {
        let timers = [1, 3600, 600, 86_400, minimum]
            .map(u32::to_be_bytes)
            .concat();
        self.authorities.push(Record {
            owner: wire_name(zone),
            rtype: 6,
            ttl,
            data: [vec![0, 0], timers].concat(),
        });
        self
    }

    pub fn referral(mut self, zone: &str, server: &str) -> Self {
        self.authorities.push(Record {
            owner: wire_name(zone),
            rtype: 2,
            ttl: 3600,
            data: wire_name(server),
        });
        self
    }

    pub fn edns(mut self) -> Self {
        self.edns.get_or_insert_default();
        self
    }

    pub fn option(mut self, code: u16, value: &[u8]) -> Self {
        self.edns.get_or_insert_default().extend(
            [
                &code.to_be_bytes(),
                &(value.len() as u16).to_be_bytes(),
                value,
            ]
            .concat(),
        );
        self
    }

    /// Replaces the options with an IPv4 client subnet of 24 bits.
    pub fn client_subnet(mut self, [a, b, c]: [u8; 3], scope: u8) -> Self {
        self.edns = None;
        self.option(8, &[0, 1, 24, scope, a, b, c])
    }

    /// An owner that was already spelled out, as the question or as an alias's target, becomes a pointer.
    pub fn bytes(&self) -> Vec<u8> {
        let counts = [
            self.question.is_some().into(),
            self.answers.len(),
            self.authorities.len(),
            self.edns.is_some().into(),
        ];
        let mut out = [self.id, self.flags | self.rcode & 15]
            .map(u16::to_be_bytes)
            .concat();
        out.extend(
            counts
                .into_iter()
                .flat_map(|count| (count as u16).to_be_bytes()),
        );
        let mut spelled = Vec::new();
        if let Some((name, qtype)) = &self.question {
            spelled.push((name, out.len()));
            out.extend([&name[..], &qtype.to_be_bytes(), &[0, 1]].concat());
        }
        for record in self.answers.iter().chain(&self.authorities) {
            match spelled.iter().find(|(name, _)| **name == record.owner) {
                Some(&(_, at)) => out.extend((0xc000 | at as u16).to_be_bytes()),
                None => out.extend(&record.owner),
            }
            let length = (record.data.len() as u16).to_be_bytes();
            out.extend(
                [
                    &record.rtype.to_be_bytes()[..],
                    &[0, 1],
                    &record.ttl.to_be_bytes(),
                    &length,
                ]
                .concat(),
            );
            spelled.extend((record.rtype == 5).then_some((&record.data, out.len())));
            out.extend(&record.data);
        }
        if let Some(options) = &self.edns {
            out.extend([0, 0, 41, 0x04, 0xd0, (self.rcode >> 4) as u8, 0, 0, 0]);
            out.extend([&(options.len() as u16).to_be_bytes(), &options[..]].concat());
        }
        out
    }

    /// With the length prefix that TCP needs.
    pub fn prefixed(&self) -> Vec<u8> {
        let bytes = self.bytes();
        [&(bytes.len() as u16).to_be_bytes(), &bytes[..]].concat()
    }
}
