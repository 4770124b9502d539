//! Numbers in columns of dates and times.

use kadb_decode::time::{self, MICROS_PER_DAY};
use kadb_decode::{Cell, Unit, number, render};

use super::direct::Kind;
use super::target::Target;
use crate::error::Result;
use crate::options::values::EpochUnit;

const INFINITY: Cell = Cell::Text(b"infinity");
const MINUS_INFINITY: Cell = Cell::Text(b"-infinity");

/// The counts that Debezium and PostgreSQL's JDBC driver write for an infinite timestamp.
fn infinite_timestamp(count: i64) -> Option<Cell<'static>> {
    match count {
        i64::MAX | 9_223_372_036_825_200_000 => Some(INFINITY),
        i64::MIN | -9_223_372_036_832_400_000 => Some(MINUS_INFINITY),
        _ => None,
    }
}

/// The infinity that a date or a timestamp stands for. Counts of nanoseconds end within ordinary years.
pub fn infinity(cell: Cell<'_>) -> Option<Cell<'static>> {
    match cell {
        // These lie beyond the server's last and first day.
        Cell::Date(2_146_033_979) => Some(INFINITY),
        Cell::Date(-2_147_472_691) => Some(MINUS_INFINITY),
        Cell::Instant(count, unit) | Cell::LocalTimestamp(count, unit) if unit != Unit::Nanos => {
            infinite_timestamp(count)
        }
        _ => None,
    }
}

/// What a bare number means in a column of dates or times.
pub fn counted(target: &Target, digits: &[u8], unit: Option<EpochUnit>) -> Result<Cell<'static>> {
    let whole = number::shifted(digits, 0).filter(|(_, is_exact)| *is_exact).map(|(count, _)| count);
    if target.is_point_in_time()
        && unit != Some(EpochUnit::Of(Unit::Nanos))
        && let Some(infinity) = whole.and_then(infinite_timestamp)
    {
        return Ok(infinity);
    }
    let micros = match (unit, whole) {
        (None, _) => return Err(target.unfit("a bare number without \"epoch_unit\"").hint(unit_hint(target, digits))),
        (Some(EpochUnit::Days), None) => return Err(target.unfit("a fraction of a day")),
        (Some(EpochUnit::Days), Some(days)) if target.is_point_in_time() => return Ok(Cell::Date(days)),
        (Some(EpochUnit::Days), Some(days)) => days.checked_mul(MICROS_PER_DAY),
        (Some(EpochUnit::Of(unit)), _) => number::shifted(digits, 6 - unit.digits() as i32).map(|(micros, _)| micros),
    };
    let micros = micros.ok_or_else(|| target.out_of_range())?;
    Ok(match target.kind {
        Kind::Date => Cell::Date(micros.div_euclid(MICROS_PER_DAY)),
        Kind::Interval => Cell::Span(micros, Unit::Micros),
        Kind::Timestamp | Kind::TimestampTz => Cell::Instant(micros, Unit::Micros),
        _ => Cell::Time(micros, Unit::Micros),
    })
}

/// Names the units in which the number is a likely value, each with what it would be.
pub fn unit_hint(target: &Target, digits: &[u8]) -> String {
    let mut choices = Vec::new();
    for (name, unit) in EpochUnit::NAMES {
        let mut reading = Vec::new();
        if let Ok(cell) = counted(target, digits, Some(*unit))
            && is_likely(cell, *unit)
            && render::text(cell, &mut reading).is_ok()
        {
            choices.push(format!("epoch_unit '{name}', which makes it {}", String::from_utf8_lossy(&reading)));
        }
    }
    if target.is_point_in_time() && is_compact_date(digits) {
        choices.push("encoded_as 'text', which reads it as year, month and day".into());
    }
    if choices.is_empty() {
        return "Give the column the option epoch_unit 'days', 's', 'ms', 'us' or 'ns', as the producer counts.".into();
    }
    format!("Give the column the option {}.", choices.join(", or "))
}

/// Too fine a unit puts any number into the first year or so from 1970.
fn is_likely(cell: Cell<'_>, unit: EpochUnit) -> bool {
    let is_likely_day =
        |days: i64| (-100 * 365..200 * 365).contains(&days) && (unit == EpochUnit::Days || days.abs() > 400);
    match cell {
        Cell::Date(days) => is_likely_day(days),
        Cell::Instant(micros, _) => is_likely_day(micros / MICROS_PER_DAY),
        Cell::Time(micros, _) => unit != EpochUnit::Days && (0..=MICROS_PER_DAY).contains(&micros),
        _ => true,
    }
}

fn is_compact_date(digits: &[u8]) -> bool {
    let [year @ .., m1, m2, d1, d2] = digits else { return false };
    time::date(&[year, &[b'-', *m1, *m2, b'-', *d1, *d2]].concat()).is_some()
}
