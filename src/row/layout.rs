//! Where each column of a table gets its values. It is plain data, which both threads share.

use kadb_decode::{DecoderSettings, Path, Wanted};

use super::direct::Kind;
use super::formats::{Part, unusable};
use super::target::{Column, Target};
use super::text::Gate;
use crate::error::Result;
use crate::host::catalog::{Attribute, Attributes};
use crate::host::encoding::Charset;
use crate::host::types::{FieldOrder, Type};
use crate::options::values::{Encoding, Format, InvalidText, Meta};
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
    /// Of the key's columns, only those of type `bytea` are here, which take the bytes as they are.
    pub meta: Vec<MetaColumn>,
    /// Whether a null or empty payload gives a row.
    pub keeps_empty_payloads: bool,
    pub strict: bool,
    pub gate: Gate,
    pub date_order: Option<FieldOrder>,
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
        let keeps_empty_payloads = matches!(format, Format::Text | Format::Binary)
            || !sorted.key.is_empty()
            || sorted.has(&Meta::Key)
            || sorted.has(&Meta::Tombstone);
        let Sorted { columns, data, key, meta, keep_empty } = sorted;
        let key_format = decoding.key_format.unwrap_or(Format::Text);
        let key = if key.is_empty() { None } else { Some(Part::key(key_format, encoding, key)?) };
        let payload = Part::payload(format, encoding, data, keep_empty, options)?;
        if format == Format::Binary
            && payload.wanted.iter().any(|wanted| columns[wanted.column].target.kind != Kind::Bytea)
        {
            return Err(unusable("format binary needs a bytea column", "For other types use format 'text'."));
        }
        Ok(Self {
            topic: table.topic()?.to_owned(),
            constrained: (0..columns.len())
                .filter(|at| columns[*at].not_null || columns[*at].target.is_domain)
                .collect(),
            columns,
            width: attributes.width,
            payload,
            key,
            meta,
            keeps_empty_payloads,
            strict: decoding.strict,
            gate: Gate::new(encoding != Encoding::Unknown, decoding.invalid_text == InvalidText::Replace),
            date_order: decoding.date_order,
        })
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

/// The table's columns, sorted by where their values come from.
#[derive(Default)]
struct Sorted {
    columns: Vec<Column>,
    data: Vec<Wanted>,
    key: Vec<Wanted>,
    meta: Vec<MetaColumn>,
    keep_empty: Vec<usize>,
}

impl Sorted {
    fn add(&mut self, attribute: &Attribute, ty: &Type, format: Format, table: &Options) -> Result<()> {
        let options = options::of_column(&attribute.options)?;
        let target = Target::new(ty, &options, table);
        let path =
            match &options.field {
                None => None,
                // A CSV header has no nesting, so its names stand as they are.
                Some(name) if format == Format::Csv && options.meta.is_none() => Some(Path::field(name)),
                Some(path) => Some(Path::parse(path).map_err(|why| {
                    unusable(format!("invalid \"field\": {why}"), "Write it as in after.items[0].sku.")
                })?),
            };
        if target.epoch_unit.is_some() && !target.element.as_deref().unwrap_or(&target).is_temporal() {
            return Err(unusable(
                "\"epoch_unit\" needs a column of dates or times",
                "Drop it, or change the column's type.",
            ));
        }
        let (column, name) = (self.columns.len(), attribute.name.clone());
        match (options.meta, path) {
            (None, path) => self.data.push(Wanted { column, name: name.clone(), path }),
            (Some(Meta::Key), path) if path.is_some() || target.kind != Kind::Bytea => {
                self.key.push(Wanted { column, name: name.clone(), path: Some(path.unwrap_or_default()) });
            }
            (Some(meta), None) => self.meta.push(MetaColumn { column, meta }),
            (Some(_), Some(_)) => {
                return Err(unusable("\"field\" goes with no \"k_meta\" but 'key'", "Drop one of them."));
            }
        }
        if options.force_not_null {
            self.keep_empty.push(column);
        }
        self.columns.push(Column { index: attribute.index, name, target, not_null: attribute.not_null });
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
