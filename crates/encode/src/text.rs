//! A value as text that the server's input functions read, whatever the session's settings.

use kadb_decode::time::{MICROS_PER_DAY, civil_from_days};

use crate::time::EPOCH_DAYS;
use crate::value::Value;

/// How a timestamp is spelt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    /// `2024-02-13 10:00:00+00`
    Sql,
    /// `2024-02-13T10:00:00Z`
    Iso,
}

/// Returns false, and writes nothing, for a NULL, an array or an object.
#[inline(always)]
pub(crate) fn write(value: Value, style: Style, out: &mut Vec<u8>) -> bool {
    match value {
        Value::Null | Value::Array(_) | Value::Object(_) => return false,
        Value::Bool(value) => out.extend_from_slice(if value { b"true" } else { b"false" }),
        Value::Integer(value) => out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes()),
        Value::Real(value) => float(value, out),
        Value::Double(value) => float(value, out),
        Value::Numeric(text) | Value::Text(text) | Value::Json(text) | Value::Interval { text, .. } => {
            out.extend_from_slice(text);
        }
        Value::Bytes(bytes) => {
            out.extend_from_slice(b"\\x");
            out.extend_from_slice(hex::encode(bytes).as_bytes());
        }
        Value::Date(i32::MAX) | Value::Timestamp { micros: i64::MAX, .. } => out.extend_from_slice(b"infinity"),
        Value::Date(i32::MIN) | Value::Timestamp { micros: i64::MIN, .. } => out.extend_from_slice(b"-infinity"),
        Value::Date(days) => {
            let era = date(days.into(), out);
            out.extend_from_slice(era);
        }
        Value::Time(micros) => clock(micros, out),
        Value::Timestamp { micros, is_utc } => {
            let era = date(micros.div_euclid(MICROS_PER_DAY), out);
            out.push(if style == Style::Iso { b'T' } else { b' ' });
            clock(micros.rem_euclid(MICROS_PER_DAY), out);
            if is_utc {
                out.extend_from_slice(if style == Style::Iso { b"Z" } else { b"+00" });
            }
            out.extend_from_slice(era);
        }
    }
    true
}

/// The shortest digits that read back as the same number.
fn float<F: ryu::Float + Into<f64>>(value: F, out: &mut Vec<u8>) {
    let mut buffer = ryu::Buffer::new();
    let text = match buffer.format(value) {
        "inf" => "Infinity",
        "-inf" => "-Infinity",
        digits => digits,
    };
    out.extend_from_slice(text.as_bytes());
}

/// The last `N` digits of a number that is not negative.
#[inline(always)]
fn digits<const N: usize>(number: i64) -> [u8; N] {
    let (mut digits, mut rest) = ([b'0'; N], number as u32);
    for digit in digits.iter_mut().rev() {
        (*digit, rest) = (b'0' + (rest % 10) as u8, rest / 10);
    }
    digits
}

/// Returns the era, which comes after any time of day.
fn date(days: i64, out: &mut Vec<u8>) -> &'static [u8] {
    let (year, month, day) = civil_from_days(days + EPOCH_DAYS);
    match if year > 0 { year } else { 1 - year } {
        shown @ ..10_000 => out.extend_from_slice(&digits::<4>(shown)),
        shown => out.extend_from_slice(itoa::Buffer::new().format(shown).as_bytes()),
    }
    let ([m1, m2], [d1, d2]) = (digits(month), digits(day));
    out.extend_from_slice(&[b'-', m1, m2, b'-', d1, d2]);
    if year > 0 { b"" } else { b" BC" }
}

fn clock(micros: i64, out: &mut Vec<u8>) {
    let (seconds, fraction) = (micros / 1_000_000, micros % 1_000_000);
    let ([h1, h2], [m1, m2], [s1, s2]) = (digits(seconds / 3600), digits(seconds / 60 % 60), digits(seconds % 60));
    out.extend_from_slice(&[h1, h2, b':', m1, m2, b':', s1, s2]);
    if fraction != 0 {
        out.push(b'.');
        out.extend_from_slice(&digits::<6>(fraction));
        while out.pop_if(|digit| *digit == b'0').is_some() {}
    }
}
