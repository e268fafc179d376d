//! Parquet's bit-packed encodings.

fn varint(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

fn zigzag(value: i64, out: &mut Vec<u8>) {
    varint((value << 1 ^ value >> 63) as u64, out);
}

/// Appends one bit for each flag, which is 0 or 1.
pub(super) fn bits(flags: &[u8], out: &mut Vec<u8>) {
    let (eights, rest) = flags.as_chunks::<8>();
    // The product gathers the low bit of each byte into the top byte.
    out.extend(
        eights.iter().map(|eight| {
            (u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
        }),
    );
    if !rest.is_empty() {
        out.push(rest.iter().rev().fold(0, |byte, flag| byte << 1 | flag));
    }
}

/// Appends the definition levels of an optional column, after their length.
pub(super) fn levels(flags: &[u8], present: usize, out: &mut Vec<u8>) {
    let (rows, start) = (flags.len(), out.len());
    out.extend([0; 4]);
    if present == rows || present == 0 {
        varint((rows as u64) << 1, out);
        out.push(u8::from(present > 0));
    } else {
        varint((rows.div_ceil(8) as u64) << 1 | 1, out);
        bits(flags, out);
    }
    let length = (out.len() - start - 4) as u32;
    out[start..start + 4].copy_from_slice(&length.to_le_bytes());
}

/// Appends indices into a dictionary of `entries`. Widths divide or fill bytes, which is quick and suits zstd.
pub(super) fn indices(indices: &[u32], entries: u32, out: &mut Vec<u8>) {
    fn narrow<const PER_BYTE: usize>(indices: &[u32], out: &mut Vec<u8>) {
        let byte = |group: &[u32]| {
            group
                .iter()
                .rev()
                .fold(0, |byte, &index| byte << (8 / PER_BYTE) | index) as u8
        };
        let (groups, rest) = indices.as_chunks::<PER_BYTE>();
        out.extend(groups.iter().map(|group| byte(group)));
        out.extend((!rest.is_empty()).then(|| byte(rest)));
    }
    fn wide<const BYTES: usize>(indices: &[u32], out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + BYTES * indices.len(), 0);
        for (bytes, index) in out[start..]
            .as_chunks_mut::<BYTES>()
            .0
            .iter_mut()
            .zip(indices)
        {
            bytes.copy_from_slice(&index.to_le_bytes()[..BYTES]);
        }
    }
    if entries <= 1 {
        out.push(1);
        varint((indices.len() as u64) << 1, out);
        return out.push(0);
    }
    type Pack = fn(&[u32], &mut Vec<u8>);
    let (width, pack): (usize, Pack) = match entries {
        ..=2 => (1, narrow::<8>),
        3..=4 => (2, narrow::<4>),
        5..=16 => (4, narrow::<2>),
        17..=256 => (8, narrow::<1>),
        257..=65_536 => (16, wide::<2>),
        _ => (24, wide::<3>),
    };
    let groups = indices.len().div_ceil(8);
    out.push(width as u8);
    varint((groups as u64) << 1 | 1, out);
    let end = out.len() + groups * width;
    pack(indices, out);
    out.resize(end, 0);
}

/// Appends `values` as DELTA_BINARY_PACKED.
pub(super) fn deltas(values: &[i64], out: &mut Vec<u8>) {
    const BLOCK: usize = 128;
    const MINIBLOCK: usize = 32;
    [BLOCK, BLOCK / MINIBLOCK, values.len()]
        .into_iter()
        .for_each(|field| varint(field as u64, out));
    zigzag(values.first().copied().unwrap_or(0), out);
    for (before, after) in values
        .chunks(BLOCK)
        .zip(values.get(1..).unwrap_or_default().chunks(BLOCK))
    {
        let mut deltas = [0_i64; BLOCK];
        deltas
            .iter_mut()
            .zip(before.iter().zip(after))
            .for_each(|(delta, (from, to))| *delta = to.wrapping_sub(*from));
        let least = deltas[..after.len()].iter().copied().min().unwrap_or(0);
        deltas[..after.len()]
            .iter_mut()
            .for_each(|delta| *delta = delta.wrapping_sub(least));
        zigzag(least, out);
        let miniblocks = deltas.as_chunks::<MINIBLOCK>().0;
        let width = |miniblock: &[i64; MINIBLOCK]| {
            64 - miniblock
                .iter()
                .fold(0, |all, delta| all | delta)
                .leading_zeros()
        };
        let widths: [u32; BLOCK / MINIBLOCK] =
            std::array::from_fn(|index| width(&miniblocks[index]));
        out.extend(widths.map(|width| width as u8));
        for (miniblock, width) in miniblocks
            .iter()
            .zip(widths)
            .filter(|(_, width)| *width > 0)
        {
            let (mut word, mut filled) = (0_u64, 0);
            for &delta in miniblock {
                word |= (delta as u64) << filled;
                filled += width;
                if filled >= 64 {
                    out.extend_from_slice(&word.to_le_bytes());
                    filled -= 64;
                    word = (delta as u64).checked_shr(width - filled).unwrap_or(0);
                }
            }
            out.extend_from_slice(&word.to_le_bytes()[..filled as usize / 8]);
        }
    }
}
