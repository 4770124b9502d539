//! What the decoders need from a Schema Registry, and the ways in which a message names its schema.

use std::fmt;
use std::sync::Arc;

use crate::{Cell, Fault, FaultKind, Result, render};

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SchemaId {
    /// Each context of a registry counts for itself.
    Number(u32),
    Guid([u8; 16]),
}

impl fmt::Display for SchemaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Guid(bytes) => {
                let mut text = Vec::new();
                render::text(Cell::Uuid(bytes), &mut text).map_err(|_| fmt::Error)?;
                f.write_str(&String::from_utf8_lossy(&text))
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Key,
    Value,
}

impl Part {
    pub fn name(self) -> &'static str {
        if self == Self::Key { "key" } else { "value" }
    }

    /// The header in which Confluent's serializers may put what is otherwise a prefix.
    pub fn id_header(self) -> &'static [u8] {
        if self == Self::Key { b"__key_schema_id" } else { b"__value_schema_id" }
    }
}

pub trait Schemas {
    /// `None` when no registry is configured.
    fn by_id(&mut self, id: SchemaId, part: Part) -> Option<Result<Arc<Registered>>>;
}

/// For tables without a registry.
pub struct NoRegistry;

impl Schemas for NoRegistry {
    fn by_id(&mut self, _: SchemaId, _: Part) -> Option<Result<Arc<Registered>>> {
        None
    }
}

/// How the schema of one key or value is found.
pub struct Lookup<'a> {
    pub schemas: &'a mut dyn Schemas,
    pub part: Part,
    /// The value of the message's `Part::id_header`.
    pub header: Option<&'a [u8]>,
}

impl<'a> Lookup<'a> {
    /// For a value without headers.
    pub fn of_value(schemas: &'a mut dyn Schemas) -> Self {
        Self { schemas, part: Part::Value, header: None }
    }

    pub(crate) fn fetch(&mut self, id: SchemaId, expected: SchemaType) -> Result<Arc<Registered>> {
        let schema = self.schemas.by_id(id, self.part).ok_or_else(|| needed(id))??;
        if schema.schema_type == expected {
            return Ok(schema);
        }
        let actual = format!("{:?}", schema.schema_type).to_lowercase();
        Err(Fault::mismatch(format!("schema {id} of the registry is not {expected:?} but {:?}", schema.schema_type))
            .with_hint(format!("If the whole topic is like this, set the format to '{actual}'.")))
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

/// The id that a header or a prefix starts with, and its length there.
#[inline]
pub(crate) fn leading_id(header: &[u8]) -> Result<(SchemaId, usize)> {
    match (schema_id(header), header.strip_prefix(&[1]).and_then(<[u8]>::first_chunk)) {
        (Some(number), _) => Ok((SchemaId::Number(number), PREFIX_BYTES)),
        (_, Some(guid)) => Ok((SchemaId::Guid(*guid), 1 + guid.len())),
        _ => Err(Fault::binary("the header with the message's schema id is corrupt")),
    }
}

/// Whether a registry could have handed out this id. If not, the message only looks prefixed.
pub(crate) fn is_plausible(id: u32) -> bool {
    (1..1 << 24).contains(&id)
}

pub(crate) fn needed(id: SchemaId) -> Fault {
    let is_real = !matches!(id, SchemaId::Number(number) if !is_plausible(number));
    let kind = if is_real { FaultKind::Setup } else { FaultKind::BadBinary };
    Fault::new(kind, format!("the message refers to schema {id} of a Schema Registry")).with_hint(
        "Set the option \"schema_registry_url\". If an Avro topic has no such messages, set \"avro_framing\".",
    )
}

const APICURIO_HINT: &str = "Have the producer write Confluent's prefix: set apicurio.registry.as-confluent=true, \
    apicurio.registry.use-id=contentId and apicurio.registry.headers.enabled=false. Then point \
    \"schema_registry_url\" at the registry's /apis/ccompat interface.";

/// The fault for a message whose schema is named in a header of Apicurio's.
pub fn foreign_header(name: &[u8], part: Part) -> Option<Fault> {
    let kind = name.strip_prefix(b"apicurio.")?.strip_prefix(part.name().as_bytes())?;
    matches!(kind, b".globalId" | b".contentId" | b".artifactId").then(|| {
        Fault::new(FaultKind::Setup, "the message names its schema in Apicurio's own headers, which cannot be read")
            .with_hint(APICURIO_HINT)
    })
}

/// The better fault for a payload that could not be read, if it starts as another registry's do.
pub fn foreign_prefix(payload: &[u8]) -> Option<Fault> {
    match payload {
        [0, 0, 0, 0, 0, a, b, c, d, ..] if is_plausible(u32::from_be_bytes([*a, *b, *c, *d])) => Some(
            Fault::binary("the message starts with Apicurio's own 8-byte schema id, which cannot be read")
                .with_hint(APICURIO_HINT),
        ),
        [3, 0 | 5, rest @ ..] if rest.len() >= 16 => Some(
            Fault::binary("the message starts with the header of the AWS Glue Schema Registry, which cannot be read")
                .with_hint(
                    "Have the producer use Confluent's serializer with a registry that serves its interface, or write \
                     plain JSON or Avro containers.",
                ),
        ),
        _ => None,
    }
}
