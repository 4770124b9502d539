//! Which column fills which field of a schema.

use apache_avro::Schema;
use apache_avro::schema::{NamesRef, RecordField};
use apache_avro::types::Value as Avro;
use kadb_decode::Result;

use super::convert::{Converter, absent, resolved};
use crate::column::Column;
use crate::shape::{self, Shape};
use crate::value::{Value, unusable};

pub(super) enum Plan<'s> {
    Column(Column, &'s Schema),
    /// The field's default.
    Absent,
    /// With its place in a union, if it has one.
    Record {
        branch: Option<u32>,
        fields: Vec<Plan<'s>>,
    },
}

impl<'s> Plan<'s> {
    /// Also returns a value for `fill`, which keeps the names of its fields from one row to the next.
    pub fn new(shape: &Shape, schema: &'s Schema, names: &NamesRef<'s>, by_position: bool) -> Result<(Self, Avro)> {
        let members = match shape {
            Shape::Column(column) => return Ok((Self::Column(column.clone(), schema), Avro::Null)),
            Shape::Record(members) => members,
        };
        let (branch, fields) = record_in(schema, names).ok_or_else(|| {
            let why = format!("the Avro schema has no record where column \"{}\" needs one", shape.first_column());
            unusable(why, "For a schema of one value, give its column the option field '$'.")
        })?;
        let mut filled: Vec<Option<&Shape>> = vec![None; fields.len()];
        for (at, (name, member)) in members.iter().enumerate() {
            let place =
                if by_position { Some(at) } else { shape::find(fields.iter().map(|field| field.name.as_str()), name) };
            let Some(place @ None) = place.and_then(|place| filled.get_mut(place)) else {
                let why = format!("the Avro schema has no field for column \"{}\"", member.first_column());
                return Err(unusable(
                    why,
                    "Name one with the column option \"field\", or set column_match 'position'.",
                ));
            };
            *place = Some(member);
        }
        let (mut plans, mut values) = (Vec::new(), Vec::new());
        for (field, member) in fields.iter().zip(filled) {
            let lacking = || {
                unusable(
                    format!("no column fills the Avro field \"{}\"", field.name),
                    "Add one, or give the field a default.",
                )
            };
            let (plan, value) = match member {
                Some(member) => Self::new(member, &field.schema, names, false)?,
                None => (Self::Absent, absent(field, names).ok_or_else(lacking)?),
            };
            plans.push(plan);
            values.push((field.name.clone(), value));
        }
        let record = Avro::Record(values);
        Ok((
            Self::Record { branch, fields: plans },
            if let Some(at) = branch { Avro::Union(at, Box::new(record)) } else { record },
        ))
    }

    pub fn fill<'a>(&'a self, place: &mut Avro, row: &[Value<'a>], converter: Converter<'a>) -> Result<()> {
        match (self, place) {
            (Self::Column(column, schema), place) => {
                *place = converter.of_column(row[column.index], column, schema).map_err(|fault| column.blame(fault))?;
            }
            (Self::Record { branch: Some(_), .. }, Avro::Union(_, record)) => self.fill(record, row, converter)?,
            (Self::Record { fields, .. }, Avro::Record(values)) => {
                for (field, (_, value)) in fields.iter().zip(values) {
                    field.fill(value, row, converter)?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn record_in<'s>(schema: &'s Schema, names: &NamesRef<'s>) -> Option<(Option<u32>, &'s [RecordField])> {
    match resolved(schema, names) {
        Schema::Record(record) => Some((None, &record.fields)),
        Schema::Union(union) => {
            (0..).zip(union.variants()).find_map(|(at, branch)| Some((Some(at), record_in(branch, names)?.1)))
        }
        _ => None,
    }
}
