//! What the commands ask of the machine.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use dnsvane_analysis::Micros;
use dnsvane_capture::Nanos;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

pub(crate) const NO_THREAD: &str = "cannot start a thread; try fewer --threads";

pub(crate) fn now() -> Nanos {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_nanos() as Nanos)
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Lets the other threads go first when the cores are busy. On Linux each thread has a priority of its own.
pub(crate) fn lower_thread_priority() {
    // If this fails, the thread only keeps its priority.
    let _ = rustix::process::nice(15);
}

/// For seeds and names, not for keys.
pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(now())
}

/// A name for a set of files that no other will have. Files that belong to no one sensor start with `@`.
pub(crate) fn unique_name(sensor: &str) -> String {
    format!(
        "{sensor}@{}-{:08x}",
        Micros::from_nanos(now()).format("%Y%m%dT%H%M%S"),
        random() as u32
    )
}

/// Waits for a thread, and passes its panic on.
pub(crate) fn joined<T>(result: std::thread::Result<T>) -> T {
    result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Makes a write past `ulimit -f` fail like one to a full disk, instead of killing the process.
pub(crate) fn survive_file_size_limit() {
    // If this fails, the signal only keeps its default.
    let _ = signal_hook::flag::register(
        signal_hook::consts::SIGXFSZ,
        Arc::new(AtomicBool::new(false)),
    );
}

/// A request to stop: SIGINT, SIGTERM, SIGHUP, or the end of a set time.
pub(crate) struct Interrupt {
    signalled: Arc<AtomicBool>,
    deadline: Option<Instant>,
}

impl Interrupt {
    pub(crate) fn watch(duration: Option<Nanos>) -> std::io::Result<Self> {
        let signalled = Arc::new(AtomicBool::new(false));
        // Under `nohup`, a closed terminal must not stop it. Then no output goes to a terminal.
        let hangup = std::io::IsTerminal::is_terminal(&std::io::stdout()).then_some(SIGHUP);
        for signal in [SIGINT, SIGTERM].into_iter().chain(hangup) {
            signal_hook::flag::register(signal, signalled.clone())?;
        }
        Ok(Self {
            signalled,
            deadline: duration.map(|nanos| Instant::now() + Duration::from_nanos(nanos as u64)),
        })
    }

    /// The same for a command that has work left to do afterwards, which a second Ctrl-C abandons.
    pub(crate) fn watch_first() -> std::io::Result<Self> {
        let signalled = Arc::new(AtomicBool::new(false));
        signal_hook::flag::register_conditional_default(SIGINT, signalled.clone())?;
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, signalled.clone())?;
        }
        Ok(Self {
            signalled,
            deadline: None,
        })
    }

    pub(crate) fn has_come(&self) -> bool {
        self.signalled.load(Ordering::Relaxed)
            || self
                .deadline
                .is_some_and(|deadline| Instant::now() >= deadline)
    }
}
