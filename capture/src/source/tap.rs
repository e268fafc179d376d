//! Live interfaces, through libpcap. Several are merged by stamp, and one that vanishes is opened again.
//! One that only goes down stays open, and the kernel resumes its capture.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nix::poll::{PollFd, PollFlags, poll};
use pcap::{Active, Capture, Precision};

use super::filter::Filter;
use super::libpcap::{self, Refusal};
use crate::packet::{MILLISECOND, Nanos, Packet, SECOND};

/// The device that stands for every interface. It has no promiscuous mode.
const ANY: &str = "any";
/// How often an open interface is asked whether its link is up.
const LINK_CHECK_INTERVAL: Nanos = 100 * MILLISECOND;
const REOPEN_INTERVAL: Nanos = SECOND;
/// So every packet older than this has been handed over.
const SETTLED: Nanos = 250 * MILLISECOND;
const BURST: usize = 512;
/// How many packet buffers are kept for reuse, and the largest that is.
const MAX_SPARES: usize = 16 * BURST;
const MAX_SPARE_BYTES: usize = 2048;
/// The most that waits to be merged. Beyond it the oldest packets go on early, and none is lost.
const MAX_HELD_BYTES: usize = 64 << 20;

#[derive(Clone, Debug)]
pub struct TapConfig {
    pub filter: Filter,
    pub buffer_bytes: u64,
    pub promiscuous: bool,
    /// How long the kernel may hold packets to fill a block, and how long a poll waits.
    pub delay_ms: u16,
}

#[derive(Debug, thiserror::Error)]
pub enum TapError {
    #[error("no permission to capture on {0}")]
    Permission(String),
    #[error("cannot capture on {0}, which is down")]
    Down(String),
    #[error("cannot capture on {0}: {1}")]
    Open(String, String),
    #[error("the filter does not work on {0}: {1}")]
    Filter(String, String),
}

/// A change that the operator should hear of.
#[derive(Debug)]
pub enum LinkEvent {
    Vanished {
        interface: String,
        cause: String,
    },
    Returned {
        interface: String,
    },
    /// It was set down, or lost its carrier.
    Down {
        interface: String,
    },
    Up {
        interface: String,
    },
    /// libpcap opened it, but had something to say.
    Warning {
        interface: String,
        text: String,
    },
    /// It is back, but the right to open it has been given up.
    Forbidden {
        interface: String,
    },
}

/// Packets that never reached us, since the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Drops {
    pub kernel: u64,
    pub interface: u64,
}

/// Each interface's name and addresses.
pub fn interfaces() -> Vec<(String, Vec<std::net::IpAddr>)> {
    let devices = pcap::Device::list().unwrap_or_default().into_iter();
    let is_network = |device: &pcap::Device| {
        !["bluetooth", "dbus", "nflog", "nfqueue", "usbmon"]
            .iter()
            .any(|kind| device.name.starts_with(kind))
    };
    devices
        .filter(is_network)
        .map(|device| {
            (
                device.name,
                device
                    .addresses
                    .iter()
                    .map(|address| address.addr)
                    .collect(),
            )
        })
        .collect()
}

struct Open {
    capture: Capture<Active>,
    link: u16,
    /// libpcap's counts as last read. They wrap.
    drops: (u32, u32),
    is_up: bool,
}

impl Open {
    /// Adds libpcap's warning, if it has one, to `events`.
    fn new(name: &str, config: &TapConfig, events: &mut Vec<LinkEvent>) -> Result<Self, TapError> {
        let cause = |error| match error {
            pcap::Error::PcapError(text) => text,
            other => other.to_string(),
        };
        let cannot_open = |error| TapError::Open(name.into(), cause(error));

        // Immediate mode is left off: it gives every packet a buffer of the snap length, so a burst overflows.
        let inactive = Capture::from_device(name)
            .map_err(cannot_open)?
            .promisc(config.promiscuous && name != ANY)
            .buffer_size(config.buffer_bytes.min(i32::MAX as u64) as i32)
            .timeout(config.delay_ms.into())
            .precision(Precision::Nano);
        let (capture, warning) = libpcap::activate(inactive).map_err(|refusal| match refusal {
            Refusal::Permission => TapError::Permission(name.into()),
            Refusal::Down => TapError::Down(name.into()),
            Refusal::Other(cause) => TapError::Open(name.into(), cause),
        })?;
        let mut capture = capture.setnonblock().map_err(cannot_open)?;
        let link = capture.get_datalink().0 as u16;
        capture
            .filter(&config.filter.expression(link), true)
            .map_err(|error| TapError::Filter(name.into(), cause(error)))?;
        if let Some(text) = warning {
            let interface = name.into();
            events.push(LinkEvent::Warning { interface, text });
        }
        Ok(Self {
            capture,
            link,
            drops: (0, 0),
            is_up: true,
        })
    }

    fn count_drops(&mut self, drops: &mut Drops) {
        if let Ok(stats) = self.capture.stats() {
            let before = std::mem::replace(&mut self.drops, (stats.dropped, stats.if_dropped));
            drops.kernel += u64::from(stats.dropped.wrapping_sub(before.0));
            // The interface's own count starts again when it is reset.
            drops.interface += u64::from(stats.if_dropped.saturating_sub(before.1));
        }
    }
}

struct Interface {
    name: String,
    open: Option<Open>,
    /// When its link was last checked, or it was last tried.
    checked: Nanos,
}

impl Interface {
    /// Follows the link of an open interface, and tries to open one that has vanished.
    fn check(&mut self, now: Nanos, config: &TapConfig, events: &mut Vec<LinkEvent>) {
        let interval = match self.open {
            Some(_) => LINK_CHECK_INTERVAL,
            None => REOPEN_INTERVAL,
        };
        // A range, because the clock may be set back.
        if (self.checked..self.checked + interval).contains(&now) {
            return;
        }
        self.checked = now;
        if self.open.is_none() {
            self.reopen(config, events);
        }
        self.follow_link(events);
    }

    fn reopen(&mut self, config: &TapConfig, events: &mut Vec<LinkEvent>) {
        let interface = self.name.clone();
        match Open::new(&interface, config, events) {
            Ok(reopened) => {
                self.open = Some(reopened);
                events.push(LinkEvent::Returned { interface });
            }
            Err(TapError::Permission(_))
                if nix::net::if_::if_nametoindex(interface.as_str()).is_ok() =>
            {
                events.push(LinkEvent::Forbidden { interface });
            }
            Err(_) => {}
        }
    }

    fn follow_link(&mut self, events: &mut Vec<LinkEvent>) {
        if let Some(open) = &mut self.open
            && let Some(is_up) = libpcap::is_link_up(&open.capture, &self.name)
            && is_up != open.is_up
        {
            open.is_up = is_up;
            let interface = self.name.clone();
            events.push(if is_up {
                LinkEvent::Up { interface }
            } else {
                LinkEvent::Down { interface }
            });
        }
    }
}

/// Stamp, serial number, link type, missing bytes and data.
type Held = Reverse<(Nanos, u64, u16, u32, Vec<u8>)>;

pub struct Tap {
    config: TapConfig,
    interfaces: Vec<Interface>,
    held: BinaryHeap<Held>,
    held_bytes: usize,
    spare: Vec<Vec<u8>>,
    serial: u64,
    drops: Drops,
    link_events: Vec<LinkEvent>,
}

impl Tap {
    pub fn open(names: &[String], config: TapConfig) -> Result<Self, TapError> {
        let mut link_events = Vec::new();
        let open = |name: &String| {
            Ok(Interface {
                name: name.clone(),
                open: Some(Open::new(name, &config, &mut link_events)?),
                checked: 0,
            })
        };
        let interfaces = names.iter().map(open).collect::<Result<_, _>>()?;
        Ok(Self {
            config,
            interfaces,
            held: BinaryHeap::new(),
            held_bytes: 0,
            spare: Vec::new(),
            serial: 0,
            drops: Drops::default(),
            link_events,
        })
    }

    /// Gives a burst of packets to `each`, or waits briefly for some. `now` is the time of day.
    /// Returns the time up to which every packet has been given.
    pub fn poll(&mut self, now: Nanos, mut each: impl FnMut(&Packet<'_>)) -> Nanos {
        let mut complete_until = now - SETTLED;
        let mut is_idle = true;
        let merges = self.interfaces.len() > 1;

        for index in 0..self.interfaces.len() {
            self.interfaces[index].check(now, &self.config, &mut self.link_events);
            let Self {
                interfaces,
                held,
                held_bytes,
                spare,
                serial,
                ..
            } = self;
            let Some(Open { capture, link, .. }) = &mut interfaces[index].open else {
                continue;
            };
            let mut latest = complete_until;
            let taken = capture.dispatch(Some(BURST), |packet| {
                // With nanosecond precision, that is what `tv_usec` holds. The fields are narrower on some systems.
                #[allow(clippy::useless_conversion)]
                let time = Nanos::from(packet.header.ts.tv_sec) * SECOND
                    + Nanos::from(packet.header.ts.tv_usec);
                let missing = packet.header.len.saturating_sub(packet.header.caplen);
                latest = time;
                if merges {
                    let mut data = spare.pop().unwrap_or_default();
                    packet.data.clone_into(&mut data);
                    *serial += 1;
                    *held_bytes += data.capacity() + size_of::<Held>();
                    held.push(Reverse((time, *serial, *link, missing, data)));
                } else {
                    each(&Packet {
                        time,
                        link: *link,
                        data: packet.data,
                        missing,
                    });
                }
            });
            match taken {
                Ok(0) | Err(pcap::Error::TimeoutExpired) => {}
                Ok(_) => {
                    complete_until = complete_until.min(latest);
                    is_idle = false;
                }
                Err(cause) => self.lose(index, cause.to_string()),
            }
        }
        self.release(complete_until, each);
        if is_idle {
            self.wait();
        }
        complete_until
    }

    /// Waits briefly, or until an interface has packets.
    fn wait(&self) {
        let mut descriptors = Vec::new();
        let mut timeout_ms = self.config.delay_ms;
        for interface in &self.interfaces {
            let Some(Open { capture, .. }) = &interface.open else {
                continue;
            };
            if let Some(fd) = libpcap::selectable_fd(capture) {
                descriptors.push(PollFd::new(fd, PollFlags::POLLIN));
            }
            if let Some(required) = libpcap::required_timeout_ms(capture) {
                timeout_ms = timeout_ms.min(required);
            }
        }
        // A signal or a failure only ends the wait early. The next dispatch reports what matters.
        let _ = poll(&mut descriptors, timeout_ms);
    }

    /// Gives out the packets that wait to be merged, up to a time.
    pub fn release(&mut self, until: Nanos, mut each: impl FnMut(&Packet<'_>)) {
        while self
            .held
            .peek()
            .is_some_and(|oldest| oldest.0.0 <= until || self.held_bytes > MAX_HELD_BYTES)
            && let Some(Reverse((time, _, link, missing, data))) = self.held.pop()
        {
            each(&Packet {
                time,
                link,
                data: &data,
                missing,
            });
            self.held_bytes -= data.capacity() + size_of::<Held>();
            if self.spare.len() < MAX_SPARES && data.capacity() <= MAX_SPARE_BYTES {
                self.spare.push(data);
            }
        }
    }

    pub fn drops(&mut self) -> Drops {
        for interface in &mut self.interfaces {
            if let Some(open) = &mut interface.open {
                open.count_drops(&mut self.drops);
            }
        }
        self.drops
    }

    /// Whether every interface is open, and its link up.
    pub fn is_whole(&self) -> bool {
        self.interfaces
            .iter()
            .all(|interface| interface.open.as_ref().is_some_and(|open| open.is_up))
    }

    pub fn poll_link_event(&mut self) -> Option<LinkEvent> {
        (!self.link_events.is_empty()).then(|| self.link_events.remove(0))
    }

    fn lose(&mut self, index: usize, cause: String) {
        self.drops();
        self.interfaces[index].open = None;
        self.link_events.push(LinkEvent::Vanished {
            interface: self.interfaces[index].name.clone(),
            cause,
        });
    }
}
