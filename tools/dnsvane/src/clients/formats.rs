//! Hosts files, dnsmasq's leases, and tables with a separator, of which Kea's leases are one.

use std::collections::HashMap;
use std::net::IpAddr;

use anyhow::{Result, ensure};

/// Titles of columns, in lower case and without punctuation. The first that a table has is used.
const ADDRESS_TITLES: [&str; 10] = [
    "ipaddress",
    "ip",
    "ipaddr",
    "ipv4address",
    "ipv4",
    "ipv6address",
    "ipv6",
    "address",
    "addr",
    "client",
];
const NAME_TITLES: [&str; 9] = [
    "hostname",
    "name",
    "clientname",
    "devicename",
    "computername",
    "host",
    "fqdn",
    "device",
    "label",
];
/// So many lines are looked at to tell the format.
const GLANCE_LINES: usize = 50;

#[derive(Default)]
pub(super) struct Listing {
    pub(super) names: HashMap<IpAddr, String>,
    /// Lines that were understood, whether or not they gave a name.
    pub(super) read_lines: usize,
    pub(super) unread_lines: Vec<usize>,
}

impl Listing {
    /// An address keeps its first name, as in a hosts file.
    fn add(&mut self, line: usize, address: IpAddr, name: &str) -> Result<()> {
        ensure!(
            !name.contains(char::REPLACEMENT_CHARACTER),
            "the name on line {line} is not UTF-8; save the file as UTF-8"
        );
        self.read_lines += 1;
        let name = name.trim_end_matches('.');
        // Lists of blocked names give them all the unspecified address.
        if !name.is_empty() && !address.is_unspecified() {
            self.names.entry(address).or_insert_with(|| name.into());
        }
        Ok(())
    }

    /// A later lease takes the place of an earlier one, even if it has no name.
    fn add_lease(&mut self, line: usize, address: IpAddr, name: &str) -> Result<()> {
        self.names.remove(&address);
        self.add(line, address, name)
    }
}

pub(super) fn parse(text: &str) -> Result<Listing> {
    let lines = text.lines().map(str::trim);
    let glance: Vec<_> = lines
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .take(GLANCE_LINES)
        .collect();

    // The format is the one in which the most lines show an address beside something else.
    let in_table = |separator: char| {
        let is_row = |line: &&&str| {
            let mut cells = line
                .split(separator)
                .map(|cell| cell.trim().trim_matches('"'));
            line.contains(separator)
                && (is_header(line, separator) || cells.any(|cell| address(cell).is_some()))
        };
        glance.iter().filter(is_row).count()
    };
    let in_words = glance
        .iter()
        .filter(|line| !matches!(Line::of(line), Line::Unread))
        .count();
    let best = ['\t', '|', ';', ','].map(|separator| (in_table(separator), separator));
    match best.into_iter().max_by_key(|best| best.0) {
        Some((rows, separator)) if rows > in_words => parse_table(text, separator),
        Some((rows @ 1.., separator)) if rows == in_words && separator != '\t' => {
            parse_table(text, separator)
        }
        _ => parse_words(text),
    }
}

/// It may have a zone, as in `fe80::1%eth0`.
fn address(text: &str) -> Option<IpAddr> {
    let bare = text.split('%').next()?;
    bare.parse()
        .ok()
        .map(|address: IpAddr| address.to_canonical())
}

/// A line of a hosts file or of dnsmasq's leases.
enum Line<'a> {
    Host(IpAddr, &'a str),
    Lease(IpAddr, &'a str),
    /// dnsmasq's own identity, or a note on a lease.
    Remark,
    Blank,
    Unread,
}

impl<'a> Line<'a> {
    fn of(line: &'a str) -> Self {
        let mut words = line
            .split('#')
            .next()
            .unwrap_or_default()
            .split_whitespace();
        let words: [&str; 4] = std::array::from_fn(|_| words.next().unwrap_or_default());
        match (words, address(words[0]), address(words[2])) {
            (["", ..], ..) => Self::Blank,
            (["duid" | "vendorclass" | "agent-info", ..], ..) => Self::Remark,
            ([_, name, ..], Some(address), _) if name.contains(char::is_alphanumeric) => {
                Self::Host(address, name)
            }
            ([expiry, _, _, name], _, Some(address))
                if expiry.parse::<u64>().is_ok() && !name.is_empty() =>
            {
                Self::Lease(address, if name == "*" { "" } else { name })
            }
            _ => Self::Unread,
        }
    }
}

fn parse_words(text: &str) -> Result<Listing> {
    let mut listing = Listing::default();
    for (line, number) in text.lines().zip(1..) {
        match Line::of(line) {
            Line::Host(address, name) => listing.add(number, address, name)?,
            Line::Lease(address, name) => listing.add_lease(number, address, name)?,
            Line::Remark | Line::Blank => {}
            Line::Unread => listing.unread_lines.push(number),
        }
    }
    Ok(listing)
}

/// Where a table has its columns.
#[derive(Clone, Copy)]
struct Header {
    address: usize,
    name: usize,
    /// Kea's `valid_lifetime` and `state`.
    lease: Option<(usize, Option<usize>)>,
}

impl Header {
    fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Option<Self> {
        let titles: Vec<String> = cells.map(plain).collect();
        let find = |wanted: &[&str]| {
            wanted
                .iter()
                .find_map(|wanted| titles.iter().position(|title| title == wanted))
        };
        Some(Self {
            address: find(&ADDRESS_TITLES)?,
            name: find(&NAME_TITLES)?,
            lease: find(&["validlifetime"]).map(|lifetime| (lifetime, find(&["state"]))),
        })
    }
}

fn plain(title: &str) -> String {
    title
        .to_lowercase()
        .replace(|char: char| !char.is_alphanumeric(), "")
}

fn is_header(line: &str, separator: char) -> bool {
    Header::of(line.split(separator)).is_some()
}

fn parse_table(text: &str, separator: char) -> Result<Listing> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator as u8)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let (mut listing, mut header) = (Listing::default(), None::<Header>);
    for record in reader.records() {
        let record = record?;
        let line = record
            .position()
            .map_or(0, |position| position.line() as usize);
        // A quote after a space opens no quoted cell, and so is still there.
        let cells: Vec<&str> = record
            .iter()
            .map(|cell| cell.trim().trim_matches('"').trim())
            .collect();
        let cell = |at: usize| cells.get(at).copied().unwrap_or_default();
        let first_address = cells
            .iter()
            .enumerate()
            .find_map(|(at, cell)| Some((at, address(cell)?)));

        if first_address.is_none()
            && let Some(found) = Header::of(cells.iter().copied())
        {
            // What stands above the first header is a title.
            if header.replace(found).is_none() && listing.read_lines == 0 {
                listing.unread_lines.clear();
            }
            continue;
        }
        if cell(0).starts_with('#') || cells.iter().all(|cell| cell.is_empty()) {
            continue;
        }

        ensure!(
            header.is_some()
                || !cells
                    .iter()
                    .any(|cell| ADDRESS_TITLES.contains(&&*plain(cell)))
                || first_address.is_some(),
            "the header on line {line} has no column of names; call that column `name`"
        );

        let columns = header.or_else(|| {
            Some(Header {
                address: first_address?.0,
                name: usize::from(first_address?.0 == 0),
                lease: None,
            })
        });
        let entry = columns.and_then(|columns| {
            Some((
                address(cell(columns.address))?,
                *cells.get(columns.name)?,
                columns.lease,
            ))
        });
        ensure!(
            header.is_some() || entry.is_none() || cells.iter().skip(2).all(|cell| cell.is_empty()),
            "line {line} has more than two columns; add a header that calls one `address` and one `name`"
        );
        match entry {
            None => listing.unread_lines.push(line),
            Some((address, name, None)) => listing.add(line, address, name)?,
            Some((address, name, Some((lifetime, state)))) => {
                // Kea appends a row when a lease is deleted, declined, reclaimed or released.
                let number = |at: usize| cell(at).parse::<f64>().ok();
                let is_over = number(lifetime) == Some(0.0)
                    || state
                        .and_then(number)
                        .is_some_and(|state| (1.0..=3.0).contains(&state));
                let name = name.replace("&#x2c", ",");
                listing.add_lease(line, address, if is_over { "" } else { &name })?;
            }
        }
    }
    Ok(listing)
}

#[cfg(test)]
mod tests {
    /// Each entry as `address=name`, and then the lines that were not understood.
    fn parsed(text: &str) -> String {
        let listing = super::parse(text).unwrap();
        let mut names: Vec<_> = listing
            .names
            .iter()
            .map(|(address, name)| format!("{address}={name}"))
            .collect();
        names.sort();
        format!("{} {:?}", names.join(" "), listing.unread_lines)
    }

    #[test]
    fn a_hosts_file_gives_each_address_its_first_name() {
        let text = "# a, b\n10.0.0.1\tnas.lan nas # x\n10.0.0.1 other\n0.0.0.0 ads\nFE80::1%lo0 gate\n10.0.0.2\n";
        assert_eq!(parsed(text), "10.0.0.1=nas.lan fe80::1=gate [6]");
        assert_eq!(parsed("10.0.0.1\tnas\talias\n"), "10.0.0.1=nas []");
    }

    #[test]
    fn dnsmasq_leases_of_both_families_are_read() {
        let text = "1767225600 02:00:00:00:00:01 10.0.0.1 phone 01:02\n0 02:00:00:00:00:02 10.0.0.2 * *\n\
                    duid 00:01:00:01\n1767225600 77 2001:db8::5 laptop 00:04\n";
        assert_eq!(parsed(text), "10.0.0.1=phone 2001:db8::5=laptop []");
    }

    #[test]
    fn the_last_row_of_a_kea_lease_counts() {
        let text = "address,hwaddr,valid_lifetime,hostname,state\n10.0.0.1,a,60,old,0\n10.0.0.1,b,60,new&#x2cer.lan.,0\n\
                    10.0.0.2,c,60,gone,0\n10.0.0.2,c,0,gone,0\n10.0.0.3,d,60,reclaimed,2\n";
        assert_eq!(parsed(text), "10.0.0.1=new,er.lan []");
    }

    #[test]
    fn a_table_needs_a_header_only_beyond_two_columns() {
        let text = "Devices\n\nRoom;Host name;IP address\n1;\"a;b\";10.0.0.1\n;;\n2;c;10.0.0.300\n";
        assert_eq!(parsed(text), "10.0.0.1=a;b [6]");
        assert_eq!(
            parsed("front desk,10.0.0.1\n10.0.0.2 , b\n"),
            "10.0.0.1=front desk 10.0.0.2=b []"
        );
        assert!(super::parse("address,room\n10.0.0.1,7\n").is_err());
        assert!(super::parse("10.0.0.1,02:00:00:00:00:01,a\n").is_err());
    }
}
