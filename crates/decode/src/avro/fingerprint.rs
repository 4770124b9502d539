//! The fingerprint that names the schema of a single-object message.

use std::collections::HashSet;

use serde_json::json;

use super::schema::{PRIMITIVES, Primitive, Schema, Type, TypeId};

/// CRC-64-AVRO of the schema's Parsing Canonical Form.
pub(crate) fn fingerprint(schema: &Schema) -> u64 {
    const EMPTY: u64 = 0xc15d_213a_a4d7_a795;
    let shift = |crc: u64, _| crc >> 1 ^ EMPTY & (crc & 1).wrapping_neg();
    let form = canonical(schema, schema.root, &mut HashSet::new());
    form.bytes().fold(EMPTY, |crc, byte| (0..8).fold(crc ^ u64::from(byte), shift))
}

fn canonical(schema: &Schema, id: TypeId, defined: &mut HashSet<TypeId>) -> String {
    let name = schema.names.get(&id).map(|name| json!(name).to_string()).unwrap_or_default();
    if !name.is_empty() && !defined.insert(id) {
        return name;
    }
    let mut inner = |id: &TypeId| canonical(schema, *id, defined);
    match &schema.types[id] {
        Type::Scalar(Primitive::Fixed(size), _) => format!(r#"{{"name":{name},"type":"fixed","size":{size}}}"#),
        Type::Scalar(primitive, _) => {
            json!(PRIMITIVES.iter().find(|known| known.1 == *primitive).map(|known| known.0)).to_string()
        }
        Type::Enum { symbols, .. } => format!(r#"{{"name":{name},"type":"enum","symbols":{}}}"#, json!(symbols)),
        Type::Array(items) => format!(r#"{{"type":"array","items":{}}}"#, inner(items)),
        Type::Map(values) => format!(r#"{{"type":"map","values":{}}}"#, inner(values)),
        Type::Union(branches) => format!("[{}]", branches.iter().map(inner).collect::<Vec<_>>().join(",")),
        Type::Record { fields, .. } => {
            let fields =
                fields.iter().map(|field| format!(r#"{{"name":{},"type":{}}}"#, json!(field.name), inner(&field.ty)));
            format!(r#"{{"name":{name},"type":"record","fields":[{}]}}"#, fields.collect::<Vec<_>>().join(","))
        }
        Type::Unfit(..) => String::new(),
    }
}
