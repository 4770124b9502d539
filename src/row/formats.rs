//! From a table's options to the settings of its decoders.

use kadb_decode::avro::{self, Framing};
use kadb_decode::{ColumnMatch, DecoderSettings, Envelope, Path, Wanted, csv, protobuf};

use super::target::Convention;
use super::text::Transcoder;
use crate::error::{Error, Result, State};
use crate::options::values::{Encoding, Format};
use crate::options::{CsvOptions, Options, required};

pub fn unusable(text: impl Into<String>, hint: &str) -> Error {
    Error::new(State::TABLE_DEFINITION, text).hint(hint)
}

/// How a payload, a key or a header becomes cells.
pub struct Part {
    /// `None` for a key of plain text, which each of its columns gets whole.
    pub decoder: Option<DecoderSettings>,
    pub wanted: Vec<Wanted>,
    pub format: Format,
    pub envelope: Option<Envelope>,
    pub convention: Convention,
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
        let envelope = options.decoding.envelope;
        if envelope == Some(Envelope::Debezium) && !matches!(format, Format::Json | Format::Avro | Format::Protobuf) {
            return Err(unusable(
                "envelope 'debezium' needs format 'json', 'avro' or 'protobuf'",
                "Change one of them.",
            ));
        }
        check_arrays(&wanted, envelope)?;
        let decoder = match format {
            Format::Avro => DecoderSettings::Avro(avro_settings(options)?),
            Format::Csv => {
                let column_match = if has_paths { Some(ColumnMatch::Name) } else { column_match };
                DecoderSettings::Csv(csv_settings(&options.csv, column_match, keep_empty)?)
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
        Ok(Self {
            decoder: Some(decoder),
            wanted,
            format,
            envelope,
            convention: convention(format, envelope),
            encoding,
        })
    }

    pub fn key(
        format: Format,
        payload_encoding: Encoding,
        wanted: Vec<Wanted>,
        envelope: Option<Envelope>,
    ) -> Result<Self> {
        if wanted.iter().any(|wanted| wanted.full_path().makes_rows()) {
            return Err(unusable("a key or a header gives one value, so its \"field\" cannot have [*]", "Write [0]."));
        }
        let decoder = match format {
            Format::Json => Some(DecoderSettings::Json { splits_arrays: false }),
            Format::Avro => Some(DecoderSettings::Avro(avro::Settings::default())),
            Format::Protobuf => Some(DecoderSettings::Protobuf(protobuf::Settings::default())),
            _ if wanted.iter().all(|wanted| wanted.path == Some(Path::WHOLE)) => None,
            _ => return Err(unusable("a key column has \"field\", but keys are plain text", "Set \"key_format\".")),
        };
        // Keys are seldom in the payload's UTF-16.
        let encoding = if matches!(payload_encoding, Encoding::Server(_)) { payload_encoding } else { Encoding::UTF8 };
        let convention = convention(format, envelope);
        Ok(Self { decoder, wanted, format, envelope: envelope.and(Some(Envelope::Connect)), convention, encoding })
    }

    /// A header that a path goes into.
    pub fn header(wanted: Wanted, envelope: Option<Envelope>) -> Result<Self> {
        Self::key(Format::Json, Encoding::UTF8, vec![wanted], envelope)
    }

    /// Whether a header may say which schema it has.
    pub fn needs_schema(&self) -> bool {
        match &self.decoder {
            Some(DecoderSettings::Avro(avro)) => matches!(avro.framing, Framing::Auto | Framing::Confluent),
            decoder => matches!(decoder, Some(DecoderSettings::Protobuf(_))),
        }
    }

    pub fn transcoder(&self) -> Transcoder {
        let is_text = matches!(self.format, Format::Csv | Format::Json | Format::Text);
        Transcoder::new(is_text.then_some(self.encoding), self.format == Format::Json)
    }
}

fn convention(format: Format, envelope: Option<Envelope>) -> Convention {
    match (format, envelope) {
        (Format::Avro, _) => Convention::Avro,
        (Format::Json | Format::Protobuf, Some(Envelope::Debezium)) => Convention::Debezium,
        _ => Convention::Plain,
    }
}

/// Two arrays side by side would give a row for each pair of their elements.
fn check_arrays(wanted: &[Wanted], envelope: Option<Envelope>) -> Result<()> {
    let paths: Vec<_> = wanted.iter().map(Wanted::full_path).filter(Path::makes_rows).collect();
    for (at, path) in paths.iter().enumerate() {
        let starts_apart = |other: &Path| envelope == Some(Envelope::Debezium) && other.is_absolute != path.is_absolute;
        if let Some(other) = paths[..at].iter().find(|other| starts_apart(other) || !other.is_in_line_with(path)) {
            return Err(unusable(
                format!("the paths {other} and {path} make rows of different arrays"),
                "All paths with [*] must lie along one chain of arrays. Read the other array into a jsonb or array column.",
            ));
        }
    }
    Ok(())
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

fn csv_settings(
    options: &CsvOptions,
    column_match: Option<ColumnMatch>,
    force_not_null: Vec<usize>,
) -> Result<csv::Settings> {
    let dialect = csv::Dialect {
        delimiter: options.delimiter.as_deref().unwrap_or(",").into(),
        quote: options.quote,
        escape: options.escape.or(options.quote).unwrap_or_default(),
        trim: options.trim,
    };
    if options.quote.is_some_and(|quote| dialect.delimiter.contains(&quote)) {
        return Err(unusable(
            "the CSV delimiter holds the quote character",
            "Change \"csv_delimeter\" or \"csv_quote\".",
        ));
    }
    let header = match (column_match, options.has_header) {
        (Some(ColumnMatch::Name), Some(false)) => {
            return Err(unusable("matching CSV by name needs a header line", "Set csv_ignore_header 'true'."));
        }
        (Some(ColumnMatch::Name), _) => Some(csv::Header::Names),
        (Some(ColumnMatch::Position), Some(true)) => Some(csv::Header::Ignored),
        (None, Some(true)) => Some(csv::Header::NamesIfTheyFit),
        (_, None | Some(false)) => None,
    };
    Ok(csv::Settings {
        dialect,
        delimiter_chosen: options.delimiter.is_some(),
        null: options.null.clone().map(String::into_bytes),
        keeps_quoted: !options.quoted_null,
        skip_lines: options.skip_lines,
        header,
        force_not_null,
    })
}
