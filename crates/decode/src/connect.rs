//! The schema that Kafka Connect's JSON converter writes into each message.

use bumpalo::Bump;
use serde_json::Value;

use crate::logical::{Logical, VARIABLE_DECIMAL};
use crate::{Cell, Fault, Member, Result, Typing, bytes, excerpt, json_text, member, number};

#[derive(Debug)]
pub(crate) enum Type {
    /// JSON says all there is to say.
    Plain,
    /// With Connect's name of the type.
    Scalar(&'static str, Logical),
    /// In Base64.
    Bytes(Logical),
    VariableDecimal,
    Array(Box<Type>),
    Map(Box<Type>),
    Struct(Vec<(String, Type)>),
}

/// The schema, which is null where the converter had none, and the payload.
#[inline]
pub(crate) fn wrapping<'a>(members: &[Member<'a>]) -> Option<(Cell<'a>, Cell<'a>)> {
    let ([(b"schema", schema), (b"payload", payload)] | [(b"payload", payload), (b"schema", schema)]) = *members else {
        return None;
    };
    matches!(schema, Cell::Null | Cell::Json([b'{', ..])).then_some((schema, payload))
}

/// Debezium's `{"scale": 3, "value": "ALxhTg=="}`.
pub fn variable_decimal<'a>(cell: Cell<'a>, bump: &'a Bump) -> Option<Cell<'a>> {
    let Cell::Object(members @ [_, _]) = json_text::expand(cell, bump).ok()? else { return None };
    let scale = match member(members, "scale")? {
        Cell::Number(digits) => number::integer(digits)?.try_into().ok()?,
        Cell::Int(scale) => scale,
        _ => return None,
    };
    match member(members, "value")? {
        Cell::String(text) => Some(Cell::Decimal(bytes::from_base64(text, bump)?, scale)),
        Cell::Bytes(bytes) => Some(Cell::Decimal(bytes, scale)),
        _ => None,
    }
}

impl Type {
    /// The type of a whole message that carries this schema. `None` if it is not Connect's.
    pub fn of_message(schema: &[u8]) -> Option<Self> {
        // serde_json bounds the nesting, and with it the recursion.
        let payload = Self::compile(&serde_json::from_slice(schema).ok()?)?;
        Some(Self::Struct(vec![("payload".into(), payload)]))
    }

    fn compile(schema: &Value) -> Option<Self> {
        const INTEGERS: [&str; 4] = ["int8", "int16", "int32", "int64"];
        const OTHERS: [&str; 5] = ["boolean", "float", "double", "float32", "float64"];
        let (kind, name) = (schema.get("type")?.as_str()?, schema["name"].as_str().unwrap_or_default());
        let inner = |key: &str| Self::compile(&schema[key]).map(Box::new);
        let field = |field: &Value| Some((field["field"].as_str()?.to_owned(), Self::compile(field)?));
        Some(match kind {
            "struct" if name == VARIABLE_DECIMAL => Self::VariableDecimal,
            "struct" => Self::Struct(schema["fields"].as_array()?.iter().map(field).collect::<Option<_>>()?),
            "array" => Self::Array(inner("items")?),
            "map" => Self::Map(inner("values")?),
            "bytes" => Self::Bytes(Logical::of_bytes(name, None, schema.get("parameters")).unwrap_or(Logical::None)),
            "string" => Self::Scalar("string", Logical::of_string(name).unwrap_or(Logical::None)),
            _ => match INTEGERS.into_iter().find(|known| *known == kind) {
                Some(kind) => Self::Scalar(kind, Logical::of_integer(name).unwrap_or(Logical::None)),
                None => Self::Scalar(OTHERS.into_iter().find(|known| *known == kind)?, Logical::None),
            },
        })
    }

    /// `position` is where the member stands in its object, and so mostly in the schema.
    #[inline]
    pub fn member(&self, name: &[u8], position: usize) -> &Self {
        match self {
            Self::Struct(fields) => {
                let found = fields.get(position).into_iter().chain(fields).find(|field| field.0.as_bytes() == name);
                found.map_or(&Self::Plain, |field| &field.1)
            }
            Self::Map(values) => values,
            _ => &Self::Plain,
        }
    }

    pub fn element(&self) -> &Self {
        if let Self::Array(element) = self { element } else { &Self::Plain }
    }

    /// What the cell stands for. One that is not written as its type says stays as it is.
    #[inline]
    pub fn apply<'a>(&self, cell: Cell<'a>, typing: Typing, bump: &'a Bump) -> Result<Cell<'a>> {
        Ok(match (self, cell) {
            _ if typing == Typing::None => cell,
            (Self::Scalar(_, Logical::None), _) => cell,
            (Self::Scalar(_, Logical::Json), Cell::String(text)) => Cell::Text(text),
            (Self::Scalar(_, logical), Cell::Number(digits)) => {
                number::integer(digits).and_then(|count| logical.counted(count)).unwrap_or(cell)
            }
            (Self::Bytes(logical), Cell::String(text)) => {
                logical.binary(bytes::from_base64(text, bump).ok_or_else(|| {
                    Fault::mismatch(format!(
                        "\"{}\" is not Base64, although the message's schema says so",
                        excerpt(text)
                    ))
                    .with_hint("Give its column the option encoded_as 'text' or 'hex'.")
                })?)
            }
            _ if typing == Typing::ScalarsOnly => cell,
            (Self::VariableDecimal, _) => variable_decimal(cell, bump).unwrap_or(cell),
            (Self::Array(element), Cell::Json([b'[', ..])) => element.apply_to_each(cell, bump)?,
            _ => cell,
        })
    }

    fn apply_to_each<'a>(&self, array: Cell<'a>, bump: &'a Bump) -> Result<Cell<'a>> {
        let Cell::List(items) = json_text::expand(array, bump)? else { return Ok(array) };
        let typed = bump.alloc_slice_copy(items);
        for item in typed.iter_mut() {
            *item = self.apply(*item, Typing::Full, bump)?;
        }
        Ok(Cell::List(typed))
    }
}
