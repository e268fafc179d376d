//! Says what a log cannot show, and what follows from that.

use super::cdns::record::{Gaps, Record};
use super::dnstap::{Entry, Role};
use super::senders::{Halves, Senders};
use crate::lacks::Lacks;
use crate::packet::SECOND;

/// Every caveat starts so, which is how an analysis finds them among the warnings of a run.
const OPENING: &str = "the log ";
const QUERIES_ONLY: &str = "has queries but no responses";
/// So many stamps without a fraction are no chance.
const MIN_WHOLE_STAMPS: u64 = 4;

const FIELDS: [(Lacks, &str); 15] = [
    (Lacks::CLIENT, "client addresses"),
    (Lacks::CLIENT_PORT, "client ports"),
    (Lacks::SERVER, "server addresses"),
    (Lacks::SERVER_PORT, "server ports"),
    (Lacks::TRANSPORT, "transports"),
    (Lacks::ID, "IDs"),
    (Lacks::OPCODE, "opcodes"),
    (Lacks::FLAGS, "header flags"),
    (Lacks::RCODE, "response codes"),
    (Lacks::TYPE, "query types"),
    (Lacks::SIZE, "sizes"),
    (Lacks::EDNS, "EDNS"),
    (Lacks::ANSWERS, "answer records"),
    (Lacks::AUTHORITIES, "authority records"),
    (Lacks::DELAY, "response times"),
];

pub fn is_caveat(warning: &str) -> bool {
    warning.starts_with(OPENING)
}

pub fn is_about_queries_only(warning: &str) -> bool {
    is_caveat(warning) && warning.contains(QUERIES_ONLY)
}

#[derive(Default)]
pub(super) struct Caveats {
    pub(super) cdns: Halves,
    pub(super) has_empty_frames: bool,
    lacks: Lacks,
    gaps: Gaps,
    whole_stamps: u64,
    has_fine_stamps: bool,
    has_untimed_responses: bool,
}

impl Caveats {
    pub(super) fn add_frame(&mut self, entry: &Entry<'_>) {
        // Senders seldom give every port and their own address, and no analysis misses those.
        let peer = if entry.role.serves() {
            Lacks::CLIENT
        } else {
            Lacks::SERVER
        };
        self.lacks.0 |= entry.logged.lacks.0 & (peer | Lacks::DELAY).0;

        let is_whole = entry.logged.time % SECOND == 0;
        self.whole_stamps += u64::from(is_whole);
        self.has_fine_stamps |= !is_whole;
        self.has_untimed_responses |= entry.query_time.is_none();
    }

    pub(super) fn add_record(&mut self, record: &Record, is_response: bool) {
        self.cdns.add(is_response);
        self.lacks |= record.lacks;
        self.gaps.0 |= record.gaps.0;
    }

    pub(super) fn sentences(&self, senders: &Senders) -> Vec<String> {
        let sides = |is_so: fn(Halves) -> bool| {
            let roles = Role::ALL
                .into_iter()
                .filter(|&role| senders.halves(role).any(is_so));
            let mut names: Vec<_> = roles
                .map(|role| format!("{role:?}").to_uppercase())
                .collect();
            names.extend(is_so(self.cdns).then(|| "C-DNS".into()));
            Some(names.join(", ")).filter(|names| !names.is_empty())
        };
        let queries_only = sides(|halves| halves.has_queries && !halves.has_responses);
        let responses_only = sides(|halves| halves.has_responses && !halves.has_queries);
        let is_coarse = self.whole_stamps >= MIN_WHOLE_STAMPS && !self.has_fine_stamps;
        let when = |condition: bool, text: &str| condition.then(|| text.to_owned());

        let sentences = [
            self.left_out(),
            queries_only.map(|sides| {
                format!("{QUERIES_ONLY} ({sides}), so it shows no loss, retries or response times there; those rows are `cut_off`")
            }),
            responses_only.map(|sides| {
                let untimed = if self.has_untimed_responses || self.cdns.has_responses {
                    "; a response without its query's time is `unrequested`, and has no response time"
                } else {
                    ""
                };
                format!("has responses but no queries ({sides}), so it shows no loss or retries there{untimed}")
            }),
            when(senders.has_stand_ins(), "leaves out the sender's own address, so one from 0.0.0.0/8 stands in for it"),
            when(is_coarse, "has stamps in whole seconds, so response times are wrong, and mostly zero"),
            when(self.has_empty_frames, "has frames without a DNS message, which give no rows; set the sender to log whole messages"),
            when(self.gaps.any(Gaps::TIMES), "leaves out the times of queries, so each has the time of its block, and no analysis over time holds"),
            when(self.gaps.any(Gaps::HOSTS), "keeps only a prefix of addresses, so the hosts of one network count as one client, server or cache"),
        ];
        sentences
            .into_iter()
            .flatten()
            .map(|text| format!("{OPENING}{text}"))
            .collect()
    }

    fn left_out(&self) -> Option<String> {
        let has_names = !self.gaps.any(Gaps::NAMES);
        let fields = FIELDS.iter().filter(|(field, _)| self.lacks.any(*field));
        let mut names: Vec<_> = fields.map(|(_, name)| *name).collect();
        names.extend((!has_names).then_some("query names"));
        if names.is_empty() {
            return None;
        }

        let ends = Lacks::CLIENT | Lacks::SERVER;
        let header = ends | Lacks::FLAGS | Lacks::RCODE;
        let records = header | Lacks::TYPE | Lacks::ANSWERS;
        let needs = [
            (
                !has_names || self.lacks.any(records),
                "freshness, `cache` or `replicate`",
            ),
            (
                !has_names || self.lacks.any(header | Lacks::OPCODE | Lacks::DELAY),
                "`explain`",
            ),
            (self.lacks.any(Lacks::DELAY), "`latency`"),
        ];
        let hurt: Vec<_> = needs
            .iter()
            .filter(|need| need.0)
            .map(|need| need.1)
            .collect();
        let mut text = format!("leaves out {}, which are null", names.join(", "));
        if !hurt.is_empty() {
            text += &format!("; such rows cannot support {}", hurt.join(", nor "));
        }
        Some(text)
    }
}
