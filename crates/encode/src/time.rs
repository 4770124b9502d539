//! Dates and times as counts from 1970.

use kadb_decode::time::{self, MICROS_PER_DAY};
use kadb_decode::{Result, Unit};

use crate::value::{Value, unfit};

/// From 1970-01-01 to 2000-01-01.
pub(crate) const EPOCH_DAYS: i64 = 10_957;

/// Infinite dates are what Debezium writes for them, which lies beyond the server's last and first day.
pub(crate) fn days(value: Value) -> Result<i32> {
    let days = match value {
        Value::Date(i32::MAX) => return Ok(2_146_033_979),
        Value::Date(i32::MIN) => return Ok(-2_147_472_691),
        Value::Text(text) => time::date(text).ok_or_else(|| unfit("it is no date"))?.into(),
        _ => match micros(value)? {
            micros if micros % i128::from(MICROS_PER_DAY) == 0 => micros / i128::from(MICROS_PER_DAY),
            _ => return Err(unfit("it is no whole number of days")),
        },
    };
    days.try_into().map_err(|_| unfit("it is out of range for its field"))
}

/// Since 1970 for a point in time, and otherwise its length. A text is ISO 8601, as within a JSON value.
pub(crate) fn micros(value: Value) -> Result<i128> {
    let day = i128::from(MICROS_PER_DAY);
    match value {
        Value::Date(i32::MIN | i32::MAX) | Value::Timestamp { micros: i64::MIN | i64::MAX, .. } => {
            Err(unfit("it is infinite"))
        }
        Value::Date(days) => Ok(i128::from(i64::from(days) + EPOCH_DAYS) * day),
        Value::Timestamp { micros, .. } => Ok(i128::from(micros) + i128::from(EPOCH_DAYS) * day),
        Value::Time(micros) => Ok(micros.into()),
        Value::Interval { months: 0, days, micros, .. } => Ok(i128::from(days) * day + i128::from(micros)),
        Value::Interval { .. } => Err(unfit("a month has no fixed length")),
        Value::Text(text) => {
            let (clock, zone) = time::timestamp(text).ok_or_else(|| unfit("it is no timestamp"))?;
            Ok((clock - zone.unwrap_or(0)).into())
        }
        _ => Err(unfit("it is no date or time")),
    }
}

/// The greatest and the least count stand for infinity, except in nanoseconds.
pub(crate) fn infinite_count(value: Value, unit: Unit) -> Option<i64> {
    match value {
        _ if unit == Unit::Nanos => None,
        Value::Date(i32::MAX) | Value::Timestamp { micros: i64::MAX, .. } => Some(i64::MAX),
        Value::Date(i32::MIN) | Value::Timestamp { micros: i64::MIN, .. } => Some(i64::MIN),
        _ => None,
    }
}

pub(crate) fn count(value: Value, unit: Unit) -> Result<i64> {
    if let Some(infinite) = infinite_count(value, unit) {
        return Ok(infinite);
    }
    if let (Value::Timestamp { micros, .. }, Unit::Micros) = (value, unit)
        && let Some(count) = micros.checked_add(EPOCH_DAYS * MICROS_PER_DAY).filter(|count| *count < i64::MAX)
    {
        return Ok(count);
    }
    let (nanos, step) = (micros(value)? * 1000, 10i128.pow(9 - unit.digits()));
    if nanos % step != 0 {
        return Err(unfit("it is more precise than its field").with_hint("Round it, as with date_trunc()."));
    }
    let count = i64::try_from(nanos / step).ok().filter(|count| !matches!(*count, i64::MIN | i64::MAX));
    count.ok_or_else(|| unfit("it is out of range for its field"))
}
