//! Decoded Protobuf values as cells.

use bumpalo::Bump;
use bumpalo::collections::Vec as BumpVec;
use prost_reflect::{DynamicMessage, Kind, MapKey, ReflectMessage, Value};

use crate::{Cell, Fault, Member, Result, Unit, limits, time};

pub(crate) struct Cells<'a> {
    pub bump: &'a Bump,
    pub items: usize,
}

impl<'a> Cells<'a> {
    fn copy(&self, bytes: impl AsRef<[u8]>) -> &'a [u8] {
        self.bump.alloc_slice_copy(bytes.as_ref())
    }

    /// An unset field is NULL if Protobuf can tell that it is unset, and else its type's zero.
    pub fn members(&mut self, message: &DynamicMessage) -> Result<&'a [Member<'a>]> {
        let descriptor = message.descriptor();
        let mut members = BumpVec::with_capacity_in(descriptor.fields().len(), self.bump);
        self.items += descriptor.fields().len();
        limits::check_items(self.items)?;
        for field in descriptor.fields() {
            let declared_default =
                field.field_descriptor_proto().default_value.is_some() && field.containing_oneof().is_none();
            let cell = if field.supports_presence() && !message.has_field(&field) && !declared_default {
                Cell::Null
            } else {
                self.value(&message.get_field(&field), &field.kind())?
            };
            members.push((self.copy(field.name()), cell));
        }
        Ok(members.into_bump_slice())
    }

    fn value(&mut self, value: &Value, kind: &Kind) -> Result<Cell<'a>> {
        Ok(match value {
            Value::Bool(value) => Cell::Bool(*value),
            Value::I32(value) => Cell::Int(*value),
            Value::I64(value) => Cell::Long(*value),
            Value::U32(value) => Cell::Long((*value).into()),
            Value::U64(value) => {
                i64::try_from(*value).map_or_else(|_| Cell::Number(self.copy(value.to_string())), Cell::Long)
            }
            Value::F32(value) => Cell::Float(*value),
            Value::F64(value) => Cell::Double(*value),
            Value::String(text) => Cell::Text(self.copy(text)),
            Value::Bytes(bytes) => Cell::Bytes(self.copy(bytes)),
            Value::EnumNumber(number) => match kind.as_enum().and_then(|symbols| symbols.get_value(*number)) {
                Some(symbol) if symbol.parent_enum().full_name() == "google.protobuf.NullValue" => Cell::Null,
                Some(symbol) => Cell::String(self.copy(symbol.name())),
                None => Cell::Int(*number),
            },
            Value::Message(message) => self.message(message)?,
            Value::List(items) => {
                let cells = items.iter().map(|item| self.value(item, kind)).collect::<Result<Vec<_>>>()?;
                Cell::List(self.bump.alloc_slice_copy(&cells))
            }
            Value::Map(entries) => {
                let kind = kind.as_message().map_or(Kind::Bytes, |entry| entry.map_entry_value_field().kind());
                let members =
                    entries.iter().map(|(key, value)| Ok((self.copy(key_text(key)), self.value(value, &kind)?)));
                let mut members = members.collect::<Result<Vec<_>>>()?;
                members.sort_unstable_by_key(|member| member.0);
                Cell::Object(self.bump.alloc_slice_copy(&members))
            }
        })
    }

    /// Well-known types become the value that they stand for.
    fn message(&mut self, message: &DynamicMessage) -> Result<Cell<'a>> {
        use Cell::{Bytes, Int, Long};
        let (members, descriptor) = (self.members(message)?, message.descriptor());
        let invalid = || Fault::mismatch(format!("a {} is out of range", descriptor.full_name()));
        Ok(match (descriptor.package_name(), descriptor.name(), members) {
            ("google.protobuf", "Timestamp", [(_, Long(seconds)), (_, Int(nanos))]) => {
                let (count, unit) = counted(*seconds, *nanos).ok_or_else(invalid)?;
                Cell::Instant(count, unit)
            }
            ("google.protobuf", "Duration", [(_, Long(seconds)), (_, Int(nanos))]) => {
                let (count, unit) = counted(*seconds, *nanos).ok_or_else(invalid)?;
                Cell::Span(count, unit)
            }
            ("google.protobuf", "Value", kinds) => match kinds.iter().find(|kind| kind.1 != Cell::Null) {
                Some((_, Cell::Text(text))) => Cell::String(text),
                kind => kind.map_or(Cell::Null, |kind| kind.1),
            },
            ("google.protobuf", name, [(_, only)])
                if name.ends_with("Value") || matches!(name, "Struct" | "FieldMask") =>
            {
                *only
            }
            ("google.type", "Date", [(_, Int(year)), (_, Int(month)), (_, Int(day))]) => {
                Cell::Date(time::date(format!("{year:04}-{month:02}-{day:02}").as_bytes()).ok_or_else(invalid)?)
            }
            ("google.type", "TimeOfDay", [(_, Int(hours)), (_, Int(minutes)), (_, Int(seconds)), (_, Int(nanos))]) => {
                let seconds = i64::from(*hours) * 3600 + i64::from(*minutes) * 60 + i64::from(*seconds);
                let (count, unit) = counted(seconds, *nanos).ok_or_else(invalid)?;
                Cell::Time(count, unit)
            }
            ("google.type", "Decimal", [(_, Cell::Text(digits))]) => {
                Cell::Text(if digits.is_empty() { b"0" } else { digits })
            }
            ("confluent.type", "Decimal", [(_, Bytes(value)), _, (_, Int(scale))]) => {
                Cell::Decimal(if value.is_empty() { &[0] } else { value }, *scale)
            }
            _ => Cell::Object(members),
        })
    }
}

/// In nanoseconds where they fit in 64 bits, and beyond that in microseconds.
fn counted(seconds: i64, nanos: i32) -> Option<(i64, Unit)> {
    let scaled = |per_second: i64, rest: i64| seconds.checked_mul(per_second)?.checked_add(rest);
    let precise = scaled(1_000_000_000, nanos.into()).map(|count| (count, Unit::Nanos));
    precise.or_else(|| Some((scaled(1_000_000, Unit::Nanos.micros(nanos.into())?)?, Unit::Micros)))
}

fn key_text(key: &MapKey) -> String {
    match key {
        MapKey::Bool(key) => key.to_string(),
        MapKey::I32(key) => key.to_string(),
        MapKey::I64(key) => key.to_string(),
        MapKey::U32(key) => key.to_string(),
        MapKey::U64(key) => key.to_string(),
        MapKey::String(key) => key.clone(),
    }
}
