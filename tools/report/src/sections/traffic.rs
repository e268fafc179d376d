//! Retries, and who asks for what.

use dnsvane_analysis::summary::MAX_RETRIES;
use dnsvane_analysis::traffic::Busiest;
use maud::{Markup, html};

use crate::Content;
use crate::parts::{left_out, shares};

const BUSIEST: usize = 15;

pub(super) fn retries(content: &Content) -> Option<Markup> {
    let lookups = &content.summary.lookups;
    let by_number = lookups.by_retries.iter().map(|(&retries, &lookups)| {
        (
            format!(
                "{retries}{}",
                if retries == MAX_RETRIES {
                    " or more"
                } else {
                    ""
                }
            ),
            lookups,
        )
    });
    let kinds = [
        ("resend to the same server", lookups.resend),
        ("failover to another", lookups.failover),
        ("fallback to TCP", lookups.tcp_fallback),
    ];
    let total = |counts: &[(&str, u64)]| counts.iter().map(|(_, number)| number).sum();
    (lookups.total > 0).then(|| {
        html! {
            div.columns {
                (shares("Lookups by number of retries", ["retries", "lookups"], lookups.total, by_number))
                (shares("Retries by kind", ["kind", "retries"], total(&kinds), kinds))
            }
        }
    })
}

pub(super) fn busiest(content: &Content) -> Option<Markup> {
    let list = |title: &str, what: &str, busiest: &Busiest| {
        html! {
            div {
                (shares(title, [what, "transactions"], busiest.total, busiest.top(BUSIEST)))
                (left_out(BUSIEST, busiest.distinct(), "busiest", if busiest.overflow > 0 { "There were too many to count, so all of these figures are lower bounds." } else { "" }))
            }
        }
    };
    (content.clients.total > 0).then(|| html! {
        div.columns.halves { (list("Busiest domains", "domain", &content.domains)) (list("Busiest clients", "client", &content.clients)) }
    })
}
