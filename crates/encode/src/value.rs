//! The values that encoders take.

use bumpalo::Bump;
use kadb_decode::{Cell, Fault, FaultKind, Result, json_text};

/// Text is meant to be UTF-8. The formats that need that check it.
#[derive(Clone, Copy, Debug, PartialEq)]
// For the same reason as `Cell`.
#[repr(u64)]
pub enum Value<'a> {
    Null,
    Bool(bool),
    Integer(i64),
    Real(f32),
    Double(f64),
    /// A number in JSON's notation, `NaN`, `Infinity` or `-Infinity`.
    Numeric(&'a [u8]),
    /// Also any value of a type without a variant, as its input function reads it.
    Text(&'a [u8]),
    Json(&'a [u8]),
    Bytes(&'a [u8]),
    /// Days since 2000-01-01. The least and the greatest are infinite.
    Date(i32),
    /// Microseconds since midnight.
    Time(i64),
    /// Microseconds since 2000-01-01. The least and the greatest are infinite.
    Timestamp {
        micros: i64,
        is_utc: bool,
    },
    Interval {
        months: i32,
        days: i32,
        micros: i64,
        text: &'a [u8],
    },
    /// One of more dimensions holds arrays.
    Array(&'a [Value<'a>]),
    /// Only within a JSON value that has been opened.
    Object(&'a [(&'a [u8], Value<'a>)]),
}

impl<'a> Value<'a> {
    /// Opens one level of a `Json` value, for a format with structures of its own. Others stay as they are.
    pub(crate) fn opened(self, bump: &'a Bump) -> Result<Self> {
        let Self::Json(text) = self else { return Ok(self) };
        Ok(match json_text::expand(json_text::parse(text, bump)?, bump)? {
            Cell::List(items) => Self::Array(bump.alloc_slice_fill_iter(items.iter().map(Self::of_json))),
            Cell::Object(members) => Self::Object(
                bump.alloc_slice_fill_iter(members.iter().map(|(name, cell)| (*name, Self::of_json(cell)))),
            ),
            scalar => Self::of_json(&scalar),
        })
    }

    fn of_json(cell: &Cell<'a>) -> Self {
        match *cell {
            Cell::Bool(value) => Self::Bool(value),
            Cell::Double(value) => Self::Double(value),
            Cell::Number(digits) => Self::Numeric(digits),
            Cell::String(text) | Cell::Text(text) => Self::Text(text),
            Cell::Json(text) => Self::Json(text),
            _ => Self::Null,
        }
    }
}

/// A value that the format or its schema cannot hold.
pub(crate) fn unfit(why: impl Into<String>) -> Fault {
    Fault::mismatch(why)
}

/// A table that cannot be written in its format, whatever its rows.
pub(crate) fn unusable(why: impl Into<String>, hint: impl Into<String>) -> Fault {
    Fault::new(FaultKind::Setup, why).with_hint(hint)
}

pub(crate) fn utf8(text: &[u8]) -> Result<&str> {
    std::str::from_utf8(text).map_err(|_| unfit("it is not valid UTF-8"))
}
