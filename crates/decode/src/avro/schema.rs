//! Avro schemas, read as leniently as real writers require: a logical type may stand on the
//! field, a decimal may lack its precision, names may repeat and defaults may be ill-typed.
//! `apache-avro` refuses or drops these, and also the `connect.name` of a primitive type.

use std::collections::HashMap;

use serde_json::{Map, Value};

use crate::logical::{Logical, VARIABLE_DECIMAL, parameter};
use crate::{Fault, Result, excerpt, limits};

pub(crate) type TypeId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Primitive {
    Null,
    Boolean,
    Int,
    Long,
    Float,
    Double,
    Bytes,
    String,
    Fixed(usize),
}

#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub name: String,
    pub aliases: Vec<String>,
    pub ty: TypeId,
    pub default: Option<Value>,
    /// Its place in the record as the reader sees it. `None` if the reader drops it.
    pub position: Option<usize>,
    /// The encoded default of a field that the writer lacks.
    pub constant: Option<Vec<u8>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Type {
    Scalar(Primitive, Logical),
    /// A symbol is `None` when the reader cannot take it.
    Enum {
        name: String,
        symbols: Vec<Option<String>>,
        default: Option<String>,
    },
    Array(TypeId),
    Map(TypeId),
    Union(Vec<TypeId>),
    /// With `is_decimal`, Debezium's record of a scale and an unscaled value.
    Record {
        name: String,
        fields: Vec<Field>,
        is_decimal: bool,
    },
    /// A branch of the writer's union that the reader cannot take, and why.
    Unfit(TypeId, String),
}

/// Types refer to each other by index, as they may be recursive.
#[derive(Clone, Debug, Default)]
pub(crate) struct Schema {
    pub types: Vec<Type>,
    pub root: TypeId,
    /// The full names of records, enums and fixed types.
    pub names: HashMap<TypeId, String>,
}

pub(crate) const PRIMITIVES: [(&str, Primitive); 8] = [
    ("null", Primitive::Null),
    ("boolean", Primitive::Boolean),
    ("int", Primitive::Int),
    ("long", Primitive::Long),
    ("float", Primitive::Float),
    ("double", Primitive::Double),
    ("bytes", Primitive::Bytes),
    ("string", Primitive::String),
];

fn invalid(why: impl std::fmt::Display) -> Fault {
    Fault::binary(format!("invalid Avro schema: {why}"))
}

impl Schema {
    /// `references` define named types that the schema uses.
    pub fn parse(text: &[u8], references: &[(String, String)]) -> Result<Self> {
        let mut parser = Parser::default();
        for text in references.iter().map(|(_, text)| text.as_bytes()).chain([text]) {
            limits::check_schema(text.len())?;
            // serde_json bounds the nesting, and with it the parser's recursion.
            let json = serde_json::from_slice(text).map_err(invalid)?;
            parser.schema.root = parser.parse(&json, "", None)?;
        }
        Ok(parser.schema)
    }

    pub fn add(&mut self, ty: Type) -> TypeId {
        self.types.push(ty);
        self.types.len() - 1
    }
}

#[derive(Default)]
struct Parser {
    schema: Schema,
    by_name: HashMap<String, TypeId>,
}

type Object = Map<String, Value>;

fn string<'a>(object: &'a Object, key: &str) -> Option<&'a str> {
    object.get(key)?.as_str()
}

fn strings(value: Option<&Value>) -> Option<Vec<String>> {
    value?.as_array()?.iter().map(|item| item.as_str().map(str::to_owned)).collect()
}

fn required<'a>(object: &'a Object, key: &str) -> Result<&'a Value> {
    object.get(key).ok_or_else(|| invalid(format!("\"{key}\" is missing")))
}

impl Parser {
    /// `field` is the field that has this type, whose attributes may hold the logical type.
    fn parse(&mut self, json: &Value, namespace: &str, field: Option<&Object>) -> Result<TypeId> {
        let (name, own) = match json {
            Value::String(name) => (name, None),
            Value::Array(branches) if !branches.iter().any(Value::is_array) => {
                let branches = branches.iter().map(|branch| self.parse(branch, namespace, field));
                let union = Type::Union(branches.collect::<Result<_>>()?);
                return Ok(self.schema.add(union));
            }
            Value::Object(object) => match required(object, "type")? {
                Value::String(name) => (name, Some(object)),
                inner => return self.parse(inner, namespace, Some(object)),
            },
            other => return Err(invalid(format!("{} is not a type", excerpt(other.to_string().as_bytes())))),
        };
        let scalar = |primitive| {
            let logical = own.into_iter().chain(field).find_map(|attributes| logical(attributes, primitive));
            Type::Scalar(primitive, logical.unwrap_or(Logical::None))
        };
        if let Some((_, primitive)) = PRIMITIVES.iter().find(|(known, _)| known == name) {
            return Ok(self.schema.add(scalar(*primitive)));
        }
        let ty = match (name.as_str(), own) {
            ("array", Some(own)) => Type::Array(self.parse(required(own, "items")?, namespace, None)?),
            ("map", Some(own)) => Type::Map(self.parse(required(own, "values")?, namespace, None)?),
            ("fixed", Some(own)) => {
                let size = required(own, "size")?.as_u64().ok_or_else(|| invalid("\"size\" is not a number"))?;
                return self.define(own, namespace, |_, _, _| Ok(scalar(Primitive::Fixed(size as usize))));
            }
            ("enum", Some(own)) => {
                let symbols = strings(own.get("symbols")).ok_or_else(|| invalid("an enum has no symbols"))?;
                let (symbols, default) =
                    (symbols.into_iter().map(Some).collect(), string(own, "default").map(Into::into));
                return self
                    .define(own, namespace, |_, name, _| Ok(Type::Enum { name: name.into(), symbols, default }));
            }
            ("record" | "error", Some(own)) => {
                return self.define(own, namespace, |parser, name, namespace| parser.record(own, name, namespace));
            }
            _ => {
                let known = self.by_name.get(&format!("{namespace}.{name}")).or_else(|| self.by_name.get(name));
                return known.copied().ok_or_else(|| invalid(format!("unknown type \"{}\"", excerpt(name.as_bytes()))));
            }
        };
        Ok(self.schema.add(ty))
    }

    /// Registers the name first, as the type may refer to itself.
    fn define(
        &mut self,
        object: &Object,
        namespace: &str,
        build: impl FnOnce(&mut Self, &str, &str) -> Result<Type>,
    ) -> Result<TypeId> {
        const NAME_BYTES: usize = 1024;
        let name = string(object, "name").ok_or_else(|| invalid("a record, enum or fixed type has no name"))?;
        let (namespace, name) =
            name.rsplit_once('.').unwrap_or((string(object, "namespace").unwrap_or(namespace), name));
        // Inner types inherit the namespace, so a long one would multiply the schema's size.
        if namespace.len() > NAME_BYTES {
            return Err(Fault::too_large("a namespace", NAME_BYTES, "bytes"));
        }
        let full = if namespace.is_empty() { name.to_owned() } else { format!("{namespace}.{name}") };
        let id = self.schema.add(Type::Record { name: name.into(), fields: Vec::new(), is_decimal: false });
        self.by_name.insert(full.clone(), id);
        self.schema.names.insert(id, full);
        self.schema.types[id] = build(self, name, namespace)?;
        Ok(id)
    }

    fn record(&mut self, object: &Object, name: &str, namespace: &str) -> Result<Type> {
        let listed = required(object, "fields")?.as_array().ok_or_else(|| invalid("\"fields\" is not an array"))?;
        let mut fields = Vec::new();
        for (position, field) in listed.iter().enumerate() {
            let field = field.as_object().ok_or_else(|| invalid("a field is not an object"))?;
            fields.push(Field {
                name: string(field, "name").ok_or_else(|| invalid("a field has no name"))?.to_owned(),
                aliases: strings(field.get("aliases")).unwrap_or_default(),
                ty: self.parse(required(field, "type")?, namespace, Some(field))?,
                default: field.get("default").cloned(),
                position: Some(position),
                constant: None,
            });
        }
        let is_decimal = string(object, "connect.name") == Some(VARIABLE_DECIMAL);
        Ok(Type::Record { name: name.into(), fields, is_decimal })
    }
}

/// A logical type that does not suit its base type is ignored, as the specification says.
fn logical(attributes: &Object, base: Primitive) -> Option<Logical> {
    use Primitive::*;
    let parameters = attributes.get("connect.parameters");
    ["logicalType", "connect.name"].into_iter().filter_map(|key| string(attributes, key)).find_map(|name| {
        match (name, base) {
            ("big-decimal", Bytes) => Some(Logical::BigDecimal),
            ("uuid", Fixed(16)) => Some(Logical::Uuid),
            ("duration", Fixed(12)) => Some(Logical::Duration),
            (_, Bytes | Fixed(_)) => Logical::of_bytes(name, scale(attributes), parameters),
            (_, String) => Logical::of_string(name),
            (_, Int | Long) => Logical::of_integer(name),
            _ => None,
        }
    })
}

/// A decimal with neither precision nor scale says nothing, so the column decides.
fn scale(attributes: &Object) -> Option<i32> {
    match attributes.get("scale").or_else(|| attributes.get("connect.parameters")?.get("scale")) {
        None => attributes.contains_key("precision").then_some(0),
        scale => parameter(scale),
    }
}
