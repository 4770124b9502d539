//! Where each column of a table gets its values. Both threads share it.

use std::sync::OnceLock;

use kadb_decode::{DecoderSettings, Envelope, Path, Wanted};

use super::direct::Kind;
use super::formats::{Part, unusable};
use super::target::{Column, Target};
use super::text::Gate;
use crate::error::{Error, Result, State};
use crate::host::catalog::{Attribute, Attributes};
use crate::host::encoding::Charset;
use crate::host::types::{FieldOrder, Type};
use crate::options::values::{EncodedAs, Encoding, Format, InvalidText, Meta};
use crate::options::{self, Options, required};
use crate::table::Table;

pub struct MetaColumn {
    pub column: usize,
    pub meta: Meta,
}

pub struct Layout {
    pub topic: String,
    /// Decoders number the columns as they stand here.
    pub columns: Vec<Column>,
    /// Of a row, counting dropped columns.
    pub width: usize,
    /// The columns that have a domain or NOT NULL.
    pub constrained: Vec<usize>,
    pub payload: Part,
    pub key: Option<Part>,
    /// For the event of a delete, whose key may have what its `before` lacks.
    pub key_as_row: Option<Part>,
    /// The headers that paths go into, by name.
    pub headers: Vec<(String, Part)>,
    /// Of the key's columns, only those are here that take its bytes as they are.
    pub meta: Vec<MetaColumn>,
    /// Whether a null or empty payload gives a row.
    pub keeps_empty_payloads: bool,
    pub strict: bool,
    pub gate: Gate,
    pub date_order: Option<FieldOrder>,
    /// The warning of a delete that no column tells from an insert.
    pub unmarked_change: OnceLock<Error>,
}

impl Layout {
    /// `types` are those of the live attributes.
    pub fn new(table: &Table, attributes: &Attributes, types: &[Type]) -> Result<Self> {
        let (options, decoding) = (&table.options, &table.options.decoding);
        let format = required("format", decoding.format)?;
        let mut sorted = Sorted::default();
        for (attribute, ty) in attributes.live.iter().zip(types) {
            sorted
                .add(attribute, ty, format, options)
                .map_err(|error| error.at(format_args!("column \"{}\"", attribute.name)))?;
        }
        sorted.check_error_column()?;

        let is_plain_text = matches!(format, Format::Csv | Format::Text);
        let usual_encoding = if is_plain_text { Encoding::of(Charset::of_database()) } else { Encoding::UTF8 };
        let encoding = decoding.encoding.unwrap_or(usual_encoding);
        let is_of_changes = decoding.envelope == Some(Envelope::Debezium);
        let wants_keys = !sorted.key.is_empty() || sorted.has(&Meta::Key) || sorted.has(&Meta::Tombstone);
        let keeps_empty_payloads = matches!(format, Format::Text | Format::Binary) || (wants_keys && !is_of_changes);
        let Sorted { columns, data, key, headers, meta, keep_empty } = sorted;
        let payload = Part::payload(payload_format(format, &data, &columns)?, encoding, data, keep_empty, options)?;
        // Kafka Connect's keys are mostly in the format of its values.
        let goes_into_key = key.iter().any(|wanted| wanted.path != Some(Path::WHOLE));
        let usual_key_format = if decoding.envelope.is_some() && goes_into_key { format } else { Format::Text };
        let key_part =
            |usual, wanted| Part::key(decoding.key_format.unwrap_or(usual), encoding, wanted, decoding.envelope);
        let key = if key.is_empty() { None } else { Some(key_part(usual_key_format, key)?) };
        let is_of_row = |wanted: &&Wanted| !wanted.full_path().is_absolute && !wanted.full_path().makes_rows();
        let key_as_row = if is_of_changes && can_read_keys(decoding.key_format.unwrap_or(format), options) {
            Some(key_part(format, payload.wanted.iter().filter(is_of_row).cloned().collect())?)
        } else {
            None
        };
        Ok(Self {
            topic: table.topic()?.to_owned(),
            constrained: (0..columns.len())
                .filter(|at| columns[*at].not_null || columns[*at].target.is_domain)
                .collect(),
            columns,
            width: attributes.width,
            payload,
            key,
            key_as_row,
            headers,
            meta,
            keeps_empty_payloads,
            strict: decoding.strict,
            gate: Gate::new(encoding != Encoding::Unknown, decoding.invalid_text == InvalidText::Replace),
            date_order: decoding.date_order,
            unmarked_change: OnceLock::new(),
        })
    }

    /// Those with columns of their own.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        [&self.payload].into_iter().chain(&self.key).chain(self.headers.iter().map(|(_, part)| part))
    }

    /// Notes an event that deletes or truncates.
    pub fn note_removal(&self) {
        let shows_op =
            |wanted: &Wanted| wanted.path == Some(Path::WHOLE) || wanted.path == Some(Path::WHOLE.then("op"));
        if !self.has_meta(|meta| *meta == Meta::Op) && !self.payload.wanted.iter().any(shows_op) {
            self.unmarked_change.get_or_init(|| {
                Error::new(State::WARNING, "rows that were deleted in the source look like all others")
                    .hint("Add a text column with k_meta 'op'.")
            });
        }
    }

    pub fn needs_headers(&self) -> bool {
        self.has_meta(|meta| matches!(meta, Meta::Headers | Meta::Header(_)))
            || !self.headers.is_empty()
            || self.parts().chain(&self.key_as_row).any(Part::needs_schema)
    }

    pub fn has_meta(&self, is_wanted: impl Fn(&Meta) -> bool) -> bool {
        self.meta.iter().any(|column| is_wanted(&column.meta))
    }

    /// Advice for a refused value that is its column's name.
    pub fn header_hint(&self) -> Option<&'static str> {
        match &self.payload.decoder {
            Some(DecoderSettings::Csv(settings)) => Some(settings.first_record_hint()),
            _ => None,
        }
    }
}

/// The table's own schemas are those of its payloads, so binary keys need the registry.
fn can_read_keys(format: Format, options: &Options) -> bool {
    format == Format::Json || (matches!(format, Format::Avro | Format::Protobuf) && !options.registry.urls.is_empty())
}

/// A big-endian number is no text, and must not go through an encoding.
fn payload_format(format: Format, data: &[Wanted], columns: &[Column]) -> Result<Format> {
    let Some(target) = data.first().map(|wanted| &columns[wanted.column].target) else { return Ok(format) };
    match (format, target.encoded_as) {
        (Format::Text, Some(EncodedAs::BigEndian)) => Ok(Format::Binary),
        (Format::Binary, None | Some(EncodedAs::Text)) if target.kind != Kind::Bytea => Err(unusable(
            "format binary needs a bytea column",
            "For other types use format 'text', or for a binary number the column option encoded_as 'big_endian'.",
        )),
        _ => Ok(format),
    }
}

/// The table's columns, sorted by where their values come from.
#[derive(Default)]
struct Sorted {
    columns: Vec<Column>,
    data: Vec<Wanted>,
    key: Vec<Wanted>,
    headers: Vec<(String, Part)>,
    meta: Vec<MetaColumn>,
    keep_empty: Vec<usize>,
}

impl Sorted {
    fn add(&mut self, attribute: &Attribute, ty: &Type, format: Format, table: &Options) -> Result<()> {
        let options = options::of_column(&attribute.options)?;
        let target = Target::new(ty, &options, table);
        let is_in_csv = format == Format::Csv && options.meta.is_none();
        let path = options.field.as_deref().map(|field| path(field, is_in_csv)).transpose()?;
        if target.epoch_unit.is_some() && !target.scalar().is_temporal() {
            return Err(unusable(
                "\"epoch_unit\" needs a column of dates or times",
                "Drop it, or change the column's type.",
            ));
        }
        let (column, name) = (self.columns.len(), attribute.name.clone());
        let envelope = table.decoding.envelope;
        let wanted = |path| Wanted { column, name: name.clone(), path, typing: target.typing(), ..Wanted::default() };
        let takes_bytes = match target.encoded_as {
            Some(spelling) => spelling == EncodedAs::BigEndian,
            None => target.kind == Kind::Bytea,
        };
        match (options.meta, path) {
            (None, path) => self.data.push(wanted(path)),
            (Some(Meta::Key), path) if path.is_some() || !takes_bytes => {
                self.key.push(wanted(path.or(Some(Path::WHOLE))));
            }
            (Some(Meta::Op | Meta::Unchanged), _) if envelope != Some(Envelope::Debezium) => {
                return Err(unusable(
                    "k_meta 'op' and 'unchanged' are parts of a change event",
                    "Set envelope 'debezium'.",
                ));
            }
            (Some(meta), None) => self.meta.push(MetaColumn { column, meta }),
            (Some(Meta::Header(header)), path) => self.headers.push((header, Part::header(wanted(path), envelope)?)),
            (Some(_), Some(_)) => {
                return Err(unusable(
                    "\"field\" goes with no \"k_meta\" but 'key' and 'header:NAME'",
                    "Drop one of them.",
                ));
            }
        }
        if options.force_not_null {
            self.keep_empty.push(column);
        }
        self.columns.push(Column {
            index: attribute.index,
            name,
            target,
            not_null: attribute.not_null,
            doubt: OnceLock::new(),
        });
        Ok(())
    }

    fn has(&self, meta: &Meta) -> bool {
        self.meta.iter().any(|column| column.meta == *meta)
    }

    fn check_error_column(&self) -> Result<()> {
        let mut unfilled = self.data.iter().chain(&self.key).map(|wanted| &self.columns[wanted.column]);
        match unfilled.find(|column| column.not_null) {
            Some(column) if self.has(&Meta::Error) => Err(unusable(
                format!("column \"{}\" is NOT NULL, but is NULL in the row of a bad record", column.name),
                "Drop NOT NULL or the error column.",
            )),
            _ => Ok(()),
        }
    }
}

/// In CSV it is a header's name as it stands, which may also be a path into a field that holds JSON.
pub fn path(field: &str, is_in_csv: bool) -> Result<Path> {
    match Path::parse(field) {
        Ok(path)
            if !is_in_csv || (!path.is_absolute && path.to_string() == field && !field.starts_with(['[', '"'])) =>
        {
            Ok(path)
        }
        _ if is_in_csv => Ok(Path::field(field)),
        parsed => {
            parsed.map_err(|why| unusable(format!("invalid \"field\": {why}"), "Write it as in after.items[0].sku."))
        }
    }
}
