//! Where each column of a table goes in a message.

use kadb_decode::{Path, registry};
use kadb_encode::{Column, Spelling, TimeUnit, Type};

use super::parts::{Part, unwritable};
use crate::error::Result;
use crate::host::catalog::{self, Attribute};
use crate::host::output::{Arrays, Output};
use crate::host::{oid, types};
use crate::options::values::{EncodedAs, EpochUnit, Format, Meta};
use crate::options::{self, ColumnOptions, required};
use crate::row::{self, Rows};
use crate::table::Table;

/// A `Column::index` is a place among the values that `Layout::outputs` give.
pub struct Parts {
    pub topic: String,
    /// `None` for a table that has no column for it.
    pub payload: Option<Part>,
    pub key: Option<Part>,
    pub headers: Vec<(String, Part)>,
    /// The other columns with `k_meta`.
    pub meta: Vec<(Meta, Column)>,
}

pub struct Layout {
    /// With each column's place in the table's row.
    pub outputs: Vec<(usize, Output)>,
    pub parts: Parts,
}

fn type_of(ty: &types::Type) -> Type {
    match ty.base {
        oid::BOOL => Type::Boolean,
        oid::INT2 => Type::Integer(2),
        oid::INT4 => Type::Integer(4),
        oid::INT8 => Type::Integer(8),
        oid::FLOAT4 => Type::Real,
        oid::FLOAT8 => Type::Double,
        oid::NUMERIC => Type::Numeric(ty.precision_and_scale()),
        oid::JSON | oid::JSONB => Type::Json,
        oid::BYTEA => Type::Bytes,
        oid::UUID => Type::Uuid,
        oid::DATE => Type::Date,
        oid::TIME => Type::Time,
        oid::TIMESTAMP => Type::Timestamp,
        oid::TIMESTAMPTZ => Type::TimestampTz,
        oid::TEXT | oid::VARCHAR | oid::BPCHAR => Type::Text,
        _ => ty.element.as_deref().map_or(Type::Other, |element| Type::Array(Box::new(type_of(element)))),
    }
}

fn column(
    index: usize,
    attribute: &Attribute,
    ty: &types::Type,
    options: &ColumnOptions,
    path: Option<Path>,
) -> Column {
    Column {
        name: attribute.name.clone(),
        index,
        path,
        ty: type_of(ty),
        not_null: attribute.not_null,
        spelling: options.encoded_as.and_then(|encoded_as| match encoded_as {
            EncodedAs::Base64 => Some(Spelling::Base64),
            EncodedAs::Hex => Some(Spelling::Hex),
            EncodedAs::Json => Some(Spelling::Json),
            EncodedAs::BigEndian => Some(Spelling::BigEndian),
            EncodedAs::Text => None,
        }),
        time_unit: options
            .epoch_unit
            .map(|unit| if let EpochUnit::Of(unit) = unit { TimeUnit::Of(unit) } else { TimeUnit::Days }),
    }
}

/// The table's columns, sorted by where their values go.
#[derive(Default)]
struct Sorted {
    data: Vec<Column>,
    key: Vec<Column>,
    headers: Vec<(String, Vec<Column>)>,
    meta: Vec<(Meta, Column)>,
}

impl Sorted {
    fn add(&mut self, column: Column, meta: Option<Meta>) {
        match meta {
            None => self.data.push(column),
            Some(Meta::Key) => self.key.push(column),
            Some(Meta::Header(name)) => match self.headers.iter_mut().find(|(known, _)| *known == name) {
                Some((_, columns)) => columns.push(column),
                None => self.headers.push((name, vec![column])),
            },
            Some(meta) => self.meta.push((meta, column)),
        }
    }
}

impl Layout {
    /// Allocates in the current memory context, which must outlive the result.
    pub fn new(table: &Table) -> Result<Self> {
        let (options, topic) = (&table.options, table.topic()?);
        if options.decoding.envelope.is_some() {
            return Err(unwritable(
                format!("\"{}\" has the option \"envelope\", so it can only be read", table.name),
                "Write through a table without it.",
            ));
        }
        // What could not be read back is not written.
        Rows::new(table)?;
        let (format, mut sorted, mut outputs) =
            (required("format", options.decoding.format)?, Sorted::default(), Vec::new());
        for attribute in catalog::attributes(table.oid).live {
            let (own, ty) =
                (options::of_column(&attribute.options)?, types::Type::new(attribute.type_oid, attribute.typmod));
            let is_in_csv = format == Format::Csv && own.meta.is_none();
            let path = own.field.as_deref().map(|field| row::path(field, is_in_csv)).transpose()?;
            if path.as_ref().is_some_and(Path::makes_rows) {
                return Err(unwritable(
                    format!("the \"field\" of column \"{}\" has [*], so the table can only be read", attribute.name),
                    "Write through a table that has the whole array in one column.",
                ));
            }
            let part_format = match own.meta {
                None => format,
                Some(Meta::Key) => options.decoding.key_format.unwrap_or(Format::Text),
                Some(_) => {
                    if path.is_some() {
                        Format::Json
                    } else {
                        Format::Text
                    }
                }
            };
            let has_arrays = matches!(part_format, Format::Json | Format::Avro | Format::Protobuf);
            let is_spelt = own.epoch_unit.is_some() || !matches!(own.encoded_as, None | Some(EncodedAs::Text));
            sorted.add(column(outputs.len(), &attribute, &ty, &own, path), own.meta);
            outputs.push((
                attribute.index,
                Output::new(&ty, if has_arrays || is_spelt { Arrays::AsElements } else { Arrays::AsText }),
            ));
        }
        let Sorted { data, key, headers, mut meta } = sorted;
        let raw: Vec<_> = meta
            .extract_if(.., |(meta, _)| data.is_empty() && *meta == Meta::Value)
            .map(|(_, column)| column)
            .collect();
        let payload = match (data.is_empty(), raw.is_empty()) {
            (false, _) => Some(Part::payload(format, data, options, topic)?),
            (true, false) => Some(Part::raw_payload(raw, format, options)?),
            (true, true) => None,
        };
        let key = if key.is_empty() { None } else { Some(Part::key(key, format, options, topic)?) };
        let headers =
            headers.into_iter().map(|(name, columns)| Ok((name, Part::header(columns)?))).collect::<Result<_>>()?;
        Ok(Self { outputs, parts: Parts { topic: topic.to_owned(), payload, key, headers, meta } })
    }

    /// Those of the key, or else the partition's own. Each is a place in the table's row.
    pub fn columns_that_choose_the_partition(&self) -> Vec<usize> {
        let own = self.parts.meta.iter().filter(|(meta, _)| *meta == Meta::Partition).map(|(_, column)| column.index);
        let indexes = self.parts.key.as_ref().map_or_else(|| own.collect(), |key| key.indexes.clone());
        indexes.into_iter().map(|index| self.outputs[index].0).collect()
    }

    pub fn register_schemas(&mut self, table: &Table) -> Result<()> {
        let Some(mut client) = options::registry_client(&table.options, table.topic()?)? else { return Ok(()) };
        for (part, place) in
            [(&mut self.parts.payload, registry::Part::Value), (&mut self.parts.key, registry::Part::Key)]
        {
            if let Some(Part { encoder, .. }) = part
                && let Some((schema_type, text)) = encoder.schema_to_register()
            {
                let id = client.register(place, schema_type, text)?;
                encoder.set_schema_id(id);
            }
        }
        Ok(())
    }
}
