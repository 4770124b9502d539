//! The column types that suit the fields of an Avro or Protobuf schema.

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use crate::avro::schema::{Primitive, Schema, Type, TypeId};
use crate::logical::Logical;

fn array_of(element: String) -> String {
    if element == "jsonb" || element.ends_with(']') { "jsonb".into() } else { element + "[]" }
}

pub(super) fn avro_columns(schema: &Schema) -> Vec<(String, String)> {
    match &schema.types[schema.root] {
        Type::Record { fields, .. } => {
            fields.iter().map(|field| (field.name.clone(), avro_type(schema, field.ty))).collect()
        }
        _ => Vec::new(),
    }
}

fn avro_type(schema: &Schema, id: TypeId) -> String {
    let name = match &schema.types[id] {
        Type::Scalar(primitive, Logical::None) => match primitive {
            Primitive::Boolean => "boolean",
            Primitive::Int => "integer",
            Primitive::Long => "bigint",
            Primitive::Float => "real",
            Primitive::Double => "double precision",
            Primitive::Bytes | Primitive::Fixed(_) => "bytea",
            Primitive::Null | Primitive::String => "text",
        },
        Type::Scalar(_, Logical::Decimal(_) | Logical::BigDecimal) | Type::Record { is_decimal: true, .. } => "numeric",
        Type::Scalar(_, Logical::Uuid) => "uuid",
        Type::Scalar(_, Logical::Date) => "date",
        Type::Scalar(_, Logical::Time(_)) => "time",
        Type::Scalar(_, Logical::Instant(_)) => "timestamptz",
        Type::Scalar(_, Logical::LocalTimestamp(_)) => "timestamp",
        Type::Scalar(_, Logical::Span(_) | Logical::Duration) => "interval",
        Type::Scalar(_, Logical::Bits(_)) => "bytea",
        Type::Scalar(_, Logical::Json | Logical::ZonedTimestamp | Logical::ZonedTime) => "text",
        Type::Enum { .. } | Type::Unfit(..) => "text",
        Type::Array(items) => return array_of(avro_type(schema, *items)),
        Type::Map(_) | Type::Record { .. } => "jsonb",
        Type::Union(branches) => {
            let mut values =
                branches.iter().filter(|id| !matches!(schema.types[**id], Type::Scalar(Primitive::Null, _)));
            match (values.next(), values.next()) {
                (Some(only), None) => return avro_type(schema, *only),
                _ => "text",
            }
        }
    };
    name.into()
}

pub(super) fn protobuf_columns(message: &MessageDescriptor) -> Vec<(String, String)> {
    message.fields().map(|field| (field.name().to_owned(), protobuf_type(&field))).collect()
}

fn protobuf_type(field: &FieldDescriptor) -> String {
    let name = match field.kind() {
        Kind::Bool => "boolean",
        Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 => "integer",
        Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 | Kind::Uint32 | Kind::Fixed32 => "bigint",
        Kind::Uint64 | Kind::Fixed64 => "numeric",
        Kind::Float => "real",
        Kind::Double => "double precision",
        Kind::String | Kind::Enum(_) => "text",
        Kind::Bytes => "bytea",
        Kind::Message(message) => match (message.full_name(), message.get_field_by_name("value")) {
            ("google.protobuf.Timestamp", _) => "timestamptz",
            ("google.protobuf.Duration", _) => "interval",
            ("google.type.Date", _) => "date",
            ("google.type.TimeOfDay", _) => "time",
            ("confluent.type.Decimal" | "google.type.Decimal", _) => "numeric",
            (_, Some(wrapped))
                if message.parent_file().name() == "google/protobuf/wrappers.proto" && !field.is_list() =>
            {
                return protobuf_type(&wrapped);
            }
            _ => "jsonb",
        },
    };
    if field.is_list() { array_of(name.into()) } else { name.into() }
}
