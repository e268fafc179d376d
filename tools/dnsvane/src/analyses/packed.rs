//! The fields of a record that passes through a sorter. They are read back in the order in which they were written.

#[inline]
pub(super) fn put_text(text: &str, out: &mut Vec<u8>) {
    // The longest name, with every byte escaped, has about a thousand characters.
    let text = &text.as_bytes()[..text.floor_char_boundary(u16::MAX.into())];
    out.extend_from_slice(&(text.len() as u16).to_le_bytes());
    out.extend_from_slice(text);
}

pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl<'a> Fields<'a> {
    #[inline]
    pub(super) fn bytes<const N: usize>(&mut self) -> [u8; N] {
        let (bytes, rest) = self.0.split_first_chunk().unwrap_or((&[0; N], &[]));
        self.0 = rest;
        *bytes
    }

    #[inline]
    pub(super) fn text(&mut self) -> &'a str {
        let length = u16::from_le_bytes(self.bytes());
        let (text, rest) = self.0.split_at_checked(length.into()).unwrap_or_default();
        self.0 = rest;
        str::from_utf8(text).unwrap_or_default()
    }
}
