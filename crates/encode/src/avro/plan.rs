//! Which column fills which field of a schema.
//!
//! A record is just its fields one after another, so each has a writer of its own. The writer of a
//! whole record would look up every field's name in every row.

use apache_avro::Schema;
use apache_avro::schema::{DecimalSchema, InnerDecimalSchema, NamesRef, RecordField, ResolvedSchema};
use apache_avro::types::Value as Avro;
use apache_avro::writer::datum::GenericDatumWriter;
use kadb_decode::{Fault, Result};

use super::convert::{Converter, absent, resolved};
use crate::column::Column;
use crate::decimal;
use crate::shape::{self, Shape};
use crate::value::{Value, unfit, unusable};

pub(super) struct Plan<'s> {
    steps: Vec<Step<'s>>,
    /// For the bytes of a decimal.
    bytes: GenericDatumWriter<'s>,
}

enum Step<'s> {
    /// A field's default, or a record's place in its union.
    Constant(Vec<u8>),
    Field(Box<Field<'s>>),
}

struct Field<'s> {
    column: Column,
    /// Of a union of null and one other type, which `schema` then is.
    places: Option<Places>,
    schema: &'s Schema,
    writer: GenericDatumWriter<'s>,
}

/// What a union's value starts with.
struct Places {
    of_null: Vec<u8>,
    of_value: Vec<u8>,
}

pub(super) fn invalid(error: apache_avro::Error) -> Fault {
    unusable(format!("the Avro schema cannot be written with: {error}"), "Correct \"avro_schema\".")
}

/// `schema` is a part of `root`, or a primitive. It checks no value, as each is made for its schema.
fn writer<'s>(schema: &'s Schema, root: &'s Schema) -> Result<GenericDatumWriter<'s>> {
    let names = ResolvedSchema::try_from(root).map_err(invalid)?;
    GenericDatumWriter::builder(schema).resolved_schemata(names).validate(false).build().map_err(invalid)
}

pub(super) fn encoded(schema: &Schema, root: &Schema, value: Avro) -> Result<Vec<u8>> {
    writer(schema, root)?.write_value_to_vec(value).map_err(invalid)
}

fn place_in_union(at: usize) -> Result<Vec<u8>> {
    encoded(&Schema::Long, &Schema::Long, Avro::Long(at as i64))
}

struct Planner<'a, 's> {
    root: &'s Schema,
    names: &'a NamesRef<'s>,
    steps: Vec<Step<'s>>,
}

impl<'s> Planner<'_, 's> {
    fn add(&mut self, shape: &Shape, schema: &'s Schema, by_position: bool) -> Result<()> {
        let members = match shape {
            Shape::Column(column) => return self.add_column(column, schema),
            Shape::Record(members) => members,
        };
        let (branch, fields) = record_in(schema, self.names).ok_or_else(|| {
            let why = format!("the Avro schema has no record where column \"{}\" needs one", shape.first_column());
            unusable(why, "For a schema of one value, give its column the option field '$'.")
        })?;
        if let Some(at) = branch {
            self.steps.push(Step::Constant(place_in_union(at)?));
        }
        for (field, member) in fields.iter().zip(members_by_field(members, fields, by_position)?) {
            if let Some(member) = member {
                self.add(member, &field.schema, false)?;
                continue;
            }
            let default = absent(field, self.names).ok_or_else(|| {
                let why = format!("no column fills the Avro field \"{}\"", field.name);
                unusable(why, "Add one, or give the field a default.")
            })?;
            self.steps.push(Step::Constant(encoded(&field.schema, self.root, default)?));
        }
        Ok(())
    }

    fn add_column(&mut self, column: &Column, whole: &'s Schema) -> Result<()> {
        let branches = if let Schema::Union(union) = whole { union.variants() } else { &[] };
        let (null_at, schema) = match branches {
            [Schema::Null, other] => (Some(0), other),
            [other, Schema::Null] => (Some(1), other),
            _ => (None, whole),
        };
        let places = match null_at {
            Some(at) => Some(Places { of_null: place_in_union(at)?, of_value: place_in_union(1 - at)? }),
            None => None,
        };
        let field = Field { column: column.clone(), places, schema, writer: writer(schema, self.root)? };
        self.steps.push(Step::Field(Box::new(field)));
        Ok(())
    }
}

fn members_by_field<'a>(
    members: &'a [(String, Shape)],
    fields: &[RecordField],
    by_position: bool,
) -> Result<Vec<Option<&'a Shape>>> {
    let mut filled = vec![None; fields.len()];
    for (at, (name, member)) in members.iter().enumerate() {
        let place =
            if by_position { Some(at) } else { shape::find(fields.iter().map(|field| field.name.as_str()), name) };
        let Some(place @ None) = place.and_then(|place| filled.get_mut(place)) else {
            let why = format!("the Avro schema has no field for column \"{}\"", member.first_column());
            return Err(unusable(why, "Name one with the column option \"field\", or set column_match 'position'."));
        };
        *place = Some(member);
    }
    Ok(filled)
}

/// With its place in a union, if it has one.
fn record_in<'s>(schema: &'s Schema, names: &NamesRef<'s>) -> Option<(Option<usize>, &'s [RecordField])> {
    match resolved(schema, names) {
        Schema::Record(record) => Some((None, &record.fields)),
        Schema::Union(union) => {
            union.variants().iter().enumerate().find_map(|(at, branch)| Some((Some(at), record_in(branch, names)?.1)))
        }
        _ => None,
    }
}

impl<'s> Plan<'s> {
    pub fn new(shape: &Shape, root: &'s Schema, names: &NamesRef<'s>, by_position: bool) -> Result<Self> {
        let mut planner = Planner { root, names, steps: Vec::new() };
        planner.add(shape, root, by_position)?;
        Ok(Self { steps: planner.steps, bytes: writer(&Schema::Bytes, &Schema::Bytes)? })
    }

    pub fn write<'a>(&'a self, row: &[Value<'a>], converter: Converter<'a>, out: &mut Vec<u8>) -> Result<()> {
        for step in &self.steps {
            match step {
                Step::Constant(bytes) => out.extend_from_slice(bytes),
                Step::Field(field) => self
                    .write_field(field, row[field.column.index], converter, out)
                    .map_err(|fault| field.column.blame(fault))?,
            }
        }
        Ok(())
    }

    #[inline]
    fn write_field<'a>(
        &self,
        Field { column, places, schema, writer }: &Field<'a>,
        value: Value<'a>,
        converter: Converter<'a>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        if let Some(Places { of_null, of_value }) = places {
            let is_null =
                matches!(value, Value::Null) || (matches!(value, Value::Json(b"null")) && column.spelling.is_none());
            out.extend(if is_null { of_null } else { of_value });
            if is_null {
                return Ok(());
            }
        }
        let written = match schema {
            Schema::Decimal(DecimalSchema { precision, scale, inner: InnerDecimalSchema::Bytes })
                if column.spelling.is_none()
                    && let Some(bytes) = decimal::small_bytes(value, precision.get(), *scale) =>
            {
                self.bytes.write_value_ref(out, &Avro::Bytes(bytes))
            }
            _ => writer.write_value_ref(out, &converter.of_column(value, column, schema)?),
        };
        written.map(drop).map_err(|error| unfit(error.to_string()))
    }
}
