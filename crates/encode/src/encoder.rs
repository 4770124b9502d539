//! The encoder of one part of a message: its payload, its key or a header.

use bumpalo::Bump;
use kadb_decode::Result;
use kadb_decode::avro::Framing;
use kadb_decode::registry::SchemaType;

use crate::avro::{AvroEncoder, AvroSettings};
use crate::column::Column;
use crate::csv::{Csv, CsvSettings, point_to_comma};
use crate::json;
use crate::protobuf::ProtobufEncoder;
use crate::shape::Shape;
use crate::spelling::spell;
use crate::text::{self, Style};
use crate::value::{Value, unfit, unusable};

#[derive(Clone, Debug)]
pub enum Settings {
    /// One column, as text.
    Text {
        has_decimal_comma: bool,
    },
    /// One column, whose bytes are written as they are, and any other value as text.
    Binary,
    Csv(CsvSettings),
    /// Only a key or a header may be any other value than an object.
    Json {
        needs_object: bool,
    },
    Avro(AvroSettings),
    Protobuf {
        schema: String,
        message: Option<String>,
        has_registry: bool,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Written {
    Bytes,
    /// The one column of a format of one value is NULL.
    Nothing,
}

/// A JSON record, with each name already written.
enum Piece {
    Literal(Vec<u8>),
    Column(Column),
}

enum Format {
    Whole { column: Column, is_binary: bool, has_decimal_comma: bool },
    Csv(Box<Csv>),
    Json { pieces: Vec<Piece>, needs_object: bool },
    Avro(Box<AvroEncoder>),
    Protobuf { encoder: ProtobufEncoder, has_registry: bool },
}

pub struct Encoder {
    format: Format,
    /// With the id of its schema in a registry.
    prefix: Vec<u8>,
}

fn add_pieces(shape: Shape, pieces: &mut Vec<Piece>) -> Result<()> {
    let fields = match shape {
        Shape::Column(column) => {
            pieces.push(Piece::Column(column));
            return Ok(());
        }
        Shape::Record(fields) => fields,
    };
    let mut literal = b"{".to_vec();
    for (name, field) in fields {
        json::string(name.as_bytes(), &mut literal)?;
        literal.push(b':');
        pieces.push(Piece::Literal(std::mem::replace(&mut literal, b",".to_vec())));
        add_pieces(field, pieces)?;
    }
    pieces.push(Piece::Literal(if literal == b"{" { b"{}".to_vec() } else { b"}".to_vec() }));
    Ok(())
}

impl Encoder {
    pub fn new(settings: &Settings, columns: Vec<Column>) -> Result<Self> {
        let whole = |is_binary, has_decimal_comma| match &columns[..] {
            [column] => Ok(Format::Whole { column: column.clone(), is_binary, has_decimal_comma }),
            _ => Err(unusable(
                format!(
                    "column \"{}\" has the same place as another",
                    columns.last().map_or("", |column| &column.name)
                ),
                "Write through a table that has each value in one column.",
            )),
        };
        let format = match settings {
            Settings::Text { has_decimal_comma } => whole(false, *has_decimal_comma)?,
            Settings::Binary => whole(true, false)?,
            Settings::Csv(csv) => Format::Csv(Box::new(Csv::new(csv.clone(), columns)?)),
            Settings::Json { needs_object } => {
                let mut pieces = Vec::new();
                add_pieces(Shape::of(&columns)?, &mut pieces)?;
                Format::Json { pieces, needs_object: *needs_object }
            }
            Settings::Avro(avro) => Format::Avro(Box::new(AvroEncoder::new(avro, &columns)?)),
            Settings::Protobuf { schema, message, has_registry } => Format::Protobuf {
                encoder: ProtobufEncoder::new(schema, message.as_deref(), &columns)?,
                has_registry: *has_registry,
            },
        };
        Ok(Self { format, prefix: Vec::new() })
    }

    /// If there is one, it must be registered, and its id passed to `set_schema_id`.
    pub fn schema_to_register(&self) -> Option<(SchemaType, &str)> {
        match &self.format {
            Format::Avro(avro) if avro.framing == Framing::Confluent => Some((SchemaType::Avro, &avro.schema_text)),
            Format::Protobuf { encoder, has_registry: true } => Some((SchemaType::Protobuf, &encoder.schema_text)),
            _ => None,
        }
    }

    pub fn set_schema_id(&mut self, id: u32) {
        self.prefix = [&[0][..], &id.to_be_bytes()].concat();
        if let Format::Protobuf { encoder, .. } = &self.format {
            self.prefix.extend(encoder.indexes());
        }
    }

    /// Replaces what `out` holds.
    pub fn encode(&self, row: &[Value], bump: &Bump, out: &mut Vec<u8>) -> Result<Written> {
        out.clear();
        out.extend_from_slice(&self.prefix);
        match &self.format {
            Format::Whole { column, is_binary, has_decimal_comma } => {
                let value = *spell(&row[column.index], column, bump).map_err(|fault| column.blame(fault))?;
                match value {
                    Value::Null => return Ok(Written::Nothing),
                    Value::Bytes(bytes) if *is_binary || column.spelling.is_some() => out.extend_from_slice(bytes),
                    _ if !text::write(value, Style::Sql, out) => {
                        return Err(column.blame(unfit("such an array has no text")));
                    }
                    _ if *has_decimal_comma && column.time_unit.is_none() => point_to_comma(value, out),
                    _ => {}
                }
            }
            Format::Csv(csv) => csv.write(row, bump, out)?,
            Format::Json { pieces, needs_object } => write_json(pieces, *needs_object, row, bump, out)?,
            Format::Avro(avro) => avro.write(row, bump, out)?,
            Format::Protobuf { encoder, .. } => encoder.write(row, bump, out)?,
        }
        Ok(Written::Bytes)
    }
}

fn write_json(pieces: &[Piece], needs_object: bool, row: &[Value], bump: &Bump, out: &mut Vec<u8>) -> Result<()> {
    for piece in pieces {
        match piece {
            Piece::Literal(literal) => out.extend_from_slice(literal),
            Piece::Column(column) => {
                let written = spell(&row[column.index], column, bump).and_then(|value| json::write(*value, out));
                written.map_err(|fault| column.blame(fault))?;
            }
        }
    }
    match pieces {
        // An array would be read as a row for each element.
        [Piece::Column(column)] if needs_object && !out.trim_ascii_start().starts_with(b"{") => {
            Err(column.blame(unfit("it is the whole record, and so must be a JSON object")))
        }
        _ => Ok(()),
    }
}
