//! Puts a table together from what the values and the keys of its messages suggest.

use super::formats::{self, Piece};
use super::suggestion::{Column, Suggestion};
use crate::registry::{Part, Schemas};
use crate::{Envelope, FaultKind, Path, Result};

/// The newest come last.
#[derive(Default)]
pub struct Samples {
    pub values: Vec<Piece>,
    pub keys: Vec<Piece>,
    pub has_tombstones: bool,
}

/// `avro_schema` is the option, if the server has it.
pub fn suggest(samples: &Samples, schemas: &mut dyn Schemas, avro_schema: Option<&str>) -> Result<Suggestion> {
    let mut table = formats::of_part(&samples.values, Part::Value, schemas, avro_schema)?;
    let key = match formats::of_part(&samples.keys, Part::Key, schemas, None) {
        _ if samples.keys.is_empty() => None,
        Err(fault) if fault.kind() == FaultKind::Unavailable => return Err(fault),
        key => Some(key.ok().filter(|key| key.lacks.is_none()).unwrap_or_else(formats::raw_bytes)),
    };
    if table.envelope == Some(Envelope::Debezium) {
        // The row of a delete takes what it needs from the key.
        if let Some(key) = key.filter(|key| key.format != table.format) {
            table.options.push(("key_format", if key.format == "binary" { "text" } else { key.format }.into()));
        }
        table.columns.extend(
            [("op", "text"), ("offset", "bigint"), ("unchanged", "text[]")].map(|(meta, ty)| Column::of_meta(meta, ty)),
        );
    } else if let Some(key) = key {
        add_key(&mut table, key, samples.has_tombstones);
    }
    Ok(table)
}

fn add_key(table: &mut Suggestion, key: Suggestion, has_tombstones: bool) {
    const MOST_FIELDS: usize = 8;
    // Its paths start inside the wrapping, and `envelope 'connect'` does no harm to other values.
    if key.envelope == Some(Envelope::Connect) {
        table.envelope = key.envelope;
    }
    if !matches!(key.format, "text" | "binary") {
        table.options.push(("key_format", key.format.into()));
    }
    let is_simple = key.columns.len() <= MOST_FIELDS && key.envelope != Some(Envelope::Debezium);
    for column in if is_simple { key.columns } else { vec![Column::of_whole("jsonb")] } {
        let is_whole = column.path.as_ref().is_none_or(|path| *path == Path::WHOLE);
        let name = if is_whole { "kafka_key".into() } else { format!("key_{}", column.name) };
        table.columns.push(Column { name, meta: Some("key"), ..column });
    }
    // With a key column, a tombstone gives a row.
    if has_tombstones {
        table.columns.push(Column::of_meta("tombstone", "boolean"));
    }
}
