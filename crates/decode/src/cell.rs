//! The values that decoders produce, and the receiver they go to.

/// The unit of a point in time or a length of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Seconds,
    Millis,
    Micros,
    Nanos,
}

impl Unit {
    /// The digits after the decimal point of a second.
    pub fn digits(self) -> u32 {
        match self {
            Self::Seconds => 0,
            Self::Millis => 3,
            Self::Micros => 6,
            Self::Nanos => 9,
        }
    }

    /// `count` of this unit in microseconds, rounded to the nearest. `None` on overflow.
    #[inline]
    pub fn micros(self, count: i64) -> Option<i64> {
        match self {
            Self::Seconds => count.checked_mul(1_000_000),
            Self::Millis => count.checked_mul(1000),
            Self::Micros => Some(count),
            Self::Nanos => Some(count.div_euclid(1000) + i64::from(count.rem_euclid(1000) >= 500)),
        }
    }
}

/// A named value of a record or map.
pub type Member<'a> = (&'a [u8], Cell<'a>);

/// Of equal names the last one counts.
pub fn member<'a>(members: &[Member<'a>], name: &str) -> Option<Cell<'a>> {
    members.iter().rfind(|member| member.0 == name.as_bytes()).map(|member| member.1)
}

/// One decoded value. Text is meant to be UTF-8, and the receiver checks that it is.
#[derive(Clone, Copy, Debug, PartialEq)]
// With a tag of one byte, copies are made in odd pieces, which stalls the processor.
#[repr(u64)]
pub enum Cell<'a> {
    Null,
    Bool(bool),
    Int(i32),
    Long(i64),
    Float(f32),
    Double(f64),
    /// A number in JSON's notation, with every digit.
    Number(&'a [u8]),
    /// Text for the column's type to parse. In a JSON column it must be a JSON document.
    Text(&'a [u8]),
    /// Like `Text`, but in a JSON column it is a JSON string.
    String(&'a [u8]),
    Bytes(&'a [u8]),
    /// A big-endian two's complement integer, divided by ten to the power of the scale.
    Decimal(&'a [u8], i32),
    /// Debezium's bit string: a little-endian number, and how many bits it has if that is fixed.
    Bits(&'a [u8], Option<u32>),
    Uuid(&'a [u8; 16]),
    /// Days since 1970-01-01.
    Date(i64),
    /// Time since midnight.
    Time(i64, Unit),
    /// Time since 1970-01-01 in UTC.
    Instant(i64, Unit),
    /// Time since 1970-01-01 on a clock with no time zone.
    LocalTimestamp(i64, Unit),
    /// A length of time.
    Span(i64, Unit),
    /// Months, days and milliseconds, each a little-endian `u32`.
    Duration(&'a [u8; 12]),
    /// A well-formed JSON object or array, as it was written.
    Json(&'a [u8]),
    List(&'a [Cell<'a>]),
    Object(&'a [Member<'a>]),
}

/// What a change event did to its row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Insert,
    Update,
    Delete,
    Truncate,
}

/// What a decoder says about a record besides its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    /// It carries a Connect schema, which has typed its cells. This comes first.
    Typed,
    /// It is a change event. This comes before its cells.
    Change(Op),
    /// It stands for no row.
    NoRow,
    /// The event has only a placeholder for this column.
    Unchanged(usize),
    /// The cells up to the matching `ElementEnd` are those of one element of `[*]`. A `Decoder`
    /// makes rows of them, so its caller sees neither.
    Element,
    ElementEnd,
}

/// Receives the cells of one record. A column that gets no call is NULL.
///
/// A receiver keeps its own complaints about a value, so that decoding goes on to the next record.
pub trait Row {
    fn put(&mut self, column: usize, cell: Cell<'_>);

    /// The record has no field for this column.
    fn missing(&mut self, column: usize);

    fn note(&mut self, _: Note) {}
}
