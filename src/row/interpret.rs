//! What a cell means for a column, in all formats.

use kadb_decode::time::MICROS_PER_DAY;
use kadb_decode::{Cell, Unit, number, render};

use super::direct::Kind;
use super::target::Target;
use crate::error::{Error, Result, State};

/// How a format spells what it has no type for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Convention {
    Plain,
    /// The column says what a value without a logical type means.
    Avro,
}

pub fn unfit(what: &str, target: &Target) -> Error {
    Error::new(State::BAD_DATA, format!("{what} does not fit type {}", target.type_name))
}

pub fn out_of_range(target: &Target) -> Error {
    let state = if target.is_temporal() { State::TIME_OUT_OF_RANGE } else { State::OUT_OF_RANGE };
    Error::new(state, format!("it is out of range for type {}", target.type_name))
}

pub const NEEDS_UNIT: &str = "If it counts from 1970, give the column the option epoch_unit 's', 'ms', 'us' or 'ns'.";

/// Gives a value the meaning that it has for this column, and refuses the pairs whose text
/// an input function might take for something else.
pub fn interpret<'a>(target: &Target, cell: Cell<'a>, convention: Convention) -> Result<Cell<'a>> {
    use Cell::*;
    let is_number = matches!(target.kind, Kind::Integer(_) | Kind::Real | Kind::Double | Kind::Numeric(_));
    let is_timestamp = matches!(target.kind, Kind::Timestamp | Kind::TimestampTz);
    Ok(match (target.kind, cell) {
        (Kind::Json, _) | (Kind::Text(_), _) => cell,
        (_, Text(text) | String(text)) if target.epoch_unit.is_some() && number::shifted(text, -30).is_some() => {
            counted(target, Number(text), convention)?
        }
        (_, Text(_) | String(_)) => cell,
        (_, Int(_) | Long(_) | Float(_) | Double(_) | Number(_)) if target.is_temporal() => {
            counted(target, cell, convention)?
        }
        (_, Date(count) | Time(count, _) | Instant(count, _) | LocalTimestamp(count, _) | Span(count, _))
            if is_number =>
        {
            Long(count)
        }
        (Kind::Integer(_), Float(value)) => interpret(target, Double(value.into()), convention)?,
        // The shortest digits that name a large float are not its value.
        (Kind::Integer(_), Double(value)) if value.fract() == 0.0 => {
            Long((value as i128).try_into().map_err(|_| out_of_range(target))?)
        }
        (Kind::Integer(_), Double(_) | Number(_) | Decimal(..)) => match number::shifted(&text_of(cell)?, 0) {
            Some((value, true)) => Long(value),
            Some((_, false)) => return Err(unfit("a number with a fraction", target)),
            None => return Err(out_of_range(target)),
        },
        (Kind::Numeric(limits), Bytes(bytes)) if convention == Convention::Avro => {
            Decimal(bytes, limits.map_or(0, |limits| limits.scale))
        }
        (Kind::Uuid, Bytes(bytes)) => Uuid(bytes.try_into().map_err(|_| unfit("binary data", target))?),
        (Kind::Interval, Bytes(bytes)) if convention == Convention::Avro => {
            Duration(bytes.try_into().map_err(|_| unfit("binary data", target))?)
        }
        (Kind::Bytea, Bytes(_) | Decimal(..) | Uuid(_) | Duration(_)) => cell,
        (Kind::Array, List(_) | Json([b'[', ..])) => cell,
        (Kind::Array | Kind::Bytea, _) => return Err(unfit("this kind of value", target)),
        (_, Bytes(_)) => return Err(unfit("binary data", target)),
        (_, List(_) | Object(_) | Json(_)) => {
            return Err(unfit("a nested value", target)
                .hint("Use a jsonb or array column, or pick a part with the column option \"field\"."));
        }
        // A column without a time zone gets an instant in UTC, whatever the session's zone.
        (_, Instant(count, unit)) if is_timestamp => {
            Instant(unit.micros(count).ok_or_else(|| out_of_range(target))?, Unit::Micros)
        }
        (Kind::Time, Time(count, unit))
            if !unit.micros(count).is_some_and(|micros| (0..=MICROS_PER_DAY).contains(&micros)) =>
        {
            return Err(out_of_range(target));
        }
        (_, Date(_) | LocalTimestamp(..)) if is_timestamp => cell,
        (Kind::Date, Date(_)) | (Kind::Time | Kind::Interval, Time(..)) | (Kind::Interval, Span(..) | Duration(_)) => {
            cell
        }
        _ if target.is_temporal() => return Err(unfit("this kind of value", target)),
        _ => cell,
    })
}

/// A bare number in a column of dates or times.
fn counted<'a>(target: &Target, cell: Cell<'a>, convention: Convention) -> Result<Cell<'a>> {
    let by_column = match (target.kind, cell) {
        _ if convention != Convention::Avro || target.epoch_unit.is_some() => None,
        (Kind::Date, Cell::Int(days)) => return Ok(Cell::Date(days.into())),
        (Kind::Time, Cell::Int(_)) => Some(Unit::Millis),
        (Kind::Timestamp | Kind::TimestampTz, Cell::Long(_)) if (0..=3).contains(&target.typmod) => Some(Unit::Millis),
        (Kind::Time | Kind::Timestamp | Kind::TimestampTz, Cell::Long(_)) => Some(Unit::Micros),
        _ => None,
    };
    let unit = target
        .epoch_unit
        .or(by_column)
        .ok_or_else(|| unfit("a bare number without \"epoch_unit\"", target).hint(NEEDS_UNIT))?;
    let micros = match cell {
        Cell::Long(count) => unit.micros(count),
        _ => number::shifted(&text_of(cell)?, 6 - unit.digits() as i32).map(|(micros, _)| micros),
    };
    let micros = micros.ok_or_else(|| out_of_range(target))?;
    match target.kind {
        Kind::Date => Ok(Cell::Date(micros.div_euclid(MICROS_PER_DAY))),
        Kind::Interval => Ok(Cell::Span(micros, Unit::Micros)),
        Kind::Timestamp | Kind::TimestampTz => Ok(Cell::Instant(micros, Unit::Micros)),
        _ => interpret(target, Cell::Time(micros, Unit::Micros), convention),
    }
}

pub fn text_of(cell: Cell<'_>) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    render::text(cell, &mut text)?;
    Ok(text)
}
