//! Parquet's bit-packed encodings.

/// DELTA_BINARY_PACKED stores differences in blocks of this many.
pub(super) const DELTA_BLOCK: usize = 128;
const MINIBLOCK: usize = 32;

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

/// Appends a run of one value of up to eight bits.
pub(super) fn run(count: usize, value: u8, out: &mut Vec<u8>) {
    varint((count as u64) << 1, out);
    out.push(value);
}

/// Says that `count` values follow, packed in groups of eight.
pub(super) fn packed_header(count: usize, out: &mut Vec<u8>) {
    varint((count.div_ceil(8) as u64) << 1 | 1, out);
}

/// The bits for an index into a dictionary of `entries`. Widths divide or fill bytes, which is quick and suits zstd.
pub(super) fn width_for(entries: u32) -> usize {
    match entries {
        ..=2 => 1,
        3..=4 => 2,
        5..=16 => 4,
        17..=256 => 8,
        257..=65_536 => 16,
        _ => 24,
    }
}

/// Appends numbers that are below `limit`, in the width for that.
pub(super) fn numbers<T: Copy + Into<u32>>(numbers: &[T], limit: u32, out: &mut Vec<u8>) {
    if limit <= 1 {
        return run(numbers.len(), 0, out);
    }
    packed_header(numbers.len(), out);
    let (start, width) = (out.len(), width_for(limit));
    out.resize(start + numbers.len().div_ceil(8) * width, 0);
    let out = &mut out[start..];
    match width {
        1 => narrow::<8, T>(numbers, out),
        2 => narrow::<4, T>(numbers, out),
        4 => narrow::<2, T>(numbers, out),
        8 => narrow::<1, T>(numbers, out),
        16 => wide::<2, T>(numbers, out),
        _ => wide::<3, T>(numbers, out),
    }
}

fn narrow<const PER_BYTE: usize, T: Copy + Into<u32>>(numbers: &[T], out: &mut [u8]) {
    let pack = |group: &[T]| {
        let add = |byte: u32, &number: &T| byte << (8 / PER_BYTE) | number.into();
        group.iter().rev().fold(0, add) as u8
    };
    let (groups, rest) = numbers.as_chunks::<PER_BYTE>();
    for (byte, group) in out.iter_mut().zip(groups) {
        *byte = pack(group);
    }
    if !rest.is_empty() {
        out[groups.len()] = pack(rest);
    }
}

fn wide<const BYTES: usize, T: Copy + Into<u32>>(numbers: &[T], out: &mut [u8]) {
    for (bytes, &number) in out.as_chunks_mut::<BYTES>().0.iter_mut().zip(numbers) {
        bytes.copy_from_slice(&number.into().to_le_bytes()[..BYTES]);
    }
}

/// Starts `count` values in DELTA_BINARY_PACKED.
pub(super) fn delta_header(count: usize, first: i64, out: &mut Vec<u8>) {
    for field in [DELTA_BLOCK, DELTA_BLOCK / MINIBLOCK, count] {
        varint(field as u64, out);
    }
    zigzag(first, out);
}

/// Appends the differences between `values`, of which there is one more than a block holds, or fewer at the end.
pub(super) fn delta_block(values: &[i64], out: &mut Vec<u8>) {
    let mut deltas = [0_i64; DELTA_BLOCK];
    let (mut least, mut varies) = (i64::MAX, 0);
    for (delta, pair) in deltas.iter_mut().zip(values.windows(2)) {
        *delta = pair[1].wrapping_sub(pair[0]);
        varies |= *delta;
    }
    if varies == 0 {
        return out.extend([0; 1 + DELTA_BLOCK / MINIBLOCK]);
    }

    let used = &mut deltas[..values.len() - 1];
    used.iter().for_each(|&delta| least = least.min(delta));
    used.iter_mut()
        .for_each(|delta| *delta = delta.wrapping_sub(least));
    zigzag(least, out);

    let miniblocks = deltas.as_chunks::<MINIBLOCK>().0;
    let width = |miniblock: &[i64; MINIBLOCK]| {
        64 - miniblock
            .iter()
            .fold(0, |all, delta| all | delta)
            .leading_zeros()
    };
    let widths: [u32; DELTA_BLOCK / MINIBLOCK] =
        std::array::from_fn(|index| width(&miniblocks[index]));
    out.extend(widths.map(|width| width as u8));
    for (miniblock, width) in miniblocks.iter().zip(widths) {
        pack_miniblock(miniblock, width, out);
    }
}

fn pack_miniblock(miniblock: &[i64; MINIBLOCK], width: u32, out: &mut Vec<u8>) {
    // A word is stored after each value, whether or not it is full, so that no branch depends on the width.
    let mut bytes = [0; 8 * MINIBLOCK + 16];
    let (mut word, mut filled, mut end) = (0_u64, 0, 0);
    let mut add = |bits: u64, width: u32| {
        word |= bits << filled;
        filled += width;
        bytes[end..end + 8].copy_from_slice(&word.to_le_bytes());
        end += filled as usize / 8;
        word >>= filled & !7;
        filled &= 7;
    };
    match width {
        0 => return,
        1..=56 => miniblock.iter().for_each(|&delta| add(delta as u64, width)),
        _ => miniblock.iter().for_each(|&delta| {
            add(u64::from(delta as u32), 32);
            add(delta as u64 >> 32, width - 32);
        }),
    }
    out.extend_from_slice(&bytes[..MINIBLOCK / 8 * width as usize]);
}
