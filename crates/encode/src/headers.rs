//! A message's headers from the JSON of a `k_meta 'headers'` column.

use bumpalo::Bump;
use kadb_decode::Result;

use crate::json;
use crate::value::{Value, unfit};

/// A name, and a value or none.
pub type Header<'a> = (&'a [u8], Option<&'a [u8]>);

pub fn of_json<'a>(text: &'a [u8], bump: &'a Bump) -> Result<Vec<Header<'a>>> {
    let Value::Object(members) = Value::Json(text).opened(bump)? else { return Err(unfit("it is no JSON object")) };
    let header = |(name, value): &(&'a [u8], Value<'a>)| {
        let bytes: Option<&[u8]> = match *value {
            Value::Null => None,
            Value::Text(text) => Some(binary(text).map_or(text, |bytes| bump.alloc_slice_copy(&bytes))),
            other => Some(bump.alloc_slice_copy(json::as_string(other)?.as_bytes())),
        };
        Ok((*name, bytes))
    };
    members.iter().map(header).collect()
}

/// A value that is no text is read as `\x` and hex.
fn binary(text: &[u8]) -> Option<Vec<u8>> {
    let bytes = hex::decode(text.strip_prefix(b"\\x")?).ok()?;
    (bytes.contains(&0) || std::str::from_utf8(&bytes).is_err()).then_some(bytes)
}
