//! The shapes of CBOR that C-DNS is made of: arrays, and maps with small numbers as keys.

use minicbor::Decoder;
use minicbor::data::Type;
use minicbor::decode::Error;

pub(super) type Decoded<T> = Result<T, Error>;

fn each<'a>(
    input: &mut Decoder<'a>,
    length: Option<u64>,
    mut read: impl FnMut(&mut Decoder<'a>) -> Decoded<()>,
) -> Decoded<()> {
    if let Some(length) = length {
        return (0..length).try_for_each(|_| read(input));
    }
    while input.datatype()? != Type::Break {
        read(input)?;
    }
    input.set_position(input.position() + 1);
    Ok(())
}

/// `read` must consume one element.
pub(super) fn elements<'a>(
    input: &mut Decoder<'a>,
    read: impl FnMut(&mut Decoder<'a>) -> Decoded<()>,
) -> Decoded<()> {
    let length = input.array()?;
    each(input, length, read)
}

/// `read` gets each key, and must consume its value. Negative keys, which are a writer's own, are passed over.
pub(super) fn entries<'a>(
    input: &mut Decoder<'a>,
    mut read: impl FnMut(usize, &mut Decoder<'a>) -> Decoded<()>,
) -> Decoded<()> {
    let length = input.map()?;
    each(input, length, |input| match usize::try_from(input.i64()?) {
        Ok(key) => read(key, input),
        Err(_) => input.skip(),
    })
}

/// The numbers that a map has for its first `N` keys.
pub(super) fn numbers<const N: usize>(input: &mut Decoder<'_>) -> Decoded<[Option<i64>; N]> {
    let mut numbers = [None; N];
    entries(input, |key, input| match numbers.get_mut(key) {
        Some(number) => input.i64().map(|value| *number = Some(value)),
        None => input.skip(),
    })?;
    Ok(numbers)
}

/// A number as the type of its field.
pub(super) fn narrow<T: TryFrom<i64>>(number: Option<i64>) -> Decoded<Option<T>> {
    let narrowed = number.map(T::try_from).transpose();
    narrowed.map_err(|_| Error::message("a number is out of range"))
}
