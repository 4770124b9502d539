//! Protobuf, bare or with the id of a registry's schema.

mod implied;
mod schema;
mod value;

use std::sync::Arc;

use bumpalo::Bump;
use prost_reflect::prost::encoding::{WireType, decode_key, decode_varint};
use prost_reflect::{DynamicMessage, FileDescriptor, Kind, MessageDescriptor};

use crate::cache::Cache;
use crate::matcher::Matcher;
use crate::registry::{self, Lookup, SchemaType};
use crate::selection::ROOT;
use crate::{Cell, Envelope, Fault, FaultKind, Result, Row, Wanted, limits};

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// `.proto` text, for messages whose schema no registry gives.
    pub schema: Option<String>,
    pub message: Option<String>,
}

pub fn check_schema(text: &str) -> Result<()> {
    schema::compile(text, &[]).map(drop)
}

/// The message of this name, or else the schema's only one.
pub fn message_of(text: &str, name: Option<&str>) -> Result<MessageDescriptor> {
    let file = schema::compile(text, &[])?;
    match name {
        Some(name) => schema::named(&file, name),
        None if file.messages().len() == 1 => schema::indexed(&file, &[], None),
        None => Err(Fault::new(FaultKind::Setup, "the Protobuf schema has several messages")
            .with_hint("Set \"protobuf_message\".")),
    }
}

pub struct Decoder {
    given: Option<FileDescriptor>,
    /// The message that the settings name.
    named: Option<MessageDescriptor>,
    name: Option<String>,
    matcher: Matcher,
    bump: Bump,
    files: Cache<FileDescriptor>,
    by_prefix: Cache<MessageDescriptor>,
    /// The type of the open message and where its fields start, until it is read.
    unread: Option<(Arc<MessageDescriptor>, usize)>,
}

impl Decoder {
    pub fn new(settings: &Settings, wanted: &[Wanted], envelope: Option<Envelope>) -> Result<Self> {
        let given = settings.schema.as_ref().map(|text| schema::compile(text, &[])).transpose()?;
        let named = given.as_ref().zip(settings.message.as_ref()).map(|(file, name)| schema::named(file, name));
        Ok(Self {
            named: named.transpose()?,
            name: settings.message.clone(),
            given,
            matcher: Matcher::new(wanted, envelope),
            bump: Bump::new(),
            files: Cache::default(),
            by_prefix: Cache::default(),
            unread: None,
        })
    }

    pub(crate) fn open(&mut self, payload: &[u8], mut lookup: Lookup) -> Result<()> {
        self.unread = None;
        // No field has the number zero, so a bare message cannot start as the prefix does.
        let naming = lookup.header.or(registry::schema_id(payload).map(|_| payload));
        let id = naming.map(registry::leading_id).transpose()?;
        let naming = naming.unwrap_or_default();
        let (indexes, length) = id.map_or(Ok((Vec::new(), 0)), |(_, length)| message_indexes(naming, length))?;
        let start = if lookup.header.is_some() { 0 } else { length };
        let descriptor = self.by_prefix.get(&naming[..length], |_| {
            let registered = id.map(|(id, id_length)| {
                self.files.get(&naming[..id_length], |size| {
                    let found = lookup.fetch(id, SchemaType::Protobuf)?;
                    *size += found.bytes();
                    schema::compile(&found.text, &found.references)
                })
            });
            let setup = |what, hint| Err(Fault::new(FaultKind::Setup, what).with_hint(hint));
            match (registered, &self.given, &self.named) {
                (Some(Ok(file)), ..) => schema::indexed(&file, &indexes, self.name.as_deref()),
                (Some(Err(fault)), given, _) if given.is_none() || fault.kind() != FaultKind::Setup => Err(fault),
                (_, _, Some(named)) => Ok(named.clone()),
                (_, Some(file), _) if id.is_some() || file.messages().len() == 1 => {
                    schema::indexed(file, &indexes, None)
                }
                (_, Some(_), _) => setup("the Protobuf schema has several messages", "Set \"protobuf_message\"."),
                (_, None, _) => Err(Fault::binary("the message has no Schema Registry prefix")
                    .with_hint("For bare Protobuf, set \"protobuf_schema\".")),
            }
        })?;
        self.unread = Some((descriptor, start));
        Ok(())
    }

    pub(crate) fn descriptor(&self) -> Option<&MessageDescriptor> {
        self.unread.as_ref().map(|(descriptor, _)| &**descriptor)
    }

    pub(crate) fn has_record(&self) -> bool {
        self.unread.is_some()
    }

    pub(crate) fn read(&mut self, payload: &[u8], row: &mut impl Row) -> Result<()> {
        let Some((descriptor, start)) = self.unread.take() else { return Ok(()) };
        let fields = &payload[start..];
        // An item takes at least a byte, so only a long message can have too many.
        if fields.len() > limits::ITEMS {
            limits::check_items(count_items(&descriptor, &mut { fields }, 0))?;
        }
        let message = DynamicMessage::decode(MessageDescriptor::clone(&descriptor), fields).map_err(|error| {
            Fault::binary(format!("the message is not a valid {}: {error}", descriptor.full_name()))
        })?;
        self.bump.reset();
        let members = value::Cells { bump: &self.bump, items: 0 }.members(&message)?;
        self.matcher.distribute(ROOT, Cell::Object(members), &self.bump, row)
    }
}

/// The list of zigzag numbers after the schema id, and where it ends.
fn message_indexes(payload: &[u8], id_length: usize) -> Result<(Vec<usize>, usize)> {
    let mut rest = &payload[id_length..];
    let mut next = || match decode_varint(&mut rest) {
        Ok(zigzag) if zigzag & 1 == 0 => Ok((zigzag >> 1) as usize),
        _ => Err(Fault::binary("the message indexes of the Schema Registry prefix are corrupt")),
    };
    let count = next()?;
    limits::check_depth(count)?;
    let indexes = (0..count).map(|_| next()).collect::<Result<_>>()?;
    Ok((indexes, payload.len() - rest.len()))
}

/// Counts values without storing them. It stops at corrupt data, which decoding then reports.
fn count_items(descriptor: &MessageDescriptor, rest: &mut &[u8], depth: usize) -> usize {
    let mut items = 0;
    while let Ok((number, wire_type)) = decode_key(rest) {
        let declared = descriptor.get_field(number).map(|field| field.kind());
        let kind = declared.or_else(|| descriptor.get_extension(number).map(|extension| extension.kind()));
        let length = match wire_type {
            WireType::Varint => decode_varint(rest).map(|_| 0),
            WireType::LengthDelimited => decode_varint(rest),
            WireType::SixtyFourBit => Ok(8),
            WireType::ThirtyTwoBit => Ok(4),
            WireType::StartGroup if depth < limits::DEPTH => {
                items += count_items(kind.as_ref().and_then(Kind::as_message).unwrap_or(descriptor), rest, depth + 1);
                Ok(0)
            }
            WireType::StartGroup | WireType::EndGroup => break,
        };
        let Some(mut value) = length.ok().and_then(|length| rest.split_off(..length as usize)) else { break };
        items += match kind.filter(|_| wire_type == WireType::LengthDelimited) {
            Some(Kind::Message(inner)) if depth < limits::DEPTH => 1 + count_items(&inner, &mut value, depth + 1),
            None | Some(Kind::Message(_) | Kind::String | Kind::Bytes) => 1,
            Some(Kind::Double | Kind::Fixed64 | Kind::Sfixed64) => value.len() / 8,
            Some(Kind::Float | Kind::Fixed32 | Kind::Sfixed32) => value.len() / 4,
            Some(_) => value.iter().filter(|byte| **byte < 0x80).count(),
        };
    }
    items
}
