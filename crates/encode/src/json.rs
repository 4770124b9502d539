//! Values as JSON. What JSON has no notation for is a string, which the column's type reads back.

use kadb_decode::Result;

use crate::text::{self, Style};
use crate::value::{Value, unfit, utf8};

pub(crate) fn string(text: &[u8], out: &mut Vec<u8>) -> Result<()> {
    serde_json::to_writer(out, utf8(text)?).map_err(|error| unfit(error.to_string()))
}

pub(crate) fn write(value: Value, out: &mut Vec<u8>) -> Result<()> {
    match value {
        Value::Null => out.extend_from_slice(b"null"),
        Value::Text(text) => string(text, out)?,
        Value::Json(text) => out.extend_from_slice(utf8(text)?.as_bytes()),
        Value::Bytes(bytes) => string(format!("\\x{}", hex::encode(bytes)).as_bytes(), out)?,
        Value::Array(items) => {
            out.push(b'[');
            for (at, item) in items.iter().enumerate() {
                out.extend((at > 0).then_some(b','));
                write(*item, out)?;
            }
            out.push(b']');
        }
        Value::Object(_) => return Err(unfit("an opened object has no text")),
        _ => {
            let quote = (!is_bare(value)).then_some(b'"');
            out.extend(quote);
            text::write(value, Style::Iso, out);
            out.extend(quote);
        }
    }
    Ok(())
}

fn is_bare(value: Value) -> bool {
    match value {
        Value::Bool(_) | Value::Integer(_) => true,
        Value::Real(value) => value.is_finite(),
        Value::Double(value) => value.is_finite(),
        Value::Numeric(digits) => digits.last().is_some_and(u8::is_ascii_digit),
        _ => false,
    }
}

/// For a field that holds a string: an array is its JSON, and anything else its text.
pub(crate) fn as_string(value: Value) -> Result<String> {
    if let Value::Text(text) = value {
        return utf8(text).map(str::to_owned);
    }
    let mut out = Vec::new();
    if !text::write(value, Style::Iso, &mut out) {
        write(value, &mut out)?;
    }
    String::from_utf8(out).map_err(|_| unfit("it is not valid UTF-8"))
}
