//! A few values in the V2 encoding of an HDR histogram.
//!
//! The `hdrhistogram` crate walks every bucket up to the largest value, which costs too much when each of a million
//! flows has one value. This writes the same bytes.

use smallvec::SmallVec;

/// Most encodings fit, and then get a vector of just their size.
type Bytes = SmallVec<[u8; 64]>;

const COOKIE: u32 = 0x1c84_9313;
const HEADER_BYTES: usize = 40;
/// With two significant digits, each doubling of the value has 128 buckets.
const BUCKET_BITS: u32 = 7;

/// How often the buckets' width has doubled by this value.
fn doublings(value: u64) -> u32 {
    (value | 255).ilog2() - BUCKET_BITS
}

fn bucket(value: u64) -> i64 {
    i64::from(doublings(value) << BUCKET_BITS) + (value >> doublings(value)) as i64
}

/// A count, or minus the length of a run of empty buckets.
fn push_number(number: i64, out: &mut Bytes) {
    let mut bits = (number << 1 ^ number >> 63) as u64;
    while bits >= 0x80 {
        out.push(bits as u8 | 0x80);
        bits >>= 7;
    }
    out.push(bits as u8);
}

/// `sorted` is not empty.
pub(crate) fn encode(sorted: &[u64], digits: u8) -> Vec<u8> {
    let highest = match sorted.last().map_or(0, |&max| doublings(max)) {
        0 => 2,
        doublings => (256_u64 << doublings) - 1,
    };
    let mut out = Bytes::new();
    // The length is filled in below.
    for word in [COOKIE, 0, 0, digits.into()] {
        out.extend_from_slice(&word.to_be_bytes());
    }
    for word in [1, highest, 1.0_f64.to_bits()] {
        out.extend_from_slice(&word.to_be_bytes());
    }

    let mut next = 0;
    for values in sorted.chunk_by(|&a, &b| bucket(a) == bucket(b)) {
        match bucket(values[0]) - next {
            0 => {}
            1 => push_number(0, &mut out),
            empty => push_number(-empty, &mut out),
        }
        push_number(values.len() as i64, &mut out);
        next = bucket(values[0]) + 1;
    }
    let length = (out.len() - HEADER_BYTES) as u32;
    out[4..8].copy_from_slice(&length.to_be_bytes());
    out.to_vec()
}
