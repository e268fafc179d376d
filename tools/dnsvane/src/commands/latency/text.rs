//! Latency findings, as sentences and as tables.

use dnsvane_analysis::incidents::LossBurst;
use dnsvane_analysis::latency::{Context, MIN_VALUES};
use serde::Serialize;

use crate::analyses::latency::Latency;
use crate::terminal::{
    Grid, Printable, bullet, count, milliseconds, or_dash, paragraph, percent, plural,
};

const MAX_LOSS_BURSTS: usize = 3;

#[derive(Serialize)]
pub(crate) struct LatencyText<'a> {
    #[serde(flatten)]
    pub(crate) latency: &'a Latency,
    pub(crate) loss_bursts: &'a [LossBurst],
    #[serde(skip)]
    pub(crate) context: Context<'a>,
    #[serde(skip)]
    pub(crate) top: usize,
}

impl Printable for LatencyText<'_> {
    fn lines(&self) -> Vec<String> {
        let Latency {
            findings,
            modes,
            shifts,
            ..
        } = self.latency;
        let mut lines: Vec<String> = findings
            .iter()
            .take(self.top)
            .flat_map(|finding| bullet(&finding.text))
            .collect();
        let bursts = self.loss_bursts.iter().take(self.top.min(MAX_LOSS_BURSTS));
        lines.extend(bursts.flat_map(|burst| bullet(&format!("{} UTC.", burst.sentence()))));
        lines.extend(
            self.left_out()
                .iter()
                .flat_map(|sentence| paragraph(sentence)),
        );
        let mut section = |grid: Grid, is_wanted: bool| {
            lines.extend(
                [String::new()]
                    .into_iter()
                    .chain(grid.lines())
                    .filter(|_| is_wanted),
            )
        };

        let zone = |server: &str| or_dash(self.context.zone(server), |zone| zone);

        let mut grid = Grid::new("<<>>>><><");
        grid.row([
            "Server",
            "from (UTC)",
            "mode",
            "values",
            "share",
            "median ms",
            "best fit",
            "KS",
            "zone",
        ]);
        for row in modes.iter().take(self.top) {
            let subnet = row
                .client_net
                .as_ref()
                .map(|net| format!(" for {net}"))
                .unwrap_or_default();
            grid.row([
                format!("{}{subnet}", row.server),
                row.window_start.format("%F %R"),
                row.mode.to_string(),
                count(row.samples),
                percent(row.share),
                milliseconds(row.median_ms),
                row.best_fit.as_deref().unwrap_or("none").into(),
                or_dash(row.nearest_fit(), |fit| format!("{:.3}", fit.ks)),
                zone(&row.server),
            ]);
        }
        section(grid, !modes.is_empty());

        let mut grid = Grid::new("<<>>><");
        grid.row([
            "Shifted",
            "at (UTC)",
            "before ms",
            "after ms",
            "group",
            "zone",
        ]);
        for row in shifts.iter().take(self.top) {
            let (before, after) = (milliseconds(row.before_ms), milliseconds(row.after_ms));
            grid.row([
                row.server.to_string(),
                row.time.format("%F %T"),
                before,
                after,
                or_dash(row.group, |group| group.to_string()),
                zone(&row.server),
            ]);
        }
        section(grid, !shifts.is_empty());

        lines.extend((!lines.is_empty()).then(String::new));
        lines.extend(paragraph(&self.coverage()));
        lines
    }
}

impl LatencyText<'_> {
    /// Why findings are missing, if they are.
    fn left_out(&self) -> Option<String> {
        let Latency {
            explained,
            findings,
            left_to_incidents,
            ..
        } = self.latency;
        match left_to_incidents {
            0 if findings.is_empty() && *explained > 0 => {
                Some("Nothing stands out in the response times.".into())
            }
            0 => None,
            _ => Some(format!(
                "Incidents explain {}, left out here: see `dnsvane explain`.",
                plural(*left_to_incidents, "finding")
            )),
        }
    }

    fn coverage(&self) -> String {
        let Latency {
            source,
            explained,
            too_few_values,
            overflow_flows,
            findings,
            modes,
            shifts,
            ..
        } = self.latency;
        let sentences = [
            (*explained == 0, "No server can be explained.".into()),
            (
                *explained > 0,
                format!(
                    "{} explained from `{source}`, with {}.",
                    plural(*explained, "server"),
                    plural(shifts.len() as u64, "shift")
                ),
            ),
            (
                *too_few_values > 0,
                format!(
                    "{} had fewer than {MIN_VALUES} response times, too few for a finding.",
                    plural(*too_few_values, "server")
                ),
            ),
            (
                *overflow_flows > 0,
                format!("The quietest {} were left out.", count(*overflow_flows)),
            ),
            (
                findings.len().max(modes.len()).max(shifts.len()) > self.top,
                "--top shows more, and the tables `modes`, `shifts` and `bursts` hold all.".into(),
            ),
        ];
        sentences
            .into_iter()
            .filter_map(|(applies, sentence): (bool, String)| applies.then_some(sentence))
            .collect::<Vec<_>>()
            .join(" ")
    }
}
