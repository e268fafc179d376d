//! A ranking as a table, as JSON and as CSV.

use dnsvane_analysis::Micros;
use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

use crate::clients::ClientNames;
use crate::lines::write_csv_text;
use crate::ranking::{Figures, Group, Key, Order, Ranked, Sort, label};
use crate::terminal::{self, Grid, Printable, count, percent, plural};

pub(super) struct Ranking {
    pub(super) keys: Vec<Key>,
    pub(super) order: Order,
    pub(super) span: Option<(Micros, Micros)>,
    pub(super) ranked: Ranked,
    pub(super) names: ClientNames,
}

impl Ranking {
    /// What the reader must know if the counts are not exact.
    pub(super) fn caveat(&self) -> Option<String> {
        let Ranked {
            first,
            max_forgotten,
            ..
        } = &self.ranked;
        let listed = match first.iter().map(|group| group.missed).max() {
            Some(missed @ 1..) => format!(
                "A count marked ~ is approximate: it may be up to {} too low, and the other figures in its row cover only what was counted.",
                count(missed)
            ),
            _ => "The figures that are listed are exact.".into(),
        };
        (*max_forgotten > 0).then(|| {
            format!(
                "Not all groups fitted in memory, so the list is approximate: it may lack groups of up to {}. {listed} Raise --memory, or add a filter.",
                plural(*max_forgotten, "transaction")
            )
        })
    }

    fn values<'a>(
        &'a self,
        group: &'a Group,
    ) -> impl Iterator<Item = (Key, &'a str, Option<&'a str>)> {
        let pairs = self.keys.iter().zip(group.values.split('\t'));
        pairs.map(|(&key, value)| {
            (
                key,
                value,
                self.names.get(value).filter(|_| key == Key::Client),
            )
        })
    }

    /// A row of JSON or of CSV.
    fn fields(&self, group: &Group) -> Map<String, Value> {
        let mut fields = Map::new();
        for (key, text, client_name) in self.values(group) {
            let value = match key {
                Key::Asn | Key::ServerAsn => json!(text.parse::<i64>().ok()),
                _ => json!(Some(text).filter(|text| !text.is_empty())),
            };
            fields.insert(field_name(key), value);
            if key == Key::Client {
                fields.insert("client_name".into(), json!(client_name));
            }
        }
        if let Value::Object(figures) = json!(group.figures) {
            fields.extend(figures);
        }
        fields.insert("max_missed".into(), group.missed.into());
        fields
    }

    pub(super) fn csv(&self) -> Vec<u8> {
        let blank = Group {
            values: "\t".repeat(self.keys.len()),
            figures: Figures::default(),
            missed: 0,
        };
        let header: Vec<String> = self
            .fields(&blank)
            .into_iter()
            .map(|(name, _)| name)
            .collect();
        let mut out = (header.join(",") + "\n").into_bytes();

        for group in &self.ranked.first {
            for value in self.fields(group).values() {
                match value {
                    Value::Null => {}
                    Value::String(text) => write_csv_text(text, &mut out),
                    number => out.extend(number.to_string().bytes()),
                }
                out.push(b',');
            }
            out.pop();
            out.push(b'\n');
        }
        out
    }

    fn figure_cells(&self, figures: &Figures, missed: u64) -> Vec<String> {
        let mut cells = Sort::FIGURES.map(|sort| sort.cell(figures)).to_vec();
        if missed > 0 {
            cells[0].insert(0, '~');
        }
        cells.insert(
            1,
            percent(figures.count as f64 / self.ranked.total.count as f64),
        );
        cells
    }

    fn grid(&self) -> Grid {
        let mut headings: Vec<String> = Sort::FIGURES.map(|sort| sort.heading().into()).into();
        headings.insert(1, "share".into());
        let mut grid = Grid::new(&("<".repeat(self.keys.len()) + &">".repeat(headings.len())));
        grid.row(self.keys.iter().map(|key| key.name()).chain(headings));

        for group in &self.ranked.first {
            let labels = self
                .values(group)
                .map(|(_, value, name)| label(value, name));
            grid.row(labels.chain(self.figure_cells(&group.figures, group.missed)));
        }

        let all = format!(
            "(all {}{})",
            count(self.ranked.groups),
            if self.ranked.max_forgotten > 0 {
                "+"
            } else {
                ""
            }
        );
        let mut labels = vec![all];
        labels.resize(self.keys.len(), String::new());
        grid.row(
            labels
                .into_iter()
                .chain(self.figure_cells(&self.ranked.total, 0)),
        );
        grid
    }
}

fn field_name(key: Key) -> String {
    key.name().replace('-', "_")
}

impl Printable for Ranking {
    fn lines(&self) -> Vec<String> {
        let Some((first, last)) = self.span else {
            return vec!["No transaction matches.".into()];
        };
        let mut lines: Vec<String> = self.grid().lines().collect();
        lines.extend([String::new(), terminal::span(first, last)]);
        lines.extend(
            self.caveat()
                .iter()
                .flat_map(|text| terminal::paragraph(text)),
        );
        lines
    }
}

impl Serialize for Ranking {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let rows: Vec<_> = self
            .ranked
            .first
            .iter()
            .map(|group| self.fields(group))
            .collect();
        let object = json!({
            "by": self.keys.iter().copied().map(field_name).collect::<Vec<_>>(),
            "sort": self.order.sort,
            "first_time": self.span.map(|span| span.0),
            "last_time": self.span.map(|span| span.1),
            "approximate": self.ranked.max_forgotten > 0,
            "max_forgotten": self.ranked.max_forgotten,
            "groups": self.ranked.groups,
            "total": self.ranked.total,
            "rows": rows,
        });
        object.serialize(serializer)
    }
}
