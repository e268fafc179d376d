//! The summary's table of servers.

use dnsvane_analysis::incidents::Sides;
use dnsvane_analysis::summary::{Server, Summary};

use crate::terminal::{Grid, count, milliseconds, or_dash, percent, plural};

/// Up to this many servers are all listed. Of more, only the busiest, the slowest and the lossiest.
const FEW_SERVERS: usize = 10;

/// The parts of the table of servers: a title, the servers, and how many of them to show.
fn lists<'a>(summary: &'a Summary, sides: Option<&Sides>) -> Vec<(String, Vec<&'a Server>, usize)> {
    let is_resolver = |server: &&Server| {
        let mut resolvers = sides.iter().flat_map(|sides| &sides.resolvers);
        resolvers.any(|resolver| resolver.address == server.server)
    };
    let (resolvers, others): (Vec<_>, Vec<_>) = summary.servers.iter().partition(is_resolver);
    let mut lists = vec![("Resolver".to_owned(), resolvers, 4)];
    if others.len() <= FEW_SERVERS {
        lists.push(("Server".into(), others, FEW_SERVERS));
        return lists;
    }

    let busiest = format!("Busiest of {}", plural(others.len() as u64, "server"));
    lists.push((busiest, others, 4));
    let rankings = [
        ("Slowest", summary.slowest()),
        ("Most lost", summary.lossiest()),
    ];
    for (title, mut servers) in rankings {
        servers.retain(|server| !is_resolver(server));
        lists.push((title.into(), servers, 3));
    }
    lists
}

pub(super) fn table(summary: &Summary, sides: Option<&Sides>) -> Grid {
    let sections = lists(summary, sides);
    // That column is shown only where a resend hid some loss.
    let has_resent = summary.outcomes.answered_after_loss > 0;
    let mut grid = Grid::new("<>>>>>>>");
    let mut add_row = |mut cells: Vec<String>| {
        if !has_resent {
            cells.remove(4);
        }
        grid.row(cells);
    };
    for (title, servers, most) in sections.into_iter().filter(|section| !section.1.is_empty()) {
        add_row(
            [
                &title, "queries", "lost", "loss", "resent", "p50 ms", "p95 ms", "p99 ms",
            ]
            .map(String::from)
            .into(),
        );
        for server in servers.into_iter().take(most) {
            let name = server
                .server_name
                .as_ref()
                .map(|name| format!(" ({})", name.trim_end_matches("-servers.net")));
            let [p50, p95, p99] = [server.p50_ms, server.p95_ms, server.p99_ms]
                .map(|value| or_dash(value, milliseconds));
            let (queries, lost) = (
                count(server.outcomes.queries),
                or_dash(server.own_lost(), count),
            );
            let name = format!("  {}{}", server.server, name.unwrap_or_default());
            let resent = count(server.outcomes.answered_after_loss);
            add_row(vec![
                name,
                queries,
                lost,
                or_dash(server.own_loss, percent),
                resent,
                p50,
                p95,
                p99,
            ]);
        }
    }
    grid
}
