//! How each Rust type is stored as a column. Integers are signed, as Spark needs.

use std::sync::Arc;

use arrow_array::Array;
use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int32Type, Int64Type, TimestampMicrosecondType};
use arrow_schema::{DataType, Field, TimeUnit};
use dnsvane_analysis::{Micros, Text};

use crate::pages::Encoded;
use crate::pages::columns::{Booleans, Deltas, Hashed, Plain, bytes};
use crate::pages::lists::Lists;

pub(crate) trait Cell: Default + 'static {
    type Store: Default + Send;

    fn kind() -> DataType;

    /// Takes the values of a block of rows.
    fn extend<R>(store: &mut Self::Store, rows: &[R], get: impl Fn(&R) -> Option<&Self>);

    fn encode(store: &mut Self::Store) -> Encoded;

    /// The value in a row that is not null. `None` if the column has another type.
    fn value(column: &dyn Array, row: usize) -> Option<Self>;

    /// A null, or a column that an older release did not write, reads as the default.
    fn read(column: Option<&ArrayRef>, row: usize) -> Option<Self> {
        match column {
            Some(column) if column.is_valid(row) => Self::value(column, row),
            _ => Some(Self::default()),
        }
    }
}

/// A type that has Parquet's plain encoding, as the items of a list and the entries of a dictionary do.
trait Item: Cell {
    fn write(&self, out: &mut Vec<u8>);
}

macro_rules! cell {
    (
        $type:ty as $kind:expr, in $store_type:ty, |$store:ident, $rows:ident, $get:ident| $extend:expr,
        |$array:ident, $row:ident| $value:expr
    ) => {
        impl Cell for $type {
            type Store = $store_type;

            fn kind() -> DataType {
                $kind
            }

            #[inline]
            fn extend<R>(
                $store: &mut Self::Store,
                $rows: &[R],
                $get: impl Fn(&R) -> Option<&Self>,
            ) {
                $extend;
            }

            fn encode(store: &mut Self::Store) -> Encoded {
                store.encode()
            }

            fn value($array: &dyn Array, $row: usize) -> Option<Self> {
                Some($value)
            }
        }
    };
}

cell!(
    bool as DataType::Boolean, in Booleans,
    |store, rows, get| store.extend(rows.iter().map(|row| get(row).copied())),
    |array, row| array.as_boolean_opt()?.value(row)
);
cell!(
    i32 as DataType::Int32, in Hashed,
    |store, rows, get| store.extend(rows, |by, row| Some(by.hash_integer(*get(row)? as u64)), entry(&get)),
    |array, row| array.as_primitive_opt::<Int32Type>()?.value(row)
);
cell!(
    i64 as DataType::Int64, in Hashed,
    |store, rows, get| store.extend(rows, |by, row| Some(by.hash_integer(*get(row)? as u64)), entry(&get)),
    |array, row| array.as_primitive_opt::<Int64Type>()?.value(row)
);
cell!(
    u64 as DataType::Int64, in Deltas,
    |store, rows, get| store.extend(rows.iter().map(|row| get(row).copied().map(signed))),
    |array, row| i64::value(array, row)?.max(0) as u64
);
cell!(
    f64 as DataType::Float64, in Plain,
    |store, rows, get| store.extend(rows.iter().map(|row| get(row).copied()), |value, out| value.write(out)),
    |array, row| array.as_primitive_opt::<Float64Type>()?.value(row)
);
cell!(
    Text as DataType::Utf8, in Hashed,
    |store, rows, get| store.extend(rows, |by, row| Some(by.hash_bytes(get(row)?.as_bytes())), entry(&get)),
    |array, row| array.as_string_opt::<i32>()?.value(row).into()
);
cell!(
    Box<[u8]> as DataType::Binary, in Plain,
    |store, rows, get| store.extend(rows.iter().map(|row| get(row).map(|value| &**value)), bytes),
    |array, row| array.as_binary_opt::<i32>()?.value(row).into()
);
cell!(
    Micros as DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())), in Deltas,
    |store, rows, get| {
        store.ranged = true;
        store.extend(rows.iter().map(|row| Some(get(row)?.0)))
    },
    |array, row| Micros(array.as_primitive_opt::<TimestampMicrosecondType>()?.value(row))
);

#[inline]
fn signed(value: u64) -> i64 {
    i64::try_from(value).unwrap_or(i64::MAX)
}

/// Writes a row's value as an entry of a dictionary.
fn entry<R, T: Item>(get: impl Fn(&R) -> Option<&T>) -> impl Fn(&R, &mut Vec<u8>) {
    move |row, out| get(row).into_iter().for_each(|value| value.write(out))
}

macro_rules! items {
    ($($type:ty: |$value:ident, $out:ident| $write:expr,)*) => {$(
        impl Item for $type {
            #[inline]
            fn write(&self, $out: &mut Vec<u8>) {
                let $value = self;
                $write
            }
        }
    )*};
}

items! {
    i32: |value, out| out.extend(value.to_le_bytes()),
    i64: |value, out| out.extend(value.to_le_bytes()),
    u64: |value, out| out.extend(signed(*value).to_le_bytes()),
    f64: |value, out| out.extend(value.to_le_bytes()),
    Text: |value, out| bytes(value.as_bytes(), out),
}

impl<T: Cell> Cell for Option<T> {
    type Store = T::Store;

    fn kind() -> DataType {
        T::kind()
    }

    #[inline]
    fn extend<R>(store: &mut Self::Store, rows: &[R], get: impl Fn(&R) -> Option<&Self>) {
        T::extend(store, rows, |row| get(row)?.as_ref());
    }

    fn encode(store: &mut Self::Store) -> Encoded {
        T::encode(store)
    }

    fn value(column: &dyn Array, row: usize) -> Option<Self> {
        T::value(column, row).map(Some)
    }
}

impl<T: Item> Cell for Vec<T> {
    type Store = Lists;

    fn kind() -> DataType {
        DataType::List(Arc::new(Field::new("element", T::kind(), true)))
    }

    #[inline]
    fn extend<R>(store: &mut Lists, rows: &[R], get: impl Fn(&R) -> Option<&Self>) {
        for row in rows {
            store.push(get(row).map(Vec::as_slice), T::write);
        }
    }

    fn encode(store: &mut Lists) -> Encoded {
        store.encode()
    }

    fn value(column: &dyn Array, row: usize) -> Option<Self> {
        let items = column.as_list_opt::<i32>()?.value(row);
        (0..items.len())
            .map(|item| T::read(Some(&items), item))
            .collect()
    }
}
