//! A progress bar on standard error, which appears only on a terminal and only once a read has proved long.

use std::io::{self, IsTerminal, Read};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

type Reader = Box<dyn Read + Send>;

const PATIENCE: Duration = Duration::from_millis(500);

/// The bar is wiped when this is dropped.
pub(crate) struct Progress(Option<ProgressBar>);

impl Progress {
    /// `total` is in bytes as stored. A pipe has none.
    pub(crate) fn new(total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left",
            None => "{spinner} {bytes}, {bytes_per_sec}",
        };
        let style = ProgressStyle::with_template(template)
            .ok()
            .filter(|_| io::stderr().is_terminal());
        Self(style.map(|style| {
            ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden()).with_style(style)
        }))
    }

    pub(crate) fn hidden() -> Self {
        Self(None)
    }

    /// Makes readers move the bar.
    pub(crate) fn watcher(&self) -> impl Fn(Reader) -> Reader + Send + use<> {
        let bar = self.0.clone();
        move |reader| match &bar {
            Some(bar) => Box::new(Watched {
                reader,
                bar: bar.clone(),
            }),
            None => reader,
        }
    }

    /// Replaces the bar with the name of a later stage.
    pub(crate) fn announce(&self, stage: &'static str) {
        if let Some(bar) = &self.0 {
            bar.set_style(ProgressStyle::default_spinner());
            bar.set_message(stage);
            bar.enable_steady_tick(Duration::from_millis(200));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.iter().for_each(ProgressBar::finish_and_clear);
    }
}

struct Watched {
    reader: Reader,
    bar: ProgressBar,
}

impl Read for Watched {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(into)?;
        if self.bar.is_hidden() && self.bar.elapsed() > PATIENCE {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        self.bar.inc(count as u64);
        Ok(count)
    }
}
