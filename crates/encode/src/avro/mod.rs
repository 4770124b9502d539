//! Avro, in any of the framings that can be read.

mod convert;
mod derive;
mod plan;

use std::collections::HashMap;

use apache_avro::Schema;
use apache_avro::schema::ResolvedSchema;
use apache_avro::types::Value as Avro;
use bumpalo::Bump;
use convert::Converter;
use kadb_decode::avro::Framing;
use kadb_decode::{Fault, Result};
use plan::{Plan, encoded, invalid};

use crate::column::Column;
use crate::shape::Shape;
use crate::value::Value;

#[derive(Clone, Debug)]
pub struct AvroSettings {
    /// Not `Auto`.
    pub framing: Framing,
    /// Without one, a schema is derived from the columns.
    pub schema: Option<String>,
    /// For a derived schema.
    pub name: String,
    pub by_position: bool,
}

struct Prepared<'s> {
    resolved: ResolvedSchema<'s>,
    plan: Plan<'s>,
}

self_cell::self_cell!(
    struct Compiled {
        owner: Schema,
        #[not_covariant]
        dependent: Prepared,
    }
);

pub(crate) struct AvroEncoder {
    pub schema_text: String,
    pub framing: Framing,
    /// What each message begins with, unless that is a registry's id.
    header: Vec<u8>,
    compiled: Compiled,
}

/// Any will do, as a container of ours has one block, and so is never searched for it.
const SYNC_MARKER: &[u8; 16] = b"kadb_fdw marker.";

fn standalone(schema: &Schema, value: Avro) -> Result<Vec<u8>> {
    encoded(schema, schema, value)
}

fn header(framing: Framing, schema_text: &str) -> Result<Vec<u8>> {
    let mut header = Vec::new();
    if framing == Framing::SingleObject {
        header.extend([0xc3, 0x01]);
        header.extend(kadb_decode::avro::fingerprint_of(schema_text)?.to_le_bytes());
    } else if framing == Framing::Container {
        header.extend(b"Obj\x01");
        let metadata = HashMap::from([("avro.schema".to_owned(), Avro::Bytes(schema_text.into()))]);
        let map = Schema::parse_str(r#"{"type": "map", "values": "bytes"}"#).map_err(invalid)?;
        header.extend(standalone(&map, Avro::Map(metadata))?);
        header.extend(SYNC_MARKER);
        header.extend(standalone(&Schema::Long, Avro::Long(1))?);
    }
    Ok(header)
}

impl AvroEncoder {
    pub fn new(settings: &AvroSettings, columns: &[Column]) -> Result<Self> {
        let shape = Shape::of(columns)?;
        let schema_text = settings.schema.clone().map_or_else(|| derive::schema(&shape, &settings.name), Ok)?;
        // This also bounds its nesting, which `apache-avro` does not.
        kadb_decode::avro::check_schema(&schema_text)?;
        let compiled = Compiled::try_new(Schema::parse_str(&schema_text).map_err(invalid)?, |schema| {
            let resolved = ResolvedSchema::try_from(schema).map_err(invalid)?;
            let plan = Plan::new(&shape, schema, resolved.get_names(), settings.by_position)?;
            Ok::<_, Fault>(Prepared { resolved, plan })
        })?;
        Ok(Self { header: header(settings.framing, &schema_text)?, schema_text, framing: settings.framing, compiled })
    }

    pub fn write(&self, row: &[Value], bump: &Bump, out: &mut Vec<u8>) -> Result<()> {
        out.extend_from_slice(&self.header);
        let start = out.len();
        self.compiled.with_dependent(|_, Prepared { resolved, plan }| {
            plan.write(row, Converter { names: resolved.get_names(), bump }, out)
        })?;
        match (self.framing, self.compiled.borrow_owner()) {
            // Confluent's serializers write a value of this schema without its length, whose last byte is below 128.
            (Framing::Confluent, Schema::Bytes) => {
                let length = out[start..].iter().take_while(|byte| **byte >= 128).count() + 1;
                out.drain(start..start + length);
            }
            (Framing::Container, _) => {
                let block = Avro::Bytes(out.split_off(start));
                out.extend(standalone(&Schema::Bytes, block)?);
                out.extend(SYNC_MARKER);
            }
            _ => {}
        }
        Ok(())
    }
}
