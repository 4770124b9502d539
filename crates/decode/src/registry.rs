//! What the decoders need from a Schema Registry, and Confluent's message prefix.

use std::sync::Arc;

use crate::{Fault, FaultKind, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SchemaType {
    Avro,
    Json,
    Protobuf,
}

/// A schema with everything that it references.
#[derive(Debug)]
pub struct Registered {
    pub schema_type: SchemaType,
    pub text: String,
    /// Name and text, each after the schemas that it references itself.
    pub references: Vec<(String, String)>,
}

impl Registered {
    pub fn bytes(&self) -> usize {
        self.text.len() + self.references.iter().map(|(name, text)| name.len() + text.len()).sum::<usize>()
    }
}

pub trait Schemas {
    /// `None` when no registry is configured.
    fn by_id(&mut self, id: u32) -> Option<Result<Arc<Registered>>>;
}

/// For tables without a registry.
pub struct NoRegistry;

impl Schemas for NoRegistry {
    fn by_id(&mut self, _: u32) -> Option<Result<Arc<Registered>>> {
        None
    }
}

/// A zero byte and a big-endian schema id.
pub const PREFIX_BYTES: usize = 5;

#[inline]
pub fn schema_id(payload: &[u8]) -> Option<u32> {
    match payload {
        [0, a, b, c, d, ..] => Some(u32::from_be_bytes([*a, *b, *c, *d])),
        _ => None,
    }
}

pub(crate) fn fetch(schemas: &mut dyn Schemas, id: u32, expected: SchemaType) -> Option<Result<Arc<Registered>>> {
    Some(schemas.by_id(id)?.and_then(|schema| {
        if schema.schema_type == expected {
            return Ok(schema);
        }
        let actual = format!("{:?}", schema.schema_type).to_lowercase();
        Err(Fault::mismatch(format!("schema {id} of the registry is not {expected:?} but {:?}", schema.schema_type))
            .with_hint(format!("If the whole topic is like this, set the format to '{actual}'.")))
    }))
}

/// Whether a registry could have handed out this id. If not, the message only looks prefixed.
pub(crate) fn is_plausible(id: u32) -> bool {
    (1..1 << 24).contains(&id)
}

pub(crate) fn needed(id: u32) -> Fault {
    let kind = if is_plausible(id) { FaultKind::Setup } else { FaultKind::BadBinary };
    Fault::new(kind, format!("the message refers to schema {id} of a Schema Registry")).with_hint(
        "Set the option \"schema_registry_url\". If an Avro topic has no such messages, set \"avro_framing\".",
    )
}
