//! Groups inputs by the identity in their dnstap frames. A file with several senders is split into temporary copies.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufWriter};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use dnsvane_capture::Packet;
use dnsvane_capture::logs::{DNSTAP_LINK, dnstap::Stamper};
use dnsvane_capture::source::Ended;
use tempfile::NamedTempFile;

use super::Input;
use super::bytes::ByteSource;
use super::order::PcapngWriter;

const MAX_SENSORS: usize = 256;
const MAX_NAME_BYTES: usize = 64;

/// The name of the sensor for an identity, which is hostile text. `None` if nothing of it can be used.
pub(crate) fn sensor_name(identity: &[u8]) -> Option<String> {
    let start = identity.iter().position(u8::is_ascii_alphanumeric)?;
    let allowed = |&byte: &u8| {
        if byte.is_ascii_alphanumeric() || b"._".contains(&byte) {
            char::from(byte)
        } else {
            '-'
        }
    };
    Some(
        identity[start..]
            .iter()
            .take(MAX_NAME_BYTES)
            .map(allowed)
            .collect(),
    )
}

/// The inputs of each sensor. What has no identity goes to `default`.
pub(crate) fn by_sensor(
    inputs: Vec<Input>,
    default: &str,
    scratch: &Path,
) -> Result<BTreeMap<String, Vec<Input>>> {
    let mut groups = BTreeMap::<String, Vec<Input>>::new();
    for mut input in inputs {
        let cannot_copy = format!(
            "cannot copy {} to {}; set TMPDIR",
            input.name,
            scratch.display()
        );
        let mut sensors = BTreeSet::new();
        if input.is_log {
            input.source.spool(scratch).context(cannot_copy.clone())?;
            read_by_sensor(&input, default, |sensor, _| {
                sensors.insert(sensor.to_owned());
                sensors.len() <= MAX_SENSORS
            });
        }
        ensure!(
            sensors.len() <= MAX_SENSORS,
            "{} names over {MAX_SENSORS} senders; read it without --sensor-from-identity",
            input.name
        );

        if sensors.len() > 1 {
            for (sensor, part) in split(&input, sensors, default, scratch).context(cannot_copy)? {
                groups.entry(sensor).or_default().push(part);
            }
        } else {
            let sensor = sensors.pop_first().unwrap_or(default.into());
            groups.entry(sensor).or_default().push(input);
        }
    }
    Ok(groups)
}

/// A damaged frame goes with the frame before it.
fn read_by_sensor(
    input: &Input,
    default: &str,
    mut each: impl FnMut(&str, &Packet<'_>) -> bool,
) -> Option<Ended> {
    let (mut stamper, mut sensor) = (Stamper::default(), None);
    input.read_ahead(|packet| {
        if packet.link == DNSTAP_LINK && stamper.read(packet.data) {
            sensor = sensor_name(stamper.identity());
        }
        each(sensor.as_deref().unwrap_or(default), packet)
    })
}

fn split(
    input: &Input,
    sensors: BTreeSet<String>,
    default: &str,
    scratch: &Path,
) -> Result<Vec<(String, Input)>> {
    let mut writers = BTreeMap::new();
    for sensor in sensors {
        writers.insert(
            sensor,
            PcapngWriter::new(BufWriter::new(NamedTempFile::new_in(scratch)?))?,
        );
    }
    let mut outcome = Ok(());
    let ended = read_by_sensor(input, default, |sensor, packet| {
        // A file that grows meanwhile may bring a new sender, whose frames the next read will find.
        outcome = writers
            .get_mut(sensor)
            .map_or(Ok(()), |writer| writer.write(packet));
        outcome.is_ok()
    });
    outcome?;

    let mut damage = ended.and_then(|ended| ended.error);
    let mut parts = Vec::new();
    for (sensor, writer) in writers {
        let file = writer
            .out
            .into_inner()
            .map_err(io::IntoInnerError::into_error)?;
        let mut part = Input::of(
            input.name.clone(),
            ByteSource::Spooled(file.into_temp_path().into()),
        )?;
        part.damage = damage.take().map(Into::into);
        parts.push((sensor, part));
    }
    Ok(parts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_identity_makes_a_valid_sensor_or_none() {
        assert_eq!(
            sensor_name(b"ns1.example.org").as_deref(),
            Some("ns1.example.org")
        );
        assert_eq!(sensor_name(b"../a b/\x1b[0m").as_deref(), Some("a-b---0m"));
        assert_eq!(sensor_name(&[b'x'; 100]).map(|name| name.len()), Some(64));
        assert_eq!(sensor_name(b"-"), None);
    }
}
