//! Sets up the decoding of a table from its columns and options.

use kadb_decode::unicode::Unicode;
use kadb_decode::{ColumnMatch, Decoder, Path, Unit, Wanted, avro, csv, json, protobuf};

use super::ahead::{Fetched, Sharing};
use super::builder::{Builder, Column};
use super::convert::Converter;
use super::meta::{Key, Metadata};
use super::target::{Kind, Target};
use super::text::{Gate, Transcoder};
use super::{Empty, Rows};
use crate::error::{Error, Result, State};
use crate::host::catalog;
use crate::host::encoding::Charset;
use crate::host::types::{FieldOrder, Type};
use crate::options::values::{Encoding, Meta};
use crate::options::{Options, required};
use crate::table::Table;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Avro,
    Binary,
    Csv,
    Json,
    Protobuf,
    Text,
}

const FORMATS: &[(&str, Format)] = &[
    ("avro", Format::Avro),
    ("binary", Format::Binary),
    ("csv", Format::Csv),
    ("json", Format::Json),
    ("protobuf", Format::Protobuf),
    ("text", Format::Text),
];
const UNITS: &[(&str, Unit)] = &[("s", Unit::Seconds), ("ms", Unit::Millis), ("us", Unit::Micros), ("ns", Unit::Nanos)];
const UTF8: Encoding = Encoding::Unicode(Unicode::Utf8);

fn unusable(text: impl Into<String>, hint: &str) -> Error {
    Error::new(State::TABLE_DEFINITION, text).hint(hint)
}

/// The table's columns, sorted by where their values come from.
#[derive(Default)]
struct Layout {
    columns: Vec<Column>,
    data: Vec<Wanted>,
    key: Vec<Wanted>,
    meta: Vec<(usize, Meta)>,
    force_not_null: Vec<usize>,
}

impl Layout {
    fn add(&mut self, attribute: catalog::Attribute, format: Format) -> Result<()> {
        let (options, column, name) = (Options::of_column(&attribute.options)?, self.columns.len(), attribute.name);
        let target = Target::new(Type::new(attribute.type_oid, attribute.typmod), options.choice("epoch_unit", UNITS));
        let meta = options.parsed("k_meta", Meta::parse);
        // A CSV header has no nesting, so its names stand as they are.
        let path = options.text("field").map(|text| {
            if format == Format::Csv && meta.is_none() { Ok(Path::field(text)) } else { Path::parse(text) }
        });
        let path = path
            .transpose()
            .map_err(|why| unusable(format!("invalid \"field\": {why}"), "Write it as in after.items[0].sku."))?;
        if target.unit.is_some() && !target.element.as_deref().unwrap_or(&target).is_temporal() {
            return Err(unusable(
                "\"epoch_unit\" needs a column of dates or times",
                "Drop it, or change the column's type.",
            ));
        }
        match (meta, path) {
            (None, path) => self.data.push(Wanted { column, name: name.clone(), path }),
            (Some(Meta::Key), path) if path.is_some() || target.kind != Kind::Bytea => {
                self.key.push(Wanted { column, name: name.clone(), path: Some(path.unwrap_or_default()) });
            }
            (Some(meta), None) => self.meta.push((column, meta)),
            (Some(_), Some(_)) => {
                return Err(unusable("\"field\" goes with no \"k_meta\" but 'key'", "Drop one of them."));
            }
        }
        self.force_not_null.extend(options.boolean("force_not_null").unwrap_or(false).then_some(column));
        self.columns.push(Column { index: attribute.index, name, target, not_null: attribute.not_null });
        Ok(())
    }

    fn has_paths(&self) -> bool {
        self.data.iter().any(|wanted| wanted.path.is_some())
    }

    fn decoder(&self, format: Format, options: &Options) -> Result<Decoder> {
        let column_match =
            options.choice("column_match", &[("name", ColumnMatch::Name), ("position", ColumnMatch::Position)]);
        if column_match == Some(ColumnMatch::Position)
            && self.has_paths()
            && matches!(format, Format::Avro | Format::Csv)
        {
            return Err(unusable(
                "a column has \"field\", but columns are matched by position",
                "Set column_match 'name'.",
            ));
        }
        Ok(match format {
            Format::Avro => {
                use avro::Framing::*;
                let framings =
                    [("container", Container), ("confluent", Confluent), ("single_object", SingleObject), ("raw", Raw)];
                let (framing, schema) =
                    (options.choice("avro_framing", &framings).unwrap_or_default(), options.string("avro_schema"));
                match framing {
                    SingleObject | Raw => _ = required("avro_schema", schema.as_ref())?,
                    Confluent => _ = required("schema_registry_url", options.text("schema_registry_url"))?,
                    Auto | Container => {}
                }
                Decoder::Avro(avro::Decoder::new(&avro::Settings { framing, schema, column_match }, &self.data)?.into())
            }
            Format::Csv => {
                Decoder::Csv(csv::Decoder::new(self.csv_settings(options, column_match)?, &self.data).into())
            }
            Format::Json => Decoder::Json(json::Decoder::new(&self.data, true).into()),
            Format::Protobuf => {
                required("protobuf_schema", options.text("protobuf_schema").or(options.text("schema_registry_url")))?;
                let settings = protobuf::Settings {
                    schema: options.string("protobuf_schema"),
                    message: options.string("protobuf_message"),
                };
                Decoder::Protobuf(protobuf::Decoder::new(&settings, &self.data)?.into())
            }
            Format::Text | Format::Binary => {
                let (column, binary) = (self.data.first().map(|wanted| wanted.column), format == Format::Binary);
                if self.data.len() > 1 || self.has_paths() {
                    return Err(unusable(
                        "formats text and binary need exactly one column for the payload, without \"field\"",
                        "Other columns need the option \"k_meta\".",
                    ));
                } else if binary && column.is_some_and(|column| self.columns[column].target.kind != Kind::Bytea) {
                    return Err(unusable("format binary needs a bytea column", "For other types use format 'text'."));
                }
                Decoder::Whole { column, binary, unread: false }
            }
        })
    }

    fn csv_settings(&self, options: &Options, column_match: Option<ColumnMatch>) -> Result<csv::Settings> {
        let byte = |name| options.text(name).and_then(|text| text.bytes().next());
        let (delimiter, quote) = (options.text("csv_delimeter"), byte("csv_quote").unwrap_or(b'"'));
        let dialect = csv::Dialect {
            delimiter: delimiter.unwrap_or(",").into(),
            quote,
            escape: byte("csv_escape").unwrap_or(quote),
            trim: options.boolean("csv_attribute_trim_whitespace").unwrap_or(true),
        };
        if dialect.delimiter.contains(&quote) {
            return Err(unusable(
                "the CSV delimiter holds the quote character",
                "Change \"csv_delimeter\" or \"csv_quote\".",
            ));
        }
        let header =
            match (column_match == Some(ColumnMatch::Name) || self.has_paths(), options.boolean("csv_ignore_header")) {
                (true, Some(false)) => {
                    return Err(unusable("matching CSV by name needs a header line", "Set csv_ignore_header 'true'."));
                }
                (true, _) => Some(ColumnMatch::Name),
                (false, has_header) => has_header.unwrap_or(false).then_some(ColumnMatch::Position),
            };
        Ok(csv::Settings {
            dialect,
            delimiter_chosen: delimiter.is_some(),
            null: options.text("csv_null").map(Into::into),
            skip_lines: options.integer("csv_skip_lines").unwrap_or(0) as usize,
            header,
            force_not_null: self.force_not_null.clone(),
        })
    }

    fn key(&self, options: &Options, encoding: Encoding) -> Result<Option<Key>> {
        if self.key.is_empty() {
            return Ok(None);
        }
        let format = options.choice("key_format", FORMATS).unwrap_or(Format::Text);
        let (decoder, encoding) = match format {
            Format::Json => (Some(Decoder::Json(json::Decoder::new(&self.key, false).into())), Some(encoding)),
            Format::Avro => (Some(Decoder::Avro(avro::Decoder::new(&Default::default(), &self.key)?.into())), None),
            Format::Protobuf => {
                (Some(Decoder::Protobuf(protobuf::Decoder::new(&Default::default(), &self.key)?.into())), None)
            }
            _ if self.key.iter().all(|wanted| wanted.path == Some(Path::default())) => (None, Some(encoding)),
            _ => return Err(unusable("a key column has \"field\", but keys are plain text", "Set \"key_format\".")),
        };
        let (columns, transcoder) =
            (self.key.iter().map(|wanted| wanted.column).collect(), Transcoder::new(encoding, format == Format::Json));
        Ok(Some(Key { decoder, transcoder, columns, is_avro: format == Format::Avro }))
    }
}

impl Rows {
    /// Allocates in the current memory context, which must outlive the result.
    pub fn new(table: &Table) -> Result<Self> {
        let options = &table.options;
        let format = required("format", options.choice("format", FORMATS))?;
        let ((attributes, width), mut layout) = (catalog::attributes(table.oid), Layout::default());
        for attribute in attributes {
            let place = format!("column \"{}\"", attribute.name);
            layout.add(attribute, format).map_err(|error| error.at(place))?;
        }
        let declared = options.parsed("encoding", Encoding::parse);
        let is_plain_text = matches!(format, Format::Csv | Format::Text);
        let encoding =
            declared.unwrap_or_else(|| if is_plain_text { Encoding::of(Charset::of_database()) } else { UTF8 });
        let is_unchecked =
            options.text("encoding").map_or(is_plain_text, |name| Charset::named(name) == Some(Charset::SQL_ASCII));
        let converter = Converter {
            arena: Default::default(),
            gate: Gate::new(!is_unchecked, options.choice("invalid_text", &[("replace", ())]).is_some()),
            column_decides: false,
            decimal_comma: options.text("decimal_separator") == Some(","),
            date_order: options
                .choice("date_order", &[("dmy", FieldOrder::Dmy), ("mdy", FieldOrder::Mdy), ("ymd", FieldOrder::Ymd)]),
            warned_of_dates: false,
            rendered: Vec::new(),
            input: Vec::new(),
        };
        let has = |wanted: Meta| layout.meta.iter().any(|(_, meta)| *meta == wanted);
        let empty = match format {
            Format::Text | Format::Binary => Empty::Row,
            _ if !layout.key.is_empty() || has(Meta::Key) || has(Meta::Tombstone) => Empty::Row,
            _ => Empty::Nothing,
        };
        let mut unfilled = layout.data.iter().chain(&layout.key).map(|wanted| &layout.columns[wanted.column]);
        if let Some(column) = unfilled.find(|column| column.not_null && has(Meta::Error)) {
            return Err(unusable(
                format!("column \"{}\" is NOT NULL, but is NULL in the row of a bad record", column.name),
                "Drop NOT NULL or the error column.",
            ));
        }
        // Keys are seldom in the payload's UTF-16.
        let key = layout.key(options, if matches!(encoding, Encoding::Server(_)) { encoding } else { UTF8 })?;
        let is_plain = layout.meta.is_empty()
            && key.is_none()
            && match format {
                Format::Csv | Format::Json => encoding == UTF8,
                Format::Avro => options.text("schema_registry_url").is_some(),
                _ => false,
            };
        let fetched = Fetched::default();
        let (decoder, second) =
            (layout.decoder(format, options)?, is_plain.then(|| layout.decoder(format, options)).transpose()?);
        let builder = Builder::new(layout.columns, width, converter, options.boolean("strict").unwrap_or(false));
        Ok(Self {
            decoder,
            ahead: second.and_then(|decoder| builder.ahead(decoder, fetched.clone())),
            transcoder: Transcoder::new(
                Some(encoding).filter(|_| is_plain_text || format == Format::Json),
                format == Format::Json,
            ),
            schemas: Box::new(Sharing(options.registry()?, fetched)),
            metadata: Metadata { topic: table.topic()?.to_owned(), columns: layout.meta, key },
            builder,
            is_avro: format == Format::Avro,
            empty,
            is_decoding: false,
            pending: None,
            record_no: 0,
        })
    }
}
