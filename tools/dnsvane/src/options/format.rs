//! The forms in which `log` and `top` print.

use clap::ValueEnum;

use super::Usage;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
    Csv,
}

impl Format {
    /// From `--format` and `--json`.
    pub(crate) fn chosen(format: Option<Self>, json: bool) -> Result<Self, Usage> {
        match (format, json) {
            (None | Some(Self::Json), true) => Ok(Self::Json),
            (Some(_), true) => Err(Usage(
                "--json means --format json; give only one format".into(),
            )),
            (format, false) => Ok(format.unwrap_or(Self::Text)),
        }
    }
}
