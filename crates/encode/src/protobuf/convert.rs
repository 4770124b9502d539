//! A value as the Protobuf value that a field wants.

use std::collections::HashMap;

use bumpalo::Bump;
use kadb_decode::time::{MICROS_PER_DAY, civil_from_days};
use kadb_decode::{Result, excerpt};
use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, MapKey, MessageDescriptor, ReflectMessage, Value as Proto};

use crate::value::{Value, unfit, utf8};
use crate::{decimal, json, time};

/// NULL leaves the field unset.
pub(super) fn set(message: &mut DynamicMessage, field: &FieldDescriptor, value: Value, bump: &Bump) -> Result<()> {
    let kind = field.kind();
    let is_json_value = kind.as_message().is_some_and(|inner| inner.full_name() == "google.protobuf.Value");
    let converted = match value {
        Value::Null => return Ok(()),
        Value::Json(b"null") if !is_json_value && kind != Kind::String => return Ok(()),
        _ if field.is_list() || field.is_map() => collection(value.opened(bump)?, field, bump)?,
        _ => convert(value, &kind, bump)?,
    };
    put(message, field, converted)
}

pub(super) fn put(message: &mut DynamicMessage, field: &FieldDescriptor, value: Proto) -> Result<()> {
    if let Some(oneof) = field.containing_oneof().filter(|oneof| oneof.fields().any(|other| message.has_field(&other)))
    {
        return Err(unfit(format!("another member of the oneof \"{}\" has a value too", oneof.name())));
    }
    message.try_set_field(field, value).map_err(|error| unfit(error.to_string()))
}

fn collection(value: Value, field: &FieldDescriptor, bump: &Bump) -> Result<Proto> {
    match (value, field.kind()) {
        (Value::Object(members), Kind::Message(entry)) if field.is_map() => {
            let (key_kind, value_kind) = (entry.map_entry_key_field().kind(), entry.map_entry_value_field().kind());
            let pair = |(key, value): &(&[u8], Value)| {
                Ok((map_key(key, &key_kind, bump)?, convert(*value, &value_kind, bump)?))
            };
            members.iter().map(pair).collect::<Result<HashMap<_, _>>>().map(Proto::Map)
        }
        (Value::Array(items), kind) if field.is_list() => {
            items.iter().map(|item| convert(*item, &kind, bump)).collect::<Result<_>>().map(Proto::List)
        }
        _ => Err(unfit("it does not fit a repeated field or a map")),
    }
}

fn map_key(key: &[u8], kind: &Kind, bump: &Bump) -> Result<MapKey> {
    let value = if *kind == Kind::String { Value::Text(key) } else { Value::Json(key) };
    convert(value, kind, bump)?.into_map_key().ok_or_else(|| unfit("a key does not fit its map"))
}

fn convert(written: Value, kind: &Kind, bump: &Bump) -> Result<Proto> {
    if let Kind::Message(descriptor) = kind {
        return of_message(written, descriptor, bump).map(Proto::Message);
    }
    let value = if *kind == Kind::String { written } else { written.opened(bump)? };
    Ok(match (kind, value) {
        (_, Value::Null) => return Err(unfit("Protobuf has no NULL within an array or a map")),
        (Kind::String, _) => Proto::String(json::as_string(value)?),
        (Kind::Bool, Value::Bool(value)) => Proto::Bool(value),
        (Kind::Bytes, Value::Bytes(bytes) | Value::Text(bytes)) => Proto::Bytes(bytes.to_vec().into()),
        (Kind::Int32 | Kind::Sint32 | Kind::Sfixed32, _) => Proto::I32(decimal::whole(value)?),
        (Kind::Int64 | Kind::Sint64 | Kind::Sfixed64, _) => Proto::I64(decimal::whole(value)?),
        (Kind::Uint32 | Kind::Fixed32, _) => Proto::U32(decimal::whole(value)?),
        (Kind::Uint64 | Kind::Fixed64, _) => Proto::U64(decimal::whole(value)?),
        (Kind::Float, _) => Proto::F32(decimal::real(value)?),
        (Kind::Double, _) => Proto::F64(decimal::double(value)?),
        (Kind::Enum(symbols), Value::Text(text)) => {
            // A value that the schema lacks is read as its number.
            let name = utf8(text)?;
            let number = symbols.get_value_by_name(name).map(|symbol| symbol.number()).or_else(|| name.parse().ok());
            Proto::EnumNumber(number.ok_or_else(|| unfit(format!("its enum has no symbol \"{}\"", excerpt(text))))?)
        }
        (Kind::Enum(_), _) => Proto::EnumNumber(decimal::whole(value)?),
        _ => return Err(unfit(format!("it does not fit a field of type {}", format!("{kind:?}").to_lowercase()))),
    })
}

/// A well-known type takes the value that it stands for, and any other message a JSON object.
pub(super) fn of_message(value: Value, descriptor: &MessageDescriptor, bump: &Bump) -> Result<DynamicMessage> {
    let mut message = DynamicMessage::new(descriptor.clone());
    let known = well_known(value, descriptor, bump)?;
    let members = match (&known, value.opened(bump)?) {
        (Some(members), _) => &members[..],
        (None, Value::Object(members)) => members,
        (None, _) => return Err(unfit(format!("it does not fit a {}", descriptor.full_name()))),
    };
    for (name, value) in members {
        let field = message.descriptor().get_field_by_name(utf8(name)?);
        let field = field.ok_or_else(|| unfit(format!("{} has no field \"{}\"", descriptor.name(), excerpt(name))))?;
        set(&mut message, &field, *value, bump)?;
    }
    Ok(message)
}

type Members<'a> = Vec<(&'a [u8], Value<'a>)>;

fn numbers<'a>(names: &[&'static str], values: &[i128]) -> Result<Members<'a>> {
    let number =
        |value: i128| value.try_into().map(Value::Integer).map_err(|_| unfit("it is out of range for its field"));
    names.iter().zip(values).map(|(name, value)| Ok((name.as_bytes(), number(*value)?))).collect()
}

fn well_known<'a>(value: Value<'a>, descriptor: &MessageDescriptor, bump: &'a Bump) -> Result<Option<Members<'a>>> {
    const SECOND: i128 = 1_000_000;
    let (only, opened) = (|name: &'static str, value| vec![(name.as_bytes(), value)], value.opened(bump)?);
    Ok(Some(match (descriptor.package_name(), descriptor.name()) {
        ("google.protobuf", "Timestamp") => {
            let micros = time::micros(opened)?;
            numbers(&["seconds", "nanos"], &[micros.div_euclid(SECOND), 1000 * micros.rem_euclid(SECOND)])?
        }
        ("google.protobuf", "Duration") => {
            let micros = time::micros(opened)?;
            numbers(&["seconds", "nanos"], &[micros / SECOND, 1000 * (micros % SECOND)])?
        }
        ("google.protobuf", "Struct") => only("fields", value),
        ("google.protobuf", "ListValue") => only("values", value),
        ("google.protobuf", "FieldMask") => only("paths", value),
        ("google.protobuf", "Value") => match opened {
            Value::Null => only("null_value", Value::Integer(0)),
            Value::Bool(_) => only("bool_value", opened),
            Value::Integer(_) | Value::Real(_) | Value::Double(_) | Value::Numeric(_) => only("number_value", opened),
            Value::Array(_) => only("list_value", value),
            Value::Object(_) => only("struct_value", value),
            _ => only("string_value", opened),
        },
        ("google.protobuf", name) if name.ends_with("Value") && value != Value::Null => only("value", value),
        ("google.type", "Date") => match civil_from_days(time::days(opened)?.into()) {
            (year @ 1..=9999, month, day) => {
                numbers(&["year", "month", "day"], &[year.into(), month.into(), day.into()])?
            }
            _ => return Err(unfit("it is out of range for its field")),
        },
        ("google.type", "TimeOfDay") => {
            let micros = Some(time::micros(opened)?).filter(|micros| (0..=MICROS_PER_DAY.into()).contains(micros));
            let micros = micros.ok_or_else(|| unfit("it is no time of day"))?;
            let (seconds, nanos) = (micros / SECOND, 1000 * (micros % SECOND));
            numbers(
                &["hours", "minutes", "seconds", "nanos"],
                &[seconds / 3600, seconds / 60 % 60, seconds % 60, nanos],
            )?
        }
        ("google.type", "Decimal") => decimal::exact(opened).map(|_| only("value", opened))?,
        ("confluent.type", "Decimal") => {
            let number = decimal::exact(opened)?;
            let (digits, (unscaled, scale)) = (number.digits(), number.into_bigint_and_exponent());
            let mut members = numbers(&["precision", "scale"], &[digits.into(), scale.into()])?;
            members.push((b"value", Value::Bytes(bump.alloc_slice_copy(&unscaled.to_signed_bytes_be()))));
            members
        }
        _ => return Ok(None),
    }))
}
