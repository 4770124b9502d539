//! Writes a cell as text that the server's input functions read, or as JSON.

use std::io::Write;

use num_bigint::{BigInt, Sign};

use crate::limits::{DECIMAL_BYTES, EXPANDED_BYTES};
use crate::{Cell, Fault, Result, Unit, time};

/// Writing to a `Vec` cannot fail.
macro_rules! append {
    ($out:expr, $($format:tt)*) => {{ let _ = write!($out, $($format)*); }};
}

/// Records, maps and arrays are written as JSON.
pub fn text(cell: Cell<'_>, out: &mut Vec<u8>) -> Result<()> {
    match cell {
        Cell::Null => out.extend(b"null"),
        Cell::Bool(value) => append!(out, "{value}"),
        Cell::Int(value) => append!(out, "{value}"),
        Cell::Long(value) => append!(out, "{value}"),
        Cell::Float(value) => float(value, out),
        Cell::Double(value) => float(value, out),
        Cell::Number(text) | Cell::Text(text) | Cell::String(text) | Cell::Json(text) => out.extend(text),
        Cell::Bytes(bytes) | Cell::Bits(bytes, _) => out.extend(bytes),
        Cell::Decimal(unscaled, scale) => decimal(unscaled, scale, out)?,
        Cell::Uuid(bytes) => {
            for (at, byte) in bytes.iter().enumerate() {
                append!(out, "{}{byte:02x}", if matches!(at, 4 | 6 | 8 | 10) { "-" } else { "" });
            }
        }
        Cell::Date(days) => date(days, "", out),
        Cell::Time(count, unit) | Cell::Span(count, unit) => append!(out, "{}", clock(count, unit)),
        Cell::Instant(count, unit) => timestamp(count, unit, "Z", out),
        Cell::LocalTimestamp(count, unit) => timestamp(count, unit, "", out),
        Cell::Duration(bytes) => {
            let [months, days, millis] = duration(bytes);
            append!(out, "P{months}M{days}DT{}.{:03}S", millis / 1000, millis % 1000);
        }
        Cell::List(_) | Cell::Object(_) => json(cell, out)?,
    }
    Ok(())
}

/// Months, days and milliseconds.
pub fn duration(bytes: &[u8; 12]) -> [u32; 3] {
    std::array::from_fn(|part| u32::from_le_bytes(bytes.as_chunks().0[part]))
}

/// Values that JSON has no notation for are strings, spelt as the server's `to_json` takes them back.
pub fn json(cell: Cell<'_>, out: &mut Vec<u8>) -> Result<()> {
    match cell {
        Cell::List(items) => sequence(*b"[]", items, out, |item, out| json(*item, out))?,
        Cell::Object(members) => sequence(*b"{}", members, out, |(name, value), out| {
            string(name, out);
            out.push(b':');
            json(*value, out)
        })?,
        Cell::Text(text) | Cell::String(text) => string(text, out),
        Cell::Bytes(bytes) | Cell::Bits(bytes, _) => {
            out.extend(br#""\\x"#);
            for byte in bytes {
                append!(out, "{byte:02x}");
            }
            out.push(b'"');
        }
        Cell::Float(value) if value.is_finite() => text(cell, out)?,
        Cell::Double(value) if value.is_finite() => text(cell, out)?,
        Cell::Null | Cell::Bool(_) | Cell::Int(_) | Cell::Long(_) => text(cell, out)?,
        Cell::Number(_) | Cell::Decimal(..) | Cell::Json(_) => text(cell, out)?,
        _ => {
            out.push(b'"');
            text(cell, out)?;
            out.push(b'"');
        }
    }
    if out.len() > EXPANDED_BYTES {
        Err(Fault::too_large("the value as JSON", EXPANDED_BYTES, "bytes"))
    } else {
        Ok(())
    }
}

fn sequence<T>(
    brackets: [u8; 2],
    items: &[T],
    out: &mut Vec<u8>,
    write: impl Fn(&T, &mut Vec<u8>) -> Result<()>,
) -> Result<()> {
    out.push(brackets[0]);
    for (at, item) in items.iter().enumerate() {
        if at > 0 {
            out.push(b',');
        }
        write(item, out)?;
    }
    out.push(brackets[1]);
    Ok(())
}

/// NULs and invalid bytes stay as they are, for the receiver to refuse or replace.
fn string(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    for byte in text {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', *byte]),
            1..0x20 => append!(out, "\\u{byte:04x}"),
            _ => out.push(*byte),
        }
    }
    out.push(b'"');
}

/// The shortest digits that read back as the same number.
fn float<F: Into<f64> + Copy + std::fmt::Display + std::fmt::LowerExp>(value: F, out: &mut Vec<u8>) {
    match value.into() {
        f64::INFINITY => out.extend(b"Infinity"),
        f64::NEG_INFINITY => out.extend(b"-Infinity"),
        wide if wide == 0.0 || (1e-5..1e16).contains(&wide.abs()) => append!(out, "{value}"),
        _ => append!(out, "{value:e}"),
    }
}

fn decimal(unscaled: &[u8], scale: i32, out: &mut Vec<u8>) -> Result<()> {
    const SCALE: usize = 16_383;
    let places = scale.unsigned_abs() as usize;
    if unscaled.is_empty() {
        return Err(Fault::binary("a decimal has no bytes"));
    } else if unscaled.len() > DECIMAL_BYTES {
        return Err(Fault::too_large("a decimal", DECIMAL_BYTES, "bytes"));
    } else if places > SCALE {
        return Err(Fault::too_large("the scale of a decimal", SCALE, "digits"));
    }
    let (sign, magnitude) = BigInt::from_signed_bytes_be(unscaled).into_parts();
    let minus = if sign == Sign::Minus { "-" } else { "" };
    if scale > 0 {
        let digits = format!("{magnitude:0>width$}", width = places + 1);
        let (whole, fraction) = digits.split_at(digits.len() - places);
        append!(out, "{minus}{whole}.{fraction}");
    } else {
        append!(out, "{minus}{magnitude}{}", "0".repeat(if sign == Sign::NoSign { 0 } else { places }));
    }
    Ok(())
}

fn date(days: i64, time_of_day: &str, out: &mut Vec<u8>) {
    let (year, month, day) = time::civil_from_days(days);
    let (year, era) = if year > 0 { (year, "") } else { (1 - year, " BC") };
    append!(out, "{year:04}-{month:02}-{day:02}{time_of_day}{era}");
}

fn timestamp(count: i64, unit: Unit, zone: &str, out: &mut Vec<u8>) {
    let per_day = 86_400 * 10i64.pow(unit.digits());
    date(count.div_euclid(per_day), &format!("T{}{zone}", clock(count.rem_euclid(per_day), unit)), out);
}

fn clock(count: i64, unit: Unit) -> String {
    let per_second = 10u64.pow(unit.digits());
    let (seconds, fraction) = (count.unsigned_abs() / per_second, count.unsigned_abs() % per_second);
    let fraction = format!(".{fraction:0width$}", width = unit.digits() as usize);
    let (minus, fraction) = (if count < 0 { "-" } else { "" }, fraction.trim_end_matches('0').trim_end_matches('.'));
    format!("{minus}{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
