//! How each Rust type is stored as a column. Integers are signed, as Spark needs.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int32Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{
    Array, ArrayRef, BinaryArray, BooleanArray, Float64Array, Int32Array, Int64Array, ListArray,
    StringArray, TimestampMicrosecondArray,
};
use arrow_buffer::OffsetBuffer;
use arrow_schema::Field;
use dnsvane_analysis::{Micros, Text};

pub(crate) trait Cell: Default + 'static {
    fn column<'a>(values: impl Iterator<Item = Option<&'a Self>>) -> ArrayRef;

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

macro_rules! cell {
    ($type:ty, |$values:ident| $column:expr, |$array:ident, $row:ident| $value:expr) => {
        impl Cell for $type {
            fn column<'a>($values: impl Iterator<Item = Option<&'a Self>>) -> ArrayRef {
                Arc::new($column)
            }

            fn value($array: &dyn Array, $row: usize) -> Option<Self> {
                Some($value)
            }
        }
    };
}

cell!(
    bool,
    |values| BooleanArray::from_iter(values.map(Option::<&_>::copied)),
    |array, row| array.as_boolean_opt()?.value(row)
);
cell!(
    i32,
    |values| Int32Array::from_iter(values.map(Option::<&_>::copied)),
    |array, row| array.as_primitive_opt::<Int32Type>()?.value(row)
);
cell!(
    i64,
    |values| Int64Array::from_iter(values.map(Option::<&_>::copied)),
    |array, row| array.as_primitive_opt::<Int64Type>()?.value(row)
);
cell!(
    u64,
    |values| Int64Array::from_iter(
        values.map(|value| Some(i64::try_from(*value?).unwrap_or(i64::MAX)))
    ),
    |array, row| i64::value(array, row)?.max(0) as u64
);
cell!(
    f64,
    |values| Float64Array::from_iter(values.map(Option::<&_>::copied)),
    |array, row| array.as_primitive_opt::<Float64Type>()?.value(row)
);
cell!(
    Text,
    |values| StringArray::from_iter(values),
    |array, row| array.as_string_opt::<i32>()?.value(row).into()
);
cell!(
    Box<[u8]>,
    |values| BinaryArray::from_iter(values),
    |array, row| array.as_binary_opt::<i32>()?.value(row).into()
);
cell!(
    Micros,
    |values| TimestampMicrosecondArray::from_iter(values.map(|value| Some(value?.0)))
        .with_timezone("UTC"),
    |array, row| Micros(
        array
            .as_primitive_opt::<TimestampMicrosecondType>()?
            .value(row)
    )
);

impl<T: Cell> Cell for Option<T> {
    fn column<'a>(values: impl Iterator<Item = Option<&'a Self>>) -> ArrayRef {
        T::column(values.map(|value| value?.as_ref()))
    }

    fn value(column: &dyn Array, row: usize) -> Option<Self> {
        T::value(column, row).map(Some)
    }
}

impl<T: Cell> Cell for Vec<T> {
    fn column<'a>(values: impl Iterator<Item = Option<&'a Self>>) -> ArrayRef {
        let lists: Vec<_> = values.collect();
        let items = T::column(lists.iter().copied().flatten().flatten().map(Some));
        list_column(items, lists.iter().map(|list| list.map(Vec::len)).collect())
    }

    fn value(column: &dyn Array, row: usize) -> Option<Self> {
        let items = column.as_list_opt::<i32>()?.value(row);
        (0..items.len())
            .map(|item| T::read(Some(&items), item))
            .collect()
    }
}

/// Cuts `items` into lists of these lengths. A list with no length is null.
pub(crate) fn list_column(items: ArrayRef, lengths: Vec<Option<usize>>) -> ArrayRef {
    Arc::new(ListArray::new(
        Arc::new(Field::new("element", items.data_type().clone(), true)),
        OffsetBuffer::from_lengths(lengths.iter().map(|length| length.unwrap_or(0))),
        items,
        Some(lengths.iter().map(Option::is_some).collect()),
    ))
}
