//! From a table's options to the settings of its decoders.

use kadb_decode::avro::{self, Framing};
use kadb_decode::{ColumnMatch, DecoderSettings, Path, Wanted, csv, protobuf};

use super::interpret::Convention;
use super::text::Transcoder;
use crate::error::{Error, Result, State};
use crate::options::values::{Encoding, Format};
use crate::options::{CsvOptions, Options, required};

pub fn unusable(text: impl Into<String>, hint: &str) -> Error {
    Error::new(State::TABLE_DEFINITION, text).hint(hint)
}

/// How a payload or a key becomes cells.
pub struct Part {
    /// `None` for a key of plain text, which each of its columns gets whole.
    pub decoder: Option<DecoderSettings>,
    pub wanted: Vec<Wanted>,
    pub format: Format,
    encoding: Encoding,
}

impl Part {
    /// `keep_empty` are the columns with `force_not_null`.
    pub fn payload(
        format: Format,
        encoding: Encoding,
        wanted: Vec<Wanted>,
        keep_empty: Vec<usize>,
        options: &Options,
    ) -> Result<Self> {
        let has_paths = wanted.iter().any(|wanted| wanted.path.is_some());
        let column_match = options.decoding.column_match;
        if has_paths && column_match == Some(ColumnMatch::Position) && matches!(format, Format::Avro | Format::Csv) {
            return Err(unusable(
                "a column has \"field\", but columns are matched by position",
                "Set column_match 'name'.",
            ));
        }
        let decoder = match format {
            Format::Avro => DecoderSettings::Avro(avro_settings(options)?),
            Format::Csv => {
                let by_name = has_paths || column_match == Some(ColumnMatch::Name);
                DecoderSettings::Csv(csv_settings(&options.csv, by_name, keep_empty)?)
            }
            Format::Json => DecoderSettings::Json { splits_arrays: true },
            Format::Protobuf => {
                if options.registry.urls.is_empty() {
                    required("protobuf_schema", options.protobuf.schema.as_ref())?;
                }
                DecoderSettings::Protobuf(options.protobuf.clone())
            }
            Format::Text | Format::Binary if wanted.len() > 1 || has_paths => {
                return Err(unusable(
                    "formats text and binary need exactly one column for the payload, without \"field\"",
                    "Other columns need the option \"k_meta\".",
                ));
            }
            Format::Text | Format::Binary => DecoderSettings::Whole { binary: format == Format::Binary },
        };
        Ok(Self { decoder: Some(decoder), wanted, format, encoding })
    }

    pub fn key(format: Format, payload_encoding: Encoding, wanted: Vec<Wanted>) -> Result<Self> {
        let decoder = match format {
            Format::Json => Some(DecoderSettings::Json { splits_arrays: false }),
            Format::Avro => Some(DecoderSettings::Avro(avro::Settings::default())),
            Format::Protobuf => Some(DecoderSettings::Protobuf(protobuf::Settings::default())),
            _ if wanted.iter().all(|wanted| wanted.path == Some(Path::default())) => None,
            _ => return Err(unusable("a key column has \"field\", but keys are plain text", "Set \"key_format\".")),
        };
        // Keys are seldom in the payload's UTF-16.
        let encoding = if matches!(payload_encoding, Encoding::Server(_)) { payload_encoding } else { Encoding::UTF8 };
        Ok(Self { decoder, wanted, format, encoding })
    }

    pub fn transcoder(&self) -> Transcoder {
        let is_text = matches!(self.format, Format::Csv | Format::Json | Format::Text);
        Transcoder::new(is_text.then_some(self.encoding), self.format == Format::Json)
    }

    pub fn convention(&self) -> Convention {
        if self.format == Format::Avro { Convention::Avro } else { Convention::Plain }
    }
}

fn avro_settings(options: &Options) -> Result<avro::Settings> {
    let (framing, schema) = (options.avro.framing, options.avro.schema.clone());
    if matches!(framing, Framing::SingleObject | Framing::Raw) {
        required("avro_schema", schema.as_ref())?;
    } else if framing == Framing::Confluent {
        required("schema_registry_url", options.registry.urls.first())?;
    }
    Ok(avro::Settings { framing, schema, column_match: options.decoding.column_match, expansion_limit: None })
}

fn csv_settings(options: &CsvOptions, by_name: bool, force_not_null: Vec<usize>) -> Result<csv::Settings> {
    let dialect = csv::Dialect {
        delimiter: options.delimiter.as_deref().unwrap_or(",").into(),
        quote: options.quote,
        escape: options.escape.unwrap_or(options.quote),
        trim: options.trim,
    };
    if dialect.delimiter.contains(&options.quote) {
        return Err(unusable(
            "the CSV delimiter holds the quote character",
            "Change \"csv_delimeter\" or \"csv_quote\".",
        ));
    }
    let header = match (by_name, options.has_header) {
        (true, Some(false)) => {
            return Err(unusable("matching CSV by name needs a header line", "Set csv_ignore_header 'true'."));
        }
        (true, _) => Some(ColumnMatch::Name),
        (false, Some(true)) => Some(ColumnMatch::Position),
        (false, _) => None,
    };
    Ok(csv::Settings {
        dialect,
        delimiter_chosen: options.delimiter.is_some(),
        null: options.null.clone().map(String::into_bytes),
        skip_lines: options.skip_lines,
        header,
        force_not_null,
    })
}
