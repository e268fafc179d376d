//! Countries and autonomous systems, from the user's MaxMind databases.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use dnsvane_capture::Address;
use dnsvane_tables::Place;
use maxminddb::{PathElement::Key, Reader};

pub(super) struct GeoDatabases(Vec<Reader<Vec<u8>>>);

impl GeoDatabases {
    pub(super) fn open(files: &[PathBuf]) -> Result<Option<Self>> {
        let open = |file: &PathBuf| {
            let advice =
                "give an unpacked .mmdb file, such as GeoLite2-Country.mmdb or GeoLite2-ASN.mmdb";
            Reader::open_readfile(file).map_err(|cause| {
                anyhow!(
                    "cannot read {} as a MaxMind database: {cause}; {advice}",
                    file.display()
                )
            })
        };
        let readers = files.iter().map(open).collect::<Result<Vec<_>>>()?;
        Ok((!readers.is_empty()).then_some(Self(readers)))
    }

    /// Each field comes from the first database that has it.
    pub(super) fn place(&self, address: Address) -> Place {
        let found = || {
            self.0
                .iter()
                .filter_map(|reader| reader.lookup(address.ip()).ok())
        };
        let country = |key| {
            found().find_map(|found| {
                found
                    .decode_path::<&str>(&[Key(key), Key("iso_code")])
                    .ok()?
            })
        };
        let letters = country("country")
            .or_else(|| country("registered_country"))
            .and_then(|code| code.as_bytes().try_into().ok());
        Place {
            country: letters
                .filter(|letters: &[u8; 2]| letters.iter().all(u8::is_ascii_alphanumeric)),
            asn: found()
                .find_map(|found| found.decode_path(&[Key("autonomous_system_number")]).ok()?),
        }
    }
}
