//! What the commands ask of the machine.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{SystemTime, UNIX_EPOCH};

use dnsvane_analysis::Micros;
use dnsvane_capture::Nanos;

pub(crate) fn now() -> Nanos {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as Nanos)
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// For seeds and names, not for keys.
pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(now())
}

/// A name for a set of files that no other will have. Files that belong to no one sensor start with `@`.
pub(crate) fn unique_name(sensor: &str) -> String {
    format!("{sensor}@{}-{:08x}", Micros::from_nanos(now()).format("%Y%m%dT%H%M%S"), random() as u32)
}

/// Whether a file's name starts with `prefix`.
pub(crate) fn is_named(path: &std::path::Path, prefix: &str) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
}

/// Waits for a thread, and passes its panic on.
pub(crate) fn joined<T>(result: std::thread::Result<T>) -> T {
    result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Makes a write past `ulimit -f` fail like one to a full disk, instead of killing the process.
pub(crate) fn survive_file_size_limit() {
    // If this fails, the signal only keeps its default.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::new(AtomicBool::new(false)));
}
