//! The column types that suit the fields of an Avro, Protobuf or Connect schema.

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::suggestion::{Column, Suggestion};
use crate::avro::schema::{Field, Primitive, Schema, Type, TypeId};
use crate::logical::Logical;
use crate::{Envelope, connect};

/// What one message's schema suggests.
pub(super) struct Record {
    columns: Vec<Column>,
    is_event: bool,
}

/// The newest comes last, and says whether the topic has change events.
pub(super) fn merged(format: &'static str, records: Vec<Record>) -> Suggestion {
    let has_events = records.last().is_some_and(|record| record.is_event);
    let columns = records.into_iter().filter(|record| record.is_event == has_events).flat_map(|record| record.columns);
    Suggestion { envelope: has_events.then_some(Envelope::Debezium), ..Suggestion::by_name(format, columns) }
}

/// `is_json` says that the elements are JSON in a string, not structures.
fn array_of(element: String, is_json: bool) -> String {
    if (element == "jsonb" && !is_json) || element.ends_with(']') { "jsonb".into() } else { element + "[]" }
}

fn of_logical(logical: Logical) -> Option<String> {
    let name = match logical {
        Logical::None => return None,
        Logical::Decimal(_) | Logical::BigDecimal => "numeric",
        Logical::Bits(Some(length @ ..=10_000)) => return Some(format!("bit({length})")),
        Logical::Bits(_) => "bit varying",
        Logical::Uuid => "uuid",
        Logical::Json => "jsonb",
        Logical::Date => "date",
        Logical::Time(_) => "time",
        Logical::ZonedTime => "timetz",
        Logical::Instant(_) | Logical::ZonedTimestamp => "timestamptz",
        Logical::LocalTimestamp(_) => "timestamp",
        Logical::Span(_) | Logical::Duration => "interval",
    };
    Some(name.into())
}

/// `None` if the message has no schema.
pub(super) fn of_connect(ty: &connect::Type) -> Option<String> {
    use connect::Type::*;
    let name = match ty {
        Plain => return None,
        Scalar(_, logical) | Bytes(logical) if *logical != Logical::None => return of_logical(*logical),
        Scalar("int8" | "int16", _) => "smallint",
        Scalar("int32", _) => "integer",
        Scalar("int64", _) => "bigint",
        Scalar("float" | "float32", _) => "real",
        Scalar("double" | "float64", _) => "double precision",
        Scalar("boolean", _) => "boolean",
        Scalar(..) => "text",
        Bytes(_) => "bytea",
        VariableDecimal => "numeric",
        Array(element) => return Some(array_of(of_connect(element)?, matches!(**element, Scalar(..)))),
        Map(_) | Struct(_) => "jsonb",
    };
    Some(name.into())
}

/// The branches of a union other than null, or else the type itself.
fn branches(schema: &Schema, id: TypeId) -> Vec<TypeId> {
    let Type::Union(branches) = &schema.types[id] else { return vec![id] };
    branches.iter().copied().filter(|id| !matches!(schema.types[*id], Type::Scalar(Primitive::Null, _))).collect()
}

fn fields(schema: &Schema, id: TypeId) -> Vec<&Field> {
    let of_record = |id: TypeId| match &schema.types[id] {
        Type::Record { fields, is_decimal: false, .. } => &fields[..],
        _ => &[],
    };
    branches(schema, id).into_iter().flat_map(of_record).collect()
}

pub(super) fn of_avro(schema: &Schema) -> Record {
    let own = fields(schema, schema.root);
    let named = |name: &str| own.iter().find(|field| field.name == name);
    let changed = named("op").and(named("before")).and(named("after")).map(|after| fields(schema, after.ty));
    let changed = changed.filter(|fields| !fields.is_empty());
    let mut columns: Vec<_> = changed
        .as_ref()
        .unwrap_or(&own)
        .iter()
        .map(|field| Column::of_field(&field.name, avro_type(schema, field.ty)))
        .collect();
    if columns.is_empty() {
        columns.push(Column::of_whole(avro_type(schema, schema.root)));
    }
    Record { columns, is_event: changed.is_some() }
}

fn avro_type(schema: &Schema, id: TypeId) -> String {
    let name = match &schema.types[id] {
        Type::Scalar(primitive, logical) => match (of_logical(*logical), primitive) {
            (Some(name), _) => return name,
            (_, Primitive::Boolean) => "boolean",
            (_, Primitive::Int) => "integer",
            (_, Primitive::Long) => "bigint",
            (_, Primitive::Float) => "real",
            (_, Primitive::Double) => "double precision",
            (_, Primitive::Bytes | Primitive::Fixed(_)) => "bytea",
            (_, Primitive::Null | Primitive::String) => "text",
        },
        Type::Record { is_decimal: true, .. } => "numeric",
        Type::Enum { .. } | Type::Unfit(..) => "text",
        Type::Array(items) => {
            let is_json = branches(schema, *items).iter().all(|id| matches!(schema.types[*id], Type::Scalar(..)));
            return array_of(avro_type(schema, *items), is_json);
        }
        Type::Map(_) | Type::Record { .. } => "jsonb",
        Type::Union(_) => match branches(schema, id)[..] {
            [only] => return avro_type(schema, only),
            _ => "text",
        },
    };
    name.into()
}

pub(super) fn of_protobuf(message: &MessageDescriptor) -> Record {
    let named = |name| message.get_field_by_name(name);
    let after = named("op").and(named("before")).and(named("after"));
    let changed = after.and_then(|after| after.kind().as_message().cloned());
    let fields = changed.as_ref().unwrap_or(message).fields();
    let columns = fields.map(|field| Column::of_field(field.name(), protobuf_type(&field))).collect();
    Record { columns, is_event: changed.is_some() }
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
    if field.is_list() { array_of(name.into(), false) } else { name.into() }
}
