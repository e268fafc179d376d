//! A step that is tried again and again, such as writing to a disk that may be full.

use anyhow::Result;

use crate::terminal;

/// Says once that a step fails, and once that it works again.
#[derive(Default)]
pub(super) struct LastError(Option<String>);

impl LastError {
    /// Returns whether it worked.
    pub(super) fn check<T>(&mut self, doing: &str, result: Result<T>) -> bool {
        match (&result, &self.0) {
            (Err(error), None) => terminal::warning(format_args!(
                "{error:#}; {doing} will be tried again until it works"
            )),
            (Ok(_), Some(_)) => terminal::note(format_args!("{doing} works again")),
            _ => {}
        }
        self.0 = result.err().map(|error| format!("{error:#}"));
        self.0.is_none()
    }

    /// Why the last try failed, if it did.
    pub(super) fn cause(&self) -> Option<&str> {
        self.0.as_deref()
    }
}
