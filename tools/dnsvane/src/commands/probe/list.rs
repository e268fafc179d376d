//! The names to probe, from the command line and from a file, however that was saved.

use std::collections::HashSet;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use dnsvane_capture::dns::Type;

use super::ProbeArgs;
use crate::options::Usage;
use crate::options::names;

const MAX_FILE_BYTES: u64 = 16 << 20;

/// Each name in wire form, with its type. Repeats are dropped.
pub(super) fn read(args: &ProbeArgs) -> Result<Vec<(Vec<u8>, Type)>> {
    let typed = |name: &String| {
        names::to_wire(name).map_err(|why| Usage(format!("\"{name}\" is not a domain name: {why}")))
    };
    let mut list = args
        .names
        .iter()
        .map(|name| Ok((typed(name)?, args.rtype)))
        .collect::<Result<Vec<_>>>()?;
    if let Some(path) = &args.names_from {
        let from_file = load(path).and_then(|bytes| parse(&decode(&bytes)?, args.rtype));
        list.extend(
            from_file.with_context(|| format!("cannot read names from {}", path.display()))?,
        );
        ensure!(
            !list.is_empty(),
            "{} holds no names; put one on each line",
            path.display()
        );
    }
    let mut seen = HashSet::new();
    list.retain(|entry| seen.insert(entry.clone()));
    Ok(list)
}

fn load(path: &Path) -> Result<Vec<u8>> {
    let input: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path)?)
    };
    let mut bytes = Vec::new();
    input.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= MAX_FILE_BYTES,
        "it is larger than 16 MiB, which is more names than can be probed"
    );
    Ok(bytes)
}

/// UTF-8 or UTF-16. Other bytes become U+FFFD, which is an error in a name and harmless in a comment.
fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |word: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(
            &bytes
                .as_chunks()
                .0
                .iter()
                .map(|&pair| word(pair))
                .collect::<Vec<_>>(),
        )
    };
    let zeros = |parity: usize| {
        bytes
            .iter()
            .skip(parity)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
            > bytes.len() / 8
    };
    Ok(match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(anyhow!("it is UTF-32; save it as UTF-8"));
        }
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes),
        _ if zeros(1) => utf16(u16::from_le_bytes),
        _ if zeros(0) => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into(),
    })
}

fn parse(text: &str, default_type: Type) -> Result<Vec<(Vec<u8>, Type)>> {
    let text = text
        .replace("\r\n", "\n")
        .replace(['\u{feff}', '\u{200b}', '\u{1a}'], "");
    let mut list = Vec::new();
    for (line, number) in text.split(['\n', '\r']).zip(1..) {
        // Spreadsheets add quotes and separators. A semicolon before any field starts a comment, as in a zone file.
        let content = line
            .split('#')
            .next()
            .unwrap_or_default()
            .split(" ;")
            .next()
            .unwrap_or_default();
        let is_separator =
            |char: char| char.is_whitespace() || ",;\"'\u{201c}\u{201d}".contains(char);
        let mut fields = content
            .split(is_separator)
            .filter(|field| !field.is_empty());
        let Some(name) = fields
            .next()
            .filter(|_| !content.trim_start().starts_with(';'))
        else {
            continue;
        };
        ensure!(
            !name.contains('\u{fffd}'),
            "line {number} is not UTF-8 or UTF-16, and its code page cannot be guessed; save the file as UTF-8"
        );
        let wire = names::to_wire(name)
            .map_err(|why| anyhow!("line {number}: \"{name}\" is not a domain name: {why}"))?;
        let rtype = fields
            .next()
            .map_or(Some(default_type), Type::parse)
            .filter(|_| fields.next().is_none());
        let advice = || {
            anyhow!(
                "line {number} is \"{}\"; give one name, perhaps followed by a type such as AAAA",
                content.trim()
            )
        };
        list.push((wire, rtype.ok_or_else(advice)?));
    }
    Ok(list)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(bytes: &[u8]) -> Result<Vec<String>> {
        Ok(parse(&decode(bytes)?, Type::A)?
            .iter()
            .map(|(name, rtype)| format!("{} {rtype}", names::to_text(name)))
            .collect())
    }

    #[test]
    fn every_way_of_saving_gives_the_same_names() {
        let text = "# watched\n\n  WWW.Example.com.  # main\n; old\n\"bücher.example\",aaaa,\n";
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
        };
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let forms = [
            text.into(),
            text.replace('\n', "\r").into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
            marked.into(),
        ];
        for form in forms {
            assert_eq!(
                names(&form).unwrap(),
                ["www.example.com A", "xn--bcher-kva.example AAAA"]
            );
        }
    }

    #[test]
    fn what_cannot_be_understood_names_its_line() {
        let error = |bytes: &[u8]| names(bytes).unwrap_err().to_string();
        assert!(error(b"# caf\xe9\nb\xfccher.example").starts_with("line 2 is not UTF-8"));
        assert!(
            error(b"a.example\r\na.example b.example")
                .starts_with("line 2 is \"a.example b.example\"")
        );
        assert!(
            error(b"https://a.example/")
                .starts_with("line 1: \"https://a.example/\" is not a domain name")
        );
    }
}
