//! Countries and autonomous systems, from the user's databases in MaxMind's file format.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use dnsvane_capture::Address;
use dnsvane_tables::Place;
use maxminddb::PathElement::{self, Key};
use maxminddb::{LookupResult, Reader, WithinOptions};

type Database = Reader<Vec<u8>>;
type Entry<'a> = LookupResult<'a, Vec<u8>>;
/// The keys that lead to a value in an entry.
type Field = &'static [PathElement<'static>];

const MAXMIND_COUNTRY: Field = &[Key("country"), Key("iso_code")];
const MAXMIND_REGISTERED_COUNTRY: Field = &[Key("registered_country"), Key("iso_code")];
const IPINFO_LITE_COUNTRY: Field = &[Key("country_code")];
/// In IPinfo Lite, this holds the country's name instead.
const IPINFO_COUNTRY: Field = &[Key("country")];

const MAXMIND_ASN: Field = &[Key("autonomous_system_number")];
const MAXMIND_ENTERPRISE_ASN: Field = &[Key("traits"), Key("autonomous_system_number")];
/// Text, as in `AS64496`.
const IPINFO_ASN: Field = &[Key("asn")];

const ADVICE: &str = "give an unpacked .mmdb file of countries or AS numbers, such as GeoLite2-Country.mmdb, \
    GeoLite2-ASN.mmdb or ipinfo_lite.mmdb";

pub(super) struct GeoDatabases(Vec<Database>);

impl GeoDatabases {
    pub(super) fn open(files: &[PathBuf]) -> Result<Option<Self>> {
        let databases = files
            .iter()
            .map(|file| open_database(file))
            .collect::<Result<Vec<_>>>()?;
        Ok((!databases.is_empty()).then_some(Self(databases)))
    }

    /// Each field comes from the first database that has it.
    pub(super) fn place(&self, address: Address) -> Place {
        let mut place = Place {
            country: None,
            asn: None,
        };
        let mut registered = None;
        for database in &self.0 {
            let Ok(entry) = database.lookup(address.ip()) else {
                continue;
            };
            place.country = place.country.or_else(|| country(&entry));
            place.asn = place.asn.or_else(|| asn(&entry));
            if place.country.is_none() && registered.is_none() {
                registered = letters(&entry, MAXMIND_REGISTERED_COUNTRY);
            }
        }
        place.country = place.country.or(registered);
        place
    }
}

/// Refuses a database that would leave every column empty.
fn open_database(file: &Path) -> Result<Database> {
    let name = file.display();
    let unreadable = |cause| anyhow!("cannot read {name} as a MaxMind database: {cause}; {ADVICE}");
    let database = Reader::open_readfile(file).map_err(unreadable)?;
    if !places_any_network(&database).map_err(unreadable)? {
        let kind = &database.metadata().database_type;
        bail!(
            "{name}, a database of type {kind:?}, gives neither a country nor an AS number for any of its networks; {ADVICE}"
        );
    }
    Ok(database)
}

fn places_any_network(database: &Database) -> Result<bool, maxminddb::MaxMindDbError> {
    for entry in database.networks(WithinOptions::default())? {
        let entry = entry?;
        let country = country(&entry).or_else(|| letters(&entry, MAXMIND_REGISTERED_COUNTRY));
        if country.is_some() || asn(&entry).is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

fn country(entry: &Entry<'_>) -> Option<[u8; 2]> {
    letters(entry, IPINFO_LITE_COUNTRY)
        .or_else(|| letters(entry, MAXMIND_COUNTRY))
        .or_else(|| letters(entry, IPINFO_COUNTRY))
}

/// The field's value, if that is a country code.
fn letters(entry: &Entry<'_>, field: Field) -> Option<[u8; 2]> {
    let code: [u8; 2] = text(entry, field)?.as_bytes().try_into().ok()?;
    code.iter().all(u8::is_ascii_alphanumeric).then_some(code)
}

fn asn(entry: &Entry<'_>) -> Option<u32> {
    number(entry, MAXMIND_ASN)
        .or_else(|| number(entry, MAXMIND_ENTERPRISE_ASN))
        .or_else(|| text(entry, IPINFO_ASN)?.strip_prefix("AS")?.parse().ok())
}

fn text<'a>(entry: &Entry<'a>, field: Field) -> Option<&'a str> {
    entry.decode_path(field).ok()?
}

fn number(entry: &Entry<'_>, field: Field) -> Option<u32> {
    entry.decode_path(field).ok()?
}
