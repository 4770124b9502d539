//! From a table's options to the encoders of its payload, its key and its headers.

use kadb_decode::avro::Framing;
use kadb_decode::{ColumnMatch, Path, csv};
use kadb_encode::{AvroSettings, Column, CsvSettings, Encoder, Preamble, Settings, Type};

use crate::error::{Error, Result, State};
use crate::host::encoding::Charset;
use crate::options::values::{DecimalSeparator, Encoding, Format};
use crate::options::{Options, required};

pub fn unwritable(text: impl Into<String>, hint: &str) -> Error {
    Error::new(State::NOT_SUPPORTED, text).hint(hint)
}

pub struct Part {
    pub encoder: Encoder,
    /// `None` where the encoder's own bytes are written.
    pub encoding: Option<Encoding>,
    /// The places of its columns among a row's values.
    pub indexes: Vec<usize>,
}

/// The encoding of CSV, text and JSON, as it is read.
fn encoding_of(format: Format, options: &Options) -> Encoding {
    let is_plain_text = matches!(format, Format::Csv | Format::Text);
    options.decoding.encoding.unwrap_or(if is_plain_text {
        Encoding::of(Charset::of_database())
    } else {
        Encoding::UTF8
    })
}

impl Part {
    fn new(settings: &Settings, columns: Vec<Column>, encoding: Encoding) -> Result<Self> {
        let is_bytes = columns.iter().any(|column| column.spelling == Some(kadb_encode::Spelling::BigEndian));
        let is_text = match settings {
            Settings::Text { .. } => !is_bytes,
            settings => matches!(settings, Settings::Csv(_) | Settings::Json { .. }),
        };
        Ok(Self {
            encoding: Some(encoding)
                .filter(|encoding| is_text && ![Encoding::UTF8, Encoding::Unknown].contains(encoding)),
            indexes: columns.iter().map(|column| column.index).collect(),
            encoder: Encoder::new(settings, columns)?,
        })
    }

    pub fn payload(format: Format, columns: Vec<Column>, options: &Options, topic: &str) -> Result<Self> {
        let (has_registry, column_match) = (!options.registry.urls.is_empty(), options.decoding.column_match);
        let has_decimal_comma = options.decoding.decimal_separator == DecimalSeparator::Comma;
        let settings = match format {
            Format::Text => Settings::Text { has_decimal_comma },
            Format::Binary => Settings::Binary,
            Format::Json => Settings::Json { needs_object: true },
            Format::Csv => {
                let has_names =
                    column_match == Some(ColumnMatch::Name) || columns.iter().any(|column| column.path.is_some());
                let csv = &options.csv;
                Settings::Csv(CsvSettings {
                    dialect: csv::Dialect {
                        delimiter: csv.delimiter.as_deref().unwrap_or(",").into(),
                        quote: csv.quote,
                        escape: csv.escape.or(csv.quote).unwrap_or_default(),
                        trim: csv.trim,
                    },
                    null: csv.null.clone().map(String::into_bytes),
                    keeps_quoted: !csv.quoted_null,
                    preamble: Preamble {
                        skip_lines: csv.skip_lines,
                        has_header: has_names || csv.has_header == Some(true),
                    },
                    has_decimal_comma,
                })
            }
            Format::Avro => Settings::Avro(AvroSettings {
                framing: framing(options.avro.framing, has_registry),
                schema: options.avro.schema.clone(),
                name: topic.to_owned(),
                by_position: column_match == Some(ColumnMatch::Position),
            }),
            Format::Protobuf => Settings::Protobuf {
                schema: required("protobuf_schema", options.protobuf.schema.clone())?,
                message: options.protobuf.message.clone(),
                has_registry,
            },
        };
        Self::new(&settings, columns, encoding_of(format, options))
    }

    /// A key or a header that is one value.
    fn whole(columns: Vec<Column>, encoding: Encoding) -> Result<Self> {
        let is_raw = columns.iter().any(|column| column.ty == Type::Bytes && column.spelling.is_none());
        Self::new(
            &if is_raw { Settings::Binary } else { Settings::Text { has_decimal_comma: false } },
            columns,
            encoding,
        )
    }

    fn structured(settings: &Settings, mut columns: Vec<Column>, encoding: Encoding) -> Result<Self> {
        for column in &mut columns {
            column.path.get_or_insert(Path::WHOLE);
        }
        Self::new(settings, columns, encoding)
    }

    pub fn key(columns: Vec<Column>, payload_format: Format, options: &Options, topic: &str) -> Result<Self> {
        // As for reading, keys are not in the payload's UTF-16.
        let encoding = Some(encoding_of(payload_format, options)).filter(|it| matches!(it, Encoding::Server(_)));
        let encoding = encoding.unwrap_or(Encoding::UTF8);
        match options.decoding.key_format.filter(|_| !takes_raw_bytes(&columns)) {
            Some(Format::Json) => Self::structured(&Settings::Json { needs_object: false }, columns, encoding),
            Some(Format::Avro) => {
                let framing = framing(Framing::Auto, !options.registry.urls.is_empty());
                let settings = AvroSettings { framing, schema: None, name: format!("{topic}_key"), by_position: false };
                Self::structured(&Settings::Avro(settings), columns, encoding)
            }
            Some(Format::Protobuf) => Err(unwritable(
                "a key in Protobuf cannot be written, as the table has no schema for it",
                "Write its bytes through a bytea column.",
            )),
            _ => Self::whole(columns, encoding),
        }
    }

    pub fn header(columns: Vec<Column>) -> Result<Self> {
        if columns.iter().any(|column| column.path.is_some()) {
            Self::structured(&Settings::Json { needs_object: false }, columns, Encoding::UTF8)
        } else {
            Self::whole(columns, Encoding::UTF8)
        }
    }

    /// The column of `k_meta 'value'`.
    pub fn raw_payload(columns: Vec<Column>, format: Format, options: &Options) -> Result<Self> {
        Self::whole(columns, encoding_of(format, options))
    }
}

/// Such a key column has the key as it is, whatever `key_format` says.
fn takes_raw_bytes(columns: &[Column]) -> bool {
    let is_raw =
        |column: &Column| column.spelling.map_or(column.ty == Type::Bytes, |it| it == kadb_encode::Spelling::BigEndian);
    columns.iter().any(|column| column.path.is_none() && is_raw(column))
}

/// A container carries its own schema.
fn framing(wanted: Framing, has_registry: bool) -> Framing {
    match wanted {
        Framing::Auto if has_registry => Framing::Confluent,
        Framing::Auto => Framing::Container,
        chosen => chosen,
    }
}
