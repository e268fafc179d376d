//! One server's totals over many flows.

use dnsvane_distributions::Sketch;
use dnsvane_distributions::proportion::wilson;
use serde::Serialize;

use crate::Text;
use crate::flows::FlowRow;

macro_rules! outcomes {
    ($($count:ident)*) => {
        /// The sums of the counts in `flows`.
        #[derive(Clone, Debug, Default, Serialize)]
        pub struct Outcomes {
            $(pub $count: u64,)*
            pub resend_wait_s: f64,
        }

        impl Outcomes {
            pub(super) fn add(&mut self, flow: &FlowRow) {
                $(self.$count = self.$count.saturating_add(flow.$count);)*
                self.resend_wait_s += flow.resend_wait_s;
                // Format 1 did not count lost sends, but each unanswered query had one.
                self.sends_lost += flow.unanswered.saturating_sub(flow.sends_lost);
            }
        }
    };
}

outcomes! {
    queries answered unanswered unrequested late duplicate cut_off evicted ambiguous sends responses icmp_errors
    noerror formerr servfail nxdomain refused other_rcode truncated query_bytes response_bytes
    sends_lost answered_after_loss unrequested_at_start
}

impl Outcomes {
    /// How many rows of `transactions` these are.
    pub fn rows(&self) -> u64 {
        self.queries + self.unrequested + self.late + self.duplicate
    }

    pub fn rcodes(&self) -> [(&'static str, u64); 6] {
        [
            ("NOERROR", self.noerror),
            ("NXDOMAIN", self.nxdomain),
            ("SERVFAIL", self.servfail),
            ("REFUSED", self.refused),
            ("FORMERR", self.formerr),
            ("other", self.other_rcode),
        ]
    }

    /// The share of the sends that drew no response, whether or not a later one did.
    pub fn send_loss(&self) -> Option<f64> {
        let judged = self.answered + self.sends_lost;
        (judged > 0).then(|| self.sends_lost as f64 / judged as f64)
    }

    /// The unanswered share of the queries whose fate is known.
    pub fn loss(&self) -> Option<f64> {
        let judged = self.answered + self.unanswered;
        (judged > 0).then(|| self.unanswered as f64 / judged as f64)
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Server {
    pub server: Text,
    pub server_name: Option<Text>,
    #[serde(flatten)]
    pub outcomes: Outcomes,
    /// `queries` or `responses`, if the tap saw only those. Loss then cannot be told from asymmetric routing.
    pub one_way: Option<&'static str>,
    pub loss: Option<f64>,
    pub loss_low: Option<f64>,
    pub loss_high: Option<f64>,
    /// `loss`, less what a lossy tap explains.
    pub own_loss: Option<f64>,
    pub send_loss: Option<f64>,
    /// The RTTs behind the quantiles.
    pub samples: u64,
    pub min_ms: Option<f64>,
    pub p25_ms: Option<f64>,
    pub p50_ms: Option<f64>,
    pub p75_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub max_ms: Option<f64>,
}

impl Server {
    /// The unanswered queries that the tap does not explain.
    pub fn own_lost(&self) -> Option<u64> {
        let judged = self.outcomes.answered + self.outcomes.unanswered;
        Some((self.own_loss? * judged as f64).round() as u64)
    }
}

#[derive(Clone, Debug, Default)]
pub struct ServerTotals {
    pub name: Option<Text>,
    pub outcomes: Outcomes,
    pub rtts: Sketch,
}

impl ServerTotals {
    pub fn add(&mut self, flow: &FlowRow) {
        self.name.clone_from(&flow.server_name);
        self.outcomes.add(flow);
        self.rtts.merge(&flow.sketch());
    }

    pub fn finish(self, server: Text) -> Server {
        let outcomes = self.outcomes;
        let one_way = match (outcomes.sends, outcomes.responses) {
            // An ICMP error shows that the way back passes the tap.
            (_, 0) if outcomes.icmp_errors == 0 => Some("queries"),
            (0, _) => Some("responses"),
            _ => None,
        };
        let loss = outcomes.loss().filter(|_| one_way.is_none());
        let bounds =
            loss.map(|loss| wilson(loss, (outcomes.answered + outcomes.unanswered) as f64));
        let quantiles = self.rtts.quantiles([0.0, 0.25, 0.5, 0.75, 0.95, 0.99, 1.0]);
        let [min_ms, p25_ms, p50_ms, p75_ms, p95_ms, p99_ms, max_ms] =
            quantiles.map_or([None; 7], |all| all.map(Some));
        Server {
            server,
            server_name: self.name,
            own_loss: loss,
            send_loss: loss.and(outcomes.send_loss()),
            outcomes,
            one_way,
            loss,
            loss_low: bounds.map(|bounds| bounds.0),
            loss_high: bounds.map(|bounds| bounds.1),
            samples: self.rtts.count(),
            min_ms,
            p25_ms,
            p50_ms,
            p75_ms,
            p95_ms,
            p99_ms,
            max_ms,
        }
    }
}
