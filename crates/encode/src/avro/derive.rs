//! The schema of a table that has no `avro_schema`. A field that may be NULL has that as its
//! default, so that a registry takes a schema with one more column as compatible.

use kadb_decode::Result;
use serde_json::{Value as Json, json};

use crate::column::{Column, Spelling, TimeUnit, Type};
use crate::shape::Shape;
use crate::value::unusable;

fn is_name(name: &str) -> bool {
    name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// `name` is made a valid one.
pub(super) fn schema(shape: &Shape, name: &str) -> Result<String> {
    let name: String = name.chars().map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '_' }).collect();
    let namespace = if is_name(&name) { name } else { format!("_{name}") };
    match shape {
        Shape::Column(column) => Ok(of_column(column).to_string()),
        Shape::Record(fields) => Ok(of_record(fields, &namespace, "Row")?.to_string()),
    }
}

fn of_record(fields: &[(String, Shape)], namespace: &str, name: &str) -> Result<Json> {
    let mut described = Vec::new();
    for (field, shape) in fields {
        if !is_name(field) {
            let why = format!("\"{field}\" of column \"{}\" is no name of an Avro field", shape.first_column());
            return Err(unusable(why, "Give the column the option \"field\", with letters, digits and underscores."));
        }
        described.push(match shape {
            Shape::Column(column) if column.not_null => json!({"name": field, "type": of_column(column)}),
            Shape::Column(column) => json!({"name": field, "type": ["null", of_column(column)], "default": null}),
            Shape::Record(inner) => json!({"name": field, "type": of_record(inner, &format!("{namespace}.{name}"), &format!("{field}_record"))?}),
        });
    }
    Ok(json!({"type": "record", "name": name, "namespace": namespace, "fields": described}))
}

fn of_column(column: &Column) -> Json {
    let is_whole_string = column.spelling == Some(Spelling::Json) && *column.ty.scalar() != Type::Json;
    match &column.ty {
        Type::Array(element) if !is_whole_string => {
            json!({"type": "array", "items": ["null", of_scalar(element, column)]})
        }
        ty => of_scalar(ty, column),
    }
}

fn of_scalar(ty: &Type, column: &Column) -> Json {
    let logical = |base: &str, name: &str| json!({"type": base, "logicalType": name});
    match (column.spelling, column.time_unit, ty) {
        (Some(Spelling::BigEndian), ..) => json!("bytes"),
        (Some(_), ..) => json!("string"),
        (_, Some(TimeUnit::Days | TimeUnit::Of(_)), _) => json!("long"),
        (.., Type::Boolean) => json!("boolean"),
        (.., Type::Integer(8)) => json!("long"),
        (.., Type::Integer(_)) => json!("int"),
        (.., Type::Real) => json!("float"),
        (.., Type::Double) => json!("double"),
        (.., Type::Numeric(Some((precision, scale)))) if (0..=*precision).contains(scale) => {
            json!({"type": "bytes", "logicalType": "decimal", "precision": precision, "scale": scale})
        }
        (.., Type::Bytes) => json!("bytes"),
        (.., Type::Uuid) => logical("string", "uuid"),
        (.., Type::Date) => logical("int", "date"),
        (.., Type::Time) => logical("long", "time-micros"),
        (.., Type::Timestamp) => logical("long", "local-timestamp-micros"),
        (.., Type::TimestampTz) => logical("long", "timestamp-micros"),
        (.., Type::Numeric(_) | Type::Json | Type::Array(_) | Type::Text | Type::Other) => json!("string"),
    }
}
