//! The datums that need no help from the server. Each conversion gives what the type's input
//! function would, or `None` to leave the value to that.

use kadb_decode::Cell;
use kadb_decode::number::{self, Decimal, POWERS_OF_TEN};
use kadb_decode::time::{self, MICROS_PER_DAY};

use super::text::Gate;
use crate::host::Oid;
use crate::host::datum::{Arena, Datum};
use crate::host::types::EPOCH_DAYS;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct NumericLimits {
    pub precision: i32,
    pub scale: i32,
}

/// Types, sorted by how values get into them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Boolean,
    /// With its largest value.
    Integer(i64),
    Real,
    Double,
    Numeric(Option<NumericLimits>),
    /// With the length up to which a value needs no closer look, if any.
    Text(Option<usize>),
    Bytea,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    Uuid,
    Json,
    Array,
    Other,
}

impl Kind {
    #[inline(always)]
    pub fn is_number(self) -> bool {
        matches!(self, Self::Integer(_) | Self::Real | Self::Double | Self::Numeric(_))
    }
}

#[derive(Clone, Copy)]
pub struct Direct {
    pub kind: Kind,
    /// The smallest step of a time type, in microseconds.
    pub step: i64,
    /// It leaves what needs a second look: a timestamp with an offset, and a string for a number.
    pub is_wary: bool,
    /// What one means in a timestamp column, in microseconds, if an option says so.
    pub counted_micros: Option<i64>,
    /// Of an array whose elements are of no domain.
    pub element: Option<Oid>,
}

impl Direct {
    #[inline(always)]
    pub fn datum(&self, cell: Cell<'_>, gate: &Gate, arena: &Arena) -> Option<Datum> {
        match cell {
            Cell::String(_) if self.is_wary && self.kind.is_number() => None,
            Cell::Text(text) | Cell::String(text) => self.of_text(text, gate, arena),
            Cell::Number(digits) => self.of_number(digits, arena),
            Cell::Int(value) => self.of_integer(value.into(), arena),
            Cell::Long(value) => self.of_integer(value, arena),
            _ => match (self.kind, cell) {
                (Kind::Boolean, Cell::Bool(value)) => Some(Datum::integer(value.into())),
                (Kind::Double, Cell::Double(value)) => Some(Datum::double(value)),
                (Kind::Double, Cell::Float(value)) => Some(Datum::double(value.into())),
                (Kind::Real, Cell::Float(value)) => Some(Datum::float(value)),
                (Kind::Numeric(limits), Cell::Decimal(bytes, scale)) => {
                    numeric(Decimal::from_bytes(bytes, scale)?, limits, arena)
                }
                (Kind::Timestamp | Kind::TimestampTz, Cell::Instant(count, unit))
                | (Kind::Timestamp, Cell::LocalTimestamp(count, unit)) => self.timestamp(unit.micros(count)?),
                (Kind::Date, Cell::Date(days)) => date(days),
                (Kind::Time, Cell::Time(count, unit)) => unit
                    .micros(count)
                    .filter(|micros| (0..=MICROS_PER_DAY).contains(micros) && micros % self.step == 0)
                    .map(Datum::integer),
                (Kind::Array, Cell::List([])) => Some(arena.empty_array(self.element?)),
                (Kind::Uuid, Cell::Uuid(bytes)) => Some(arena.uuid(bytes)),
                (Kind::Bytea, Cell::Bytes(bytes) | Cell::Decimal(bytes, _)) => Some(arena.varlena(bytes)),
                (Kind::Bytea, Cell::Uuid(bytes)) => Some(arena.varlena(bytes)),
                (Kind::Bytea, Cell::Duration(bytes)) => Some(arena.varlena(bytes)),
                _ => None,
            },
        }
    }

    #[inline(always)]
    fn of_text(&self, text: &[u8], gate: &Gate, arena: &Arena) -> Option<Datum> {
        match self.kind {
            Kind::Text(length) => (text.len() <= length? && gate.passes(text)).then(|| arena.varlena(text)),
            Kind::Boolean => match text {
                b"t" | b"true" | b"1" | b"T" | b"True" | b"TRUE" => Some(Datum::integer(1)),
                b"f" | b"false" | b"0" | b"F" | b"False" | b"FALSE" => Some(Datum::integer(0)),
                _ => None,
            },
            Kind::Date => date(time::date(text)?),
            // As on the server, a column without a time zone ignores the text's.
            Kind::Timestamp => {
                let (clock, zone) = time::timestamp(text)?;
                if self.is_wary && zone.is_some_and(|zone| zone != 0) { None } else { self.timestamp(clock) }
            }
            Kind::TimestampTz => time::timestamp(text).and_then(|(clock, zone)| self.timestamp(clock - zone?)),
            _ => self.of_number(text, arena),
        }
    }

    #[inline(always)]
    fn of_number(&self, digits: &[u8], arena: &Arena) -> Option<Datum> {
        match self.kind {
            Kind::Integer(_) | Kind::Timestamp | Kind::TimestampTz => self.of_integer(number::integer(digits)?, arena),
            Kind::Double => number::double(digits).map(Datum::double),
            Kind::Real => number::float(digits).map(Datum::float),
            Kind::Numeric(limits) => numeric(Decimal::parse(digits)?, limits, arena),
            _ => None,
        }
    }

    #[inline(always)]
    fn of_integer(&self, value: i64, arena: &Arena) -> Option<Datum> {
        match self.kind {
            Kind::Integer(most) => (-most - 1..=most).contains(&value).then(|| Datum::integer(value)),
            Kind::Numeric(limits) => numeric(Decimal::from_integer(value, 0), limits, arena),
            Kind::Double => Some(Datum::double(value as f64)),
            Kind::Timestamp | Kind::TimestampTz => self.timestamp(value.checked_mul(self.counted_micros?)?),
            _ => None,
        }
    }

    /// From microseconds since 1970. Rounding to the column's precision is left to the server.
    #[inline(always)]
    fn timestamp(&self, micros: i64) -> Option<Datum> {
        let is_plain = (YEARS.start * MICROS_PER_DAY..YEARS.end * MICROS_PER_DAY).contains(&micros)
            && (self.step == 1 || micros % self.step == 0);
        is_plain.then(|| Datum::integer(micros - EPOCH_DAYS * MICROS_PER_DAY))
    }
}

/// The years 1 to 9999, in days since 1970.
const YEARS: std::ops::Range<i64> = -719_162..2_932_897;

#[inline(always)]
fn date(days: i64) -> Option<Datum> {
    YEARS.contains(&days).then(|| Datum::integer(days - EPOCH_DAYS))
}

/// Rounding and overflow are left to the server.
#[inline(always)]
fn numeric(value: Decimal, limits: Option<NumericLimits>, arena: &Arena) -> Option<Datum> {
    let Some(NumericLimits { precision, scale }) = limits else { return Some(arena.numeric(value, value.scale)) };
    // The magnitude must be below ten to this power.
    let most_digits = precision - scale + value.scale as i32;
    let is_small = POWERS_OF_TEN.get(usize::try_from(most_digits).ok()?).is_none_or(|limit| value.magnitude < *limit);
    if is_small && (value.scale as i32..=63).contains(&scale) { Some(arena.numeric(value, scale as u32)) } else { None }
}
