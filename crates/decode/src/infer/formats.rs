//! Tells the format of a topic's keys or values.

use bumpalo::Bump;

use super::suggestion::{Column, Suggestion};
use super::values::Guess;
use super::{delimited, objects, schemas};
use crate::avro::{self, Framing};
use crate::registry::{self, Lookup, Part, SchemaId, SchemaType, Schemas};
use crate::unicode::{self, Unicode};
use crate::{Cell, Result, protobuf};

/// A key or a value that is not empty.
pub struct Piece {
    pub bytes: Vec<u8>,
    /// See `Part::id_header`.
    pub id_header: Option<Vec<u8>>,
}

impl Piece {
    fn schema_id(&self) -> Option<SchemaId> {
        match &self.id_header {
            Some(header) => registry::leading_id(header).ok().map(|(id, _)| id),
            None => registry::schema_id(&self.bytes).filter(|id| registry::is_plausible(*id)).map(SchemaId::Number),
        }
    }

    fn lookup<'a>(&'a self, part: Part, schemas: &'a mut dyn Schemas) -> Lookup<'a> {
        Lookup { schemas, part, header: self.id_header.as_deref() }
    }

    /// In UTF-8, if it has a byte-order mark.
    fn text(&self) -> Vec<u8> {
        let mut text = Vec::new();
        match unicode::byte_order_mark(&self.bytes) {
            Ok(Some((Unicode::Utf8, mark))) => text.extend(&self.bytes[mark..]),
            Ok(Some((order, mark))) => unicode::from_utf16(&self.bytes[mark..], order == Unicode::Utf16Be, &mut text),
            _ => text.extend(&self.bytes),
        }
        text
    }
}

pub(super) fn raw_bytes() -> Suggestion {
    let remark =
        "Neither UTF-8 nor self-describing. See the options encoding, avro_framing, protobuf_schema and encoded_as.";
    Suggestion::single("binary", Column { remark: Some(remark.into()), ..Column::new("value", "bytea") })
}

pub(super) fn of_part(
    pieces: &[Piece],
    part: Part,
    schemas: &mut dyn Schemas,
    avro_schema: Option<&str>,
) -> Result<Suggestion> {
    let Some(newest) = pieces.last() else { return Ok(raw_bytes()) };
    if let Some(number) = as_big_endian(pieces) {
        return Ok(number);
    }
    let registered = match newest.schema_id() {
        Some(id) => schemas.by_id(id, part).transpose()?.map(|schema| schema.schema_type),
        None => None,
    };
    match (registered, Framing::of(&newest.bytes)) {
        (Some(SchemaType::Protobuf), _) => return as_protobuf(pieces, part, schemas),
        (Some(SchemaType::Avro), _) | (_, Some(Framing::Container)) => return as_avro(pieces, part, schemas, None),
        (_, Some(Framing::SingleObject)) if newest.id_header.is_none() => {
            return as_single_objects(pieces, schemas, avro_schema);
        }
        _ => {}
    }
    let texts: Vec<_> = pieces.iter().map(Piece::text).collect();
    if let Some(suggestion) = objects::as_json(&texts, part) {
        return Ok(suggestion);
    }
    if let Some(fault) = newest.schema_id().map(registry::needed).or_else(|| registry::foreign_prefix(&newest.bytes)) {
        return Err(fault);
    }
    if texts.iter().any(|text| text.contains(&0) || std::str::from_utf8(text).is_err()) {
        return Ok(raw_bytes());
    }
    Ok(delimited::as_csv(&texts).filter(|_| part == Part::Value).unwrap_or_else(|| as_text(&texts)))
}

/// Java's `int` or `long`, if all are so small that they can be nothing else.
fn as_big_endian(pieces: &[Piece]) -> Option<Suggestion> {
    let length = pieces.first()?.bytes.len();
    let is_small = |piece: &Piece| {
        piece.id_header.is_none()
            && piece.bytes.len() == length
            && match piece.bytes[..] {
                [0 | 0xff, _, _, _] => true,
                // The fifth byte would be a registry's schema id.
                [0, 0, 0, 0, 0, _, _, _] | [0xff, 0xff, _, _, _, _, _, _] | [0, 0, 1..=0xff, _, _, _, _, _] => true,
                _ => false,
            }
    };
    let column = Column::new("value", if length == 4 { "integer" } else { "bigint" });
    pieces
        .iter()
        .all(is_small)
        .then(|| Suggestion::single("binary", Column { encoded_as: Some("big_endian"), ..column }))
}

/// It stays text whatever it looks like, as there is no record to give it a meaning.
fn as_text(texts: &[Vec<u8>]) -> Suggestion {
    let bump = Bump::new();
    let guess = texts.iter().map(|text| Guess::of(Cell::String(text), &bump)).fold(Guess::Unknown, Guess::merge);
    Suggestion::single("text", Column { remark: guess.column("value", None).remark, ..Column::new("value", "text") })
}

fn as_avro(pieces: &[Piece], part: Part, schemas: &mut dyn Schemas, schema: Option<&str>) -> Result<Suggestion> {
    let settings = avro::Settings { schema: schema.map(Into::into), ..avro::Settings::default() };
    let (mut decoder, mut records, mut newest) = (avro::Decoder::new(&settings, &[], None)?, Vec::new(), Ok(()));
    for piece in pieces {
        newest = decoder.open(&piece.bytes, piece.lookup(part, schemas));
        records.extend(decoder.schema().filter(|_| newest.is_ok()).map(schemas::of_avro));
    }
    let mut suggestion = newest.map(|()| schemas::merged("avro", records))?;
    if suggestion.envelope.is_none() {
        suggestion.options.push(("column_match", "name".into()));
    }
    Ok(suggestion)
}

fn as_single_objects(pieces: &[Piece], schemas: &mut dyn Schemas, schema: Option<&str>) -> Result<Suggestion> {
    let mut suggestion = match schema {
        Some(_) => as_avro(pieces, Part::Value, schemas, schema)?,
        None => Suggestion {
            lacks: Some(
                "Single-object Avro has only its schema's fingerprint. Give the schema in the option avro_schema.",
            ),
            ..Suggestion::single("avro", Column::of_whole("jsonb"))
        },
    };
    suggestion.options.push(("avro_framing", "single_object".into()));
    Ok(suggestion)
}

fn as_protobuf(pieces: &[Piece], part: Part, schemas: &mut dyn Schemas) -> Result<Suggestion> {
    let (mut decoder, mut records, mut newest) =
        (protobuf::Decoder::new(&Default::default(), &[], None)?, Vec::new(), Ok(()));
    for piece in pieces {
        newest = decoder.open(&piece.bytes, piece.lookup(part, schemas));
        records.extend(decoder.descriptor().map(schemas::of_protobuf));
    }
    newest.map(|()| schemas::merged("protobuf", records))
}

/// The formats that a message can be in, where its look leaves no doubt.
pub fn evident_formats(payload: &[u8]) -> Option<&'static [&'static str]> {
    let is_json = |text: &[u8]| {
        let first = serde_json::Deserializer::from_slice(text).into_iter::<serde::de::IgnoredAny>().next();
        matches!(text.trim_ascii_start(), [b'{' | b'[', ..]) && first.is_some_and(|value| value.is_ok())
    };
    match (Framing::of(payload), registry::schema_id(payload)) {
        (_, Some(id)) if !registry::is_plausible(id) => None,
        (_, Some(_)) if is_json(&payload[registry::PREFIX_BYTES..]) => Some(&["json"]),
        (_, Some(_)) => Some(&["avro", "protobuf"]),
        (Some(_), None) => Some(&["avro"]),
        (None, None) => is_json(payload).then_some(&["json"]),
    }
}
