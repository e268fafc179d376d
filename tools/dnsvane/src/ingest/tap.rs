//! Opening interfaces, and giving up the privileges that it took.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use dnsvane_capture::source::{Filter, LinkEvent, Tap, TapConfig, TapError, interfaces};
use nix::unistd::{self, User};

use crate::options::{TapArgs, Usage};
use crate::terminal::{self, Grid};

pub(crate) fn open(
    args: &TapArgs,
    ports: Vec<u16>,
    vxlan_ports: Vec<u16>,
    delay_ms: u16,
) -> Result<Tap> {
    if args.interfaces.is_empty() {
        let mut grid = Grid::new("<<");
        interfaces()
            .into_iter()
            .for_each(|(name, addresses)| grid.row([name, terminal::some_of(addresses.iter(), 2)]));
        terminal::out(
            grid.lines()
                .map(|line| terminal::inert(line.trim_end()) + "\n")
                .collect::<String>()
                .as_bytes(),
        )?;
        return Err(Usage("name one of these interfaces with -i".into()).into());
    }
    let mut names = args.interfaces.clone();
    names.sort();
    names.dedup();
    let has_any = names.iter().any(|name| name == "any");
    if has_any && names.len() > 1 {
        return Err(Usage(
            "`any` already includes every interface, whose packets would count twice".into(),
        )
        .into());
    }
    let filter = args.filter.clone().map_or(
        Filter::Dns {
            ports,
            vxlan_ports,
            tunnels: args.tunnels,
        },
        Filter::Given,
    );
    let config = TapConfig {
        filter,
        buffer_bytes: args.buffer,
        promiscuous: !args.no_promiscuous,
        delay_ms,
    };
    let tap = Tap::open(&names, config).map_err(with_advice)?;
    if has_any && !args.no_promiscuous {
        terminal::note(format_args!(
            "`any` is never promiscuous; to capture from a mirror port, name its interface with -i"
        ));
    }
    Ok(tap)
}

fn with_advice(error: TapError) -> anyhow::Error {
    match &error {
        TapError::Down(name) => anyhow!("{error}; bring it up with: sudo ip link set {name} up"),
        TapError::Permission(_) => {
            let program = std::env::current_exe().unwrap_or("dnsvane".into());
            anyhow!(
                "{error}; run as root, or allow it once with: sudo setcap cap_net_raw=ep {}",
                program.display()
            )
        }
        TapError::Open(..) => {
            anyhow!(
                "{error}; the interfaces are {}",
                terminal::some_of(interfaces().iter().map(|(name, _)| name), 20)
            )
        }
        TapError::Filter(..) => Usage(format!("{error}; see `man pcap-filter`")).into(),
    }
}

pub(crate) fn describe(event: &LinkEvent) -> String {
    match event {
        LinkEvent::Vanished { interface, cause } => {
            format!("{interface} is gone ({cause}); it will be opened again when it returns")
        }
        LinkEvent::Returned { interface } => format!("{interface} is back"),
        LinkEvent::Down { interface } => {
            format!("{interface} is down or has no carrier; capture will resume when it is up")
        }
        LinkEvent::Up { interface } => format!("{interface} is up again"),
        LinkEvent::Warning { interface, text } => {
            format!("libpcap warns about {interface}: {text}; capture goes on")
        }
        LinkEvent::Forbidden { interface } => {
            format!(
                "{interface} is back, but --user gave up the right to open it; start again, or run with CAP_NET_RAW instead of as root"
            )
        }
    }
}

/// Looks the user up, and gives them the output folder if it has to be made.
pub(crate) fn prepare_user(name: Option<&str>, output: Option<&Path>) -> Result<Option<User>> {
    let Some(name) = name else { return Ok(None) };
    let user = User::from_name(name).ok().flatten();
    let user = user.ok_or_else(|| {
        Usage(format!(
            "there is no user {name}; make one with `useradd --system {name}`"
        ))
    })?;
    if let Some(folder) = output.filter(|folder| !folder.exists()) {
        // Folders above it must stay open to the user.
        folder
            .parent()
            .map_or(Ok(()), std::fs::create_dir_all)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        dnsvane_tables::create_private_folder(folder)?;
        let owned =
            std::os::unix::fs::chown(folder, Some(user.uid.as_raw()), Some(user.gid.as_raw()));
        owned.with_context(|| {
            format!(
                "cannot give {} to {name}; --user needs root",
                folder.display()
            )
        })?;
    }
    Ok(Some(user))
}

pub(crate) fn become_user(user: Option<User>) -> Result<()> {
    let Some(user) = user.filter(|user| user.uid != unistd::geteuid()) else {
        return Ok(());
    };
    let changed = unistd::setgroups(&[user.gid])
        .and_then(|()| unistd::setgid(user.gid))
        .and_then(|()| unistd::setuid(user.uid));
    changed.with_context(|| format!("cannot become {}; --user needs root", user.name))
}
