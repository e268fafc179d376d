//! The calls to libpcap and the kernel that the `pcap` crate does not offer.

#![allow(unsafe_code, reason = "these are C functions without a safe wrapper")]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr::NonNull;

use nix::libc;
use pcap::{Active, Capture, Inactive};

// The statuses of `pcap_activate` that need an answer of their own.
const ERROR_PERM_DENIED: c_int = -8;
const ERROR_IFACE_NOT_UP: c_int = -9;
const ERROR_PROMISC_PERM_DENIED: c_int = -11;

// The `pcap` crate links the library. Each `handle` is a `pcap_t`.
unsafe extern "C" {
    fn pcap_activate(handle: *mut c_void) -> c_int;
    fn pcap_geterr(handle: *mut c_void) -> *const c_char;
    fn pcap_statustostr(status: c_int) -> *const c_char;
    fn pcap_get_selectable_fd(handle: *mut c_void) -> c_int;
    fn pcap_get_required_select_timeout(handle: *mut c_void) -> *const libc::timeval;
}

/// Why a capture did not start.
pub(super) enum Refusal {
    Permission,
    Down,
    Other(String),
}

/// Starts a capture, and returns it with libpcap's warning, if there is one.
///
/// `Capture::open` would take a warning for an error, and close the handle.
pub(super) fn activate(
    inactive: Capture<Inactive>,
) -> Result<(Capture<Active>, Option<String>), Refusal> {
    let handle = NonNull::new(inactive.as_ptr()).expect("a capture has a handle");
    // SAFETY: `inactive` keeps the handle open, and nothing else uses it.
    let status = unsafe { pcap_activate(handle.as_ptr().cast()) };
    let warning = match status {
        0 => None,
        1.. => Some(explain(&inactive, status)),
        ERROR_PERM_DENIED | ERROR_PROMISC_PERM_DENIED => return Err(Refusal::Permission),
        ERROR_IFACE_NOT_UP => return Err(Refusal::Down),
        _ => return Err(Refusal::Other(explain(&inactive, status))),
    };
    // Only the new owner may close the handle. Forgetting the old one costs the few bytes of its reference count.
    std::mem::forget(inactive);
    Ok((Capture::from(handle), warning))
}

/// libpcap's details of a status, or its general words if it has none.
fn explain(capture: &Capture<Inactive>, status: c_int) -> String {
    // SAFETY: the handle is open, and holds a terminated string that stays until the next call on it.
    let mut text = unsafe { CStr::from_ptr(pcap_geterr(capture.as_ptr().cast())) };
    if text.is_empty() {
        // SAFETY: every status gives a terminated string in static storage.
        text = unsafe { CStr::from_ptr(pcap_statustostr(status)) };
    }
    text.to_string_lossy().into_owned()
}

/// What `poll` can wait on. Some devices have nothing, and must be read after each wait.
pub(super) fn selectable_fd(capture: &Capture<Active>) -> Option<BorrowedFd<'_>> {
    // SAFETY: the handle is open and active.
    let fd = unsafe { pcap_get_selectable_fd(capture.as_ptr().cast()) };
    // SAFETY: the descriptor is open as long as the capture that it borrows from.
    (fd >= 0).then(|| unsafe { BorrowedFd::borrow_raw(fd) })
}

/// The longest that the next wait may be, if libpcap has a limit. It has one while a link is down.
pub(super) fn required_timeout_ms(capture: &Capture<Active>) -> Option<u16> {
    // SAFETY: the handle is open and active. The result is null, or valid until the next call on the handle.
    let timeout = unsafe { pcap_get_required_select_timeout(capture.as_ptr().cast()).as_ref() }?;
    let milliseconds = i128::from(timeout.tv_sec) * 1000 + i128::from(timeout.tv_usec) / 1000;
    // A wait of zero would spin.
    Some(u16::try_from(milliseconds.max(1)).unwrap_or(u16::MAX))
}

/// Whether the interface is up and has a carrier. `None` if the kernel has no such interface, as with `any`.
///
/// libpcap reports neither: its capture just falls silent. Asking takes no privilege.
pub(super) fn is_link_up(capture: &Capture<Active>, name: &str) -> Option<bool> {
    const UP_WITH_CARRIER: c_int = libc::IFF_UP | libc::IFF_RUNNING;

    let socket = selectable_fd(capture)?;
    if name.len() >= libc::IFNAMSIZ {
        return None;
    }
    // SAFETY: `ifreq` is a C structure of numbers and a pointer, for which zeros are valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (slot, byte) in request.ifr_name.iter_mut().zip(name.bytes()) {
        *slot = byte as c_char;
    }
    // SAFETY: this request reads a terminated name from an `ifreq`, and writes only within it.
    let status = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFFLAGS as _, &mut request) };
    if status != 0 {
        return None;
    }
    // SAFETY: the request succeeded, so this is the member of the union that it set.
    let flags = c_int::from(unsafe { request.ifr_ifru.ifru_flags });
    Some(flags & UP_WITH_CARRIER == UP_WITH_CARRIER)
}
