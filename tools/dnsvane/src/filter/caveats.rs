//! What an analysis cannot know once a filter has left transactions out.

use dnsvane_analysis::summary::RunRow;
use serde_json::{Map, Value};

use crate::terminal::shell_word;

const HIDDEN_BY: [(&[&str], &str); 4] = [
    (
        &["client", "server"],
        "one side of a resolver may be hidden, and causes, hit rates and freshness need both",
    ),
    (
        &["name", "type"],
        "the queries for aliases, name servers and other names are hidden, so causes, hit rates and cache sizes may be wrong",
    ),
    (&["transport"], "retries over another transport are hidden"),
    (
        &["rcode", "status", "failed", "not_failed", "slower_than"],
        "rows were chosen by how they ended, so loss, failure rates, response times, hit rates and freshness are biased",
    ),
];

/// The filter with which a run was metered, if it had one.
pub(crate) fn stored_in(run: &RunRow) -> Option<Map<String, Value>> {
    let settings: Value = serde_json::from_str(&run.settings).ok()?;
    settings["filter"].as_object().cloned()
}

/// A stored filter as flags, and what it hides.
pub(crate) fn caveats(stored: &Map<String, Value>) -> (String, String) {
    let mut flags = Vec::new();
    for (key, values) in stored {
        let flag = format!("--{}", key.replace('_', "-"));
        match values.as_array() {
            Some(values) => {
                let words = values.iter().filter_map(Value::as_str).map(shell_word);
                flags.extend(words.map(|word| format!("{flag} {word}")));
            }
            None => flags.push(flag),
        }
    }

    let hidden = HIDDEN_BY
        .iter()
        .filter(|(keys, _)| keys.iter().any(|key| stored.contains_key(*key)));
    let hidden: Vec<_> = hidden.map(|(_, text)| *text).collect();
    (flags.join(" "), hidden.join("; "))
}
