//! What a cell means for a column, in all formats.

use bumpalo::Bump;
use kadb_decode::time::{self, MICROS_PER_DAY};
use kadb_decode::{Cell, Unit, json_text, limits, member, number, render};

use super::direct::Kind;
use super::target::{Convention, Target};
use super::{encoded, times};
use crate::error::Result;
use crate::host::oid;

/// Gives a value the meaning that it has for this column, and refuses the pairs whose text
/// an input function might take for something else.
pub fn interpret<'a>(target: &Target, cell: Cell<'a>, convention: Convention, bump: &'a Bump) -> Result<Cell<'a>> {
    use Cell::*;
    let is_timestamp = matches!(target.kind, Kind::Timestamp | Kind::TimestampTz);
    let is_bits = matches!(target.base, oid::BIT | oid::VARBIT);
    let again = |cell| interpret(target, cell, convention, bump);
    if let Some(infinity) = times::infinity(cell).filter(|_| target.is_point_in_time()) {
        return Ok(infinity);
    }
    Ok(match (target.kind, cell) {
        (Kind::Json, _) | (Kind::Text(_), _) => cell,
        (_, Text(text) | String(text)) if target.epoch_unit.is_some() && number::shifted(text, -30).is_some() => {
            again(Number(text))?
        }
        (_, Text(text) | String(text)) if target.is_point_in_time() || target.base == oid::TIMETZ => {
            time::respelt(text).map_or(cell, |text| Text(bump.alloc_slice_copy(&text)))
        }
        (_, Text(_) | String(_)) => cell,
        (_, Int(_) | Long(_) | Float(_) | Double(_) | Number(_)) if target.is_temporal() => {
            let unit = target.epoch_unit.or_else(|| encoded::unit_by_convention(target, cell, convention));
            again(times::counted(target, text_of(cell, bump)?, unit)?)?
        }
        (_, Date(count) | Time(count, _) | Instant(count, _) | LocalTimestamp(count, _) | Span(count, _))
            if target.kind.is_number() =>
        {
            Long(count)
        }
        (_, Bool(is_set)) if is_bits => Text(if is_set { b"1" } else { b"0" }),
        (_, Bits(bytes, length)) if is_bits => bit_string(target, bytes, length, bump)?,
        (_, Bits(bytes, _)) => again(Bytes(bytes))?,
        (_, Object(_) | Json(_)) if target.base == oid::POINT => point(target, cell, bump)?,
        (Kind::Integer(_), Float(value)) => again(Double(value.into()))?,
        // The shortest digits that name a large float are not its value.
        (Kind::Integer(_), Double(value)) if value.fract() == 0.0 => {
            Long((value as i128).try_into().map_err(|_| target.out_of_range())?)
        }
        (Kind::Integer(_), Double(_) | Number(_) | Decimal(..)) => match number::shifted(text_of(cell, bump)?, 0) {
            Some((value, true)) => Long(value),
            Some((_, false)) => return Err(target.unfit("a number with a fraction")),
            None => return Err(target.out_of_range()),
        },
        (Kind::Numeric(limits), Bytes(bytes)) if convention == Convention::Avro => {
            Decimal(bytes, limits.map_or(0, |limits| limits.scale))
        }
        (Kind::Uuid, Bytes(bytes)) => Uuid(bytes.try_into().map_err(|_| target.unfit("binary data"))?),
        (Kind::Interval, Bytes(bytes)) if convention == Convention::Avro => {
            Duration(bytes.try_into().map_err(|_| target.unfit("binary data"))?)
        }
        (Kind::Bytea, Bytes(_) | Decimal(..) | Uuid(_) | Duration(_)) => cell,
        (Kind::Array, List(_) | Json([b'[', ..])) => cell,
        (Kind::Array | Kind::Bytea, _) => return Err(target.unfit("this kind of value")),
        (_, Bytes(_)) => return Err(target.unfit("binary data")),
        (_, List(_) | Object(_) | Json(_)) => {
            return Err(target
                .unfit("a nested value")
                .hint("Use a jsonb or array column, or pick a part with the column option \"field\"."));
        }
        // A column without a time zone gets an instant in UTC, whatever the session's zone.
        (_, Instant(count, unit)) if is_timestamp => {
            Instant(unit.micros(count).ok_or_else(|| target.out_of_range())?, Unit::Micros)
        }
        (Kind::Time, Time(count, unit))
            if !unit.micros(count).is_some_and(|micros| (0..=MICROS_PER_DAY).contains(&micros)) =>
        {
            return Err(target.out_of_range());
        }
        (_, Date(_) | LocalTimestamp(..)) if is_timestamp => cell,
        (Kind::Date, Date(_)) | (Kind::Time | Kind::Interval, Time(..)) | (Kind::Interval, Span(..) | Duration(_)) => {
            cell
        }
        _ if target.is_temporal() => return Err(target.unfit("this kind of value")),
        _ => cell,
    })
}

/// A little-endian number as binary digits. Without a length, zeros in front are not known.
fn bit_string<'a>(target: &Target, bytes: &[u8], length: Option<u32>, bump: &'a Bump) -> Result<Cell<'a>> {
    let used = bytes.iter().rposition(|byte| *byte != 0).map_or(0, |at| 8 * at + bytes[at].ilog2() as usize + 1);
    let length = match target.base {
        oid::BIT if target.typmod > 0 => target.typmod as usize,
        _ if target.typmod > 0 => used,
        _ => length.map_or(used, |length| length as usize),
    };
    if used > length || length > limits::MESSAGE_BYTES {
        return Err(target.out_of_range());
    }
    let digit = |bit: usize| b'0' + (bytes.get(bit / 8).unwrap_or(&0) >> (bit % 8) & 1);
    Ok(Cell::Text(bump.alloc_slice_fill_iter((0..length).rev().map(digit))))
}

/// From an object with the members `x` and `y`.
fn point<'a>(target: &Target, cell: Cell<'a>, bump: &'a Bump) -> Result<Cell<'a>> {
    if let Cell::Object(members) = json_text::expand(cell, bump)?
        && let Some((x, y)) = member(members, "x").zip(member(members, "y"))
    {
        return Ok(Cell::Text(bump.alloc_slice_copy(&[text_of(x, bump)?, b",", text_of(y, bump)?].concat())));
    }
    Err(target.unfit("a nested value without \"x\" and \"y\""))
}

pub fn text_of<'a>(cell: Cell<'a>, bump: &'a Bump) -> Result<&'a [u8]> {
    if let Cell::Text(text) | Cell::String(text) | Cell::Number(text) | Cell::Json(text) | Cell::Bytes(text) = cell {
        return Ok(text);
    }
    let mut text = Vec::new();
    render::text(cell, &mut text)?;
    Ok(bump.alloc_slice_copy(&text))
}
