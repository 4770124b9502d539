//! Spells a value as its column's `epoch_unit` and `encoded_as` say that it is read.

use base64::prelude::{BASE64_STANDARD, Engine};
use bumpalo::Bump;
use kadb_decode::{Result, Unit};

use crate::column::{Column, Spelling, TimeUnit, Type};
use crate::value::{Value, unfit};
use crate::{decimal, json, time};

/// It passes references, as a copy of a value that has just been written would stall the processor.
#[inline(always)]
pub(crate) fn spell<'a>(value: &'a Value<'a>, column: &Column, bump: &'a Bump) -> Result<&'a Value<'a>> {
    if column.spelling.is_none() && column.time_unit.is_none() {
        return Ok(value);
    }
    Ok(bump.alloc(respell(*value, column, bump)?))
}

fn respell<'a>(value: Value<'a>, column: &Column, bump: &'a Bump) -> Result<Value<'a>> {
    // An array of JSON values has each in a string of its own.
    let is_whole_string = column.spelling == Some(Spelling::Json) && *column.ty.scalar() != Type::Json;
    let value = match (value, column.time_unit) {
        (Value::Null, _) => return Ok(value),
        (Value::Array(items), _) => {
            let of_items = Column { spelling: column.spelling.filter(|_| !is_whole_string), ..column.clone() };
            let items = items.iter().map(|item| respell(*item, &of_items, bump)).collect::<Result<Vec<_>>>()?;
            let array = Value::Array(bump.alloc_slice_copy(&items));
            if !is_whole_string {
                return Ok(array);
            }
            array
        }
        (_, Some(unit)) => counted(value, unit, bump)?,
        (_, None) => value,
    };
    let text = |text: String| Value::Text(bump.alloc_slice_copy(text.as_bytes()));
    Ok(match column.spelling {
        None => value,
        Some(Spelling::Base64) => text(BASE64_STANDARD.encode(bytes(value, column.ty.scalar())?)),
        Some(Spelling::Hex) => text(hex::encode(bytes(value, column.ty.scalar())?)),
        Some(Spelling::BigEndian) => Value::Bytes(bump.alloc_slice_copy(&big_endian(value, column)?)),
        Some(Spelling::Json) => {
            let mut out = Vec::new();
            json::write(value, &mut out)?;
            Value::Text(bump.alloc_slice_copy(&out))
        }
    })
}

/// A time that is more precise than its unit gets decimals.
fn counted<'a>(value: Value<'a>, unit: TimeUnit, bump: &'a Bump) -> Result<Value<'a>> {
    let TimeUnit::Of(unit) = unit else {
        return time::infinite_count(value, Unit::Seconds)
            .map_or_else(|| Ok(time::days(value)?.into()), Ok)
            .map(Value::Integer);
    };
    if let Ok(count) = time::count(value, unit) {
        return Ok(Value::Integer(count));
    }
    let micros = time::count(value, Unit::Micros)?;
    let number = apache_avro::BigDecimal::new(micros.into(), 6 - i64::from(unit.digits()));
    Ok(Value::Numeric(bump.alloc_slice_copy(number.to_plain_string().as_bytes())))
}

pub(crate) fn uuid_bytes(text: &[u8]) -> Result<Vec<u8>> {
    let digits: Vec<_> = text.iter().copied().filter(|byte| *byte != b'-').collect();
    hex::decode(digits).ok().filter(|bytes| bytes.len() == 16).ok_or_else(|| unfit("it is no UUID"))
}

/// A number is a two's-complement decimal of the column's scale.
fn bytes(value: Value, ty: &Type) -> Result<Vec<u8>> {
    match (value, ty) {
        (Value::Text(text), Type::Uuid) => uuid_bytes(text),
        (Value::Bytes(bytes) | Value::Text(bytes) | Value::Json(bytes), Type::Bytes | Type::Text | Type::Json) => {
            Ok(bytes.to_vec())
        }
        (_, Type::Integer(_)) => Ok(decimal::unscaled(value, 0)?.to_signed_bytes_be()),
        (_, Type::Numeric(Some((_, scale)))) => Ok(decimal::unscaled(value, (*scale).into())?.to_signed_bytes_be()),
        _ => Err(unfit("\"encoded_as\" gives its type no bytes")),
    }
}

fn big_endian(value: Value, column: &Column) -> Result<Vec<u8>> {
    match (value, column.ty.scalar()) {
        (Value::Real(real), _) => Ok(real.to_be_bytes().into()),
        (Value::Double(double), _) => Ok(double.to_be_bytes().into()),
        (Value::Text(text), Type::Uuid) => uuid_bytes(text),
        (_, Type::Integer(width)) => Ok(decimal::whole::<i64>(value)?.to_be_bytes()[8 - width..].into()),
        _ => Ok(decimal::whole::<i64>(value)?.to_be_bytes().into()),
    }
}
