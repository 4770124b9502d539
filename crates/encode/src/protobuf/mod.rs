//! Protobuf, by the table's `protobuf_schema`.

mod convert;

use bumpalo::Bump;
use kadb_decode::Result;
use prost_reflect::prost::Message;
use prost_reflect::prost::encoding::{self, encode_varint};
use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, MessageDescriptor, Value as Proto};

use crate::column::Column;
use crate::shape::{self, Shape};
use crate::spelling::spell;
use crate::value::{Value, unfit, unusable};

enum Plan {
    Column(Column),
    Message(MessageDescriptor, Vec<(FieldDescriptor, Plan)>),
}

pub(crate) struct ProtobufEncoder {
    pub schema_text: String,
    descriptor: MessageDescriptor,
    plan: Plan,
}

impl Plan {
    fn new(shape: &Shape, descriptor: Option<&MessageDescriptor>) -> Result<Self> {
        let no_field = |shape: &Shape| {
            let why = format!("the Protobuf message has no field for column \"{}\"", shape.first_column());
            unusable(why, "Name one with the column option \"field\".")
        };
        let (members, descriptor) = match shape {
            Shape::Column(column) => return Ok(Self::Column(column.clone())),
            Shape::Record(members) => (members, descriptor.ok_or_else(|| no_field(shape))?),
        };
        let (fields, mut plans) = (descriptor.fields().collect::<Vec<_>>(), Vec::<(FieldDescriptor, Self)>::new());
        for (name, member) in members {
            let field = shape::find(fields.iter().map(FieldDescriptor::name), name).map(|at| &fields[at]);
            let field =
                field.filter(|field| plans.iter().all(|(taken, _)| taken != *field)).ok_or_else(|| no_field(member))?;
            let inner = field.kind().as_message().filter(|_| !field.is_list() && !field.is_map()).cloned();
            plans.push((field.clone(), Self::new(member, inner.as_ref())?));
        }
        Ok(Self::Message(descriptor.clone(), plans))
    }
}

/// `None` if all its columns are NULL.
fn build(
    descriptor: &MessageDescriptor,
    fields: &[(FieldDescriptor, Plan)],
    row: &[Value],
    bump: &Bump,
) -> Result<Option<DynamicMessage>> {
    let (mut message, mut has_value) = (DynamicMessage::new(descriptor.clone()), false);
    for (field, plan) in fields {
        match plan {
            Plan::Column(column) => {
                let value = row[column.index];
                has_value |= value != Value::Null;
                // A well-known type beats `epoch_unit`, as it does for the reader.
                let is_counted_by_schema = column.time_unit.is_some() && matches!(field.kind(), Kind::Message(_));
                let spelt = if is_counted_by_schema { Ok(value) } else { spell(&value, column, bump).copied() };
                spelt
                    .and_then(|value| convert::set(&mut message, field, value, bump))
                    .map_err(|fault| column.blame(fault))?;
            }
            Plan::Message(descriptor, fields) => {
                if let Some(inner) = build(descriptor, fields, row, bump)? {
                    has_value = true;
                    convert::put(&mut message, field, Proto::Message(inner))?;
                }
            }
        }
    }
    Ok(has_value.then_some(message))
}

impl ProtobufEncoder {
    pub fn new(schema_text: &str, message: Option<&str>, columns: &[Column]) -> Result<Self> {
        let descriptor = kadb_decode::protobuf::message_of(schema_text, message)?;
        let plan = Plan::new(&Shape::of(columns)?, Some(&descriptor))?;
        Ok(Self { schema_text: schema_text.to_owned(), descriptor, plan })
    }

    /// What follows a registry's id: where the message stands in its file.
    pub fn indexes(&self) -> Vec<u8> {
        let path: Vec<_> = self.descriptor.path().iter().skip(1).step_by(2).copied().collect();
        let mut out = Vec::new();
        let listed = if path == [0] { &[][..] } else { &path };
        for number in [listed.len() as i32].iter().chain(listed) {
            encode_varint(2 * *number as u64, &mut out);
        }
        out
    }

    pub fn write(&self, row: &[Value], bump: &Bump, out: &mut Vec<u8>) -> Result<()> {
        /// The highest number of a field.
        const UNUSED_FIELD: u32 = (1 << 29) - 1;
        let message = match &self.plan {
            Plan::Message(descriptor, fields) => build(descriptor, fields, row, bump)?,
            Plan::Column(column) => Some(
                convert::of_message(row[column.index], &self.descriptor, bump).map_err(|fault| column.blame(fault))?,
            ),
        };
        if let Some(message) = message {
            message.encode(out).map_err(|error| unfit(error.to_string()))?;
        }
        // An empty payload would give no row. Every reader passes over a field that it does not know.
        if out.is_empty() {
            encoding::bool::encode(UNUSED_FIELD, &false, out);
        }
        Ok(())
    }
}
