//! Schema resolution: one schema that reads the writer's bytes and gives the reader's fields.

use std::collections::HashMap;

use serde_json::Value;

use super::schema::{Field, Primitive, Schema, Type, TypeId};
use crate::logical::Logical;
use crate::{Fault, Result, limits};

/// The names of records and enums are not compared, except to choose a branch of a union.
pub(crate) fn resolve(writer: &Schema, reader: &Schema) -> Result<Schema> {
    // The result starts as both schemas side by side: dropped fields are read with the writer's
    // types and defaults with the reader's.
    let base = writer.types.len();
    let mut out = writer.clone();
    out.types.extend(reader.types.iter().map(|ty| shifted(ty, base)));
    out.names.extend(reader.names.iter().map(|(id, name)| (id + base, name.clone())));
    let mut resolver = Resolver { out, done: HashMap::new() };
    resolver.out.root = resolver.resolve(writer.root, reader.root + base, 0).map_err(|why| {
        Fault::mismatch(format!("the option \"avro_schema\" does not fit the message's schema: {why}"))
            .with_hint("Correct or drop \"avro_schema\". Messages can be read without it.")
    })?;
    Ok(resolver.out)
}

fn shifted(ty: &Type, by: usize) -> Type {
    let mut ty = ty.clone();
    match &mut ty {
        Type::Array(inner) | Type::Map(inner) => *inner += by,
        Type::Union(branches) => {
            for branch in branches {
                *branch += by;
            }
        }
        Type::Record { fields, .. } => {
            for field in fields {
                field.ty += by;
            }
        }
        Type::Scalar(..) | Type::Enum { .. } | Type::Unfit(..) => {}
    }
    ty
}

fn describe(ty: &Type) -> String {
    match ty {
        Type::Scalar(primitive, _) => format!("{primitive:?}").to_lowercase(),
        Type::Enum { name, .. } => format!("enum {name}"),
        Type::Record { name, .. } => format!("record {name}"),
        Type::Array(_) => "array".into(),
        Type::Map(_) => "map".into(),
        Type::Union(_) | Type::Unfit(..) => "union".into(),
    }
}

/// Lower is better. `None` if the reader's type cannot take the writer's.
fn distance(writer: &Type, reader: &Type) -> Option<u8> {
    use Primitive::*;
    match (writer, reader) {
        (Type::Scalar(from, _), Type::Scalar(to, _)) => match (from, to) {
            _ if from == to => Some(0),
            (Int, Long) | (Int | Long, Float | Double) | (Float, Double) | (String, Bytes) | (Bytes, String) => Some(1),
            _ => None,
        },
        (Type::Enum { name: a, .. }, Type::Enum { name: b, .. })
        | (Type::Record { name: a, .. }, Type::Record { name: b, .. }) => Some(u8::from(a != b)),
        (Type::Array(_), Type::Array(_)) | (Type::Map(_), Type::Map(_)) => Some(0),
        _ => None,
    }
}

struct Resolver {
    out: Schema,
    done: HashMap<(TypeId, TypeId), TypeId>,
}

type Resolved<T> = std::result::Result<T, String>;

impl Resolver {
    fn resolve(&mut self, writer: TypeId, reader: TypeId, depth: usize) -> Resolved<TypeId> {
        if let Some(id) = self.done.get(&(writer, reader)) {
            return Ok(*id);
        }
        limits::check_depth(depth / 3)
            .and(limits::check_items(self.done.len() * 10))
            .map_err(|fault| fault.to_string())?;
        // A recursive type meets this entry while it is being filled in.
        let id = self.out.add(Type::Unfit(writer, String::new()));
        self.done.insert((writer, reader), id);
        let ty = self.pair(writer, reader, depth + 1);
        self.out.types[id] = ty.clone().unwrap_or_else(|why| Type::Unfit(writer, why));
        ty.map(|_| id)
    }

    fn pair(&mut self, writer: TypeId, reader: TypeId, depth: usize) -> Resolved<Type> {
        let (from, to) = (self.out.types[writer].clone(), self.out.types[reader].clone());
        let unfit = format!("{} cannot be read as {}", describe(&from), describe(&to));
        let fits = distance(&from, &to).is_some();
        Ok(match (from, to) {
            // A branch that does not fit is an error only for the records that use it.
            (Type::Union(branches), _) => {
                let results: Vec<_> = branches.iter().map(|branch| self.resolve(*branch, reader, depth)).collect();
                if results.iter().all(Resolved::is_err) {
                    return Err(results.into_iter().filter_map(Resolved::err).next_back().unwrap_or(unfit));
                }
                Type::Union(
                    results
                        .into_iter()
                        .zip(branches)
                        .map(|(id, branch)| id.unwrap_or_else(|why| self.out.add(Type::Unfit(branch, why))))
                        .collect(),
                )
            }
            (from, Type::Union(branches)) => {
                let is_namesake = |id| self.out.names.get(&id) == self.out.names.get(&writer);
                let rated = branches
                    .into_iter()
                    .filter_map(|id| Some(((distance(&from, &self.out.types[id])?, !is_namesake(id)), id)));
                self.pair(writer, rated.min_by_key(|rated| rated.0).ok_or(unfit)?.1, depth)?
            }
            _ if !fits => return Err(unfit),
            (Type::Scalar(from, written), Type::Scalar(to, wanted)) => {
                let primitive = if matches!(from, Primitive::Bytes | Primitive::String) { to } else { from };
                Type::Scalar(primitive, if written == Logical::None { wanted } else { written })
            }
            (Type::Enum { name, symbols, .. }, Type::Enum { symbols: known, default, .. }) => {
                let symbols =
                    symbols.into_iter().map(|symbol| if known.contains(&symbol) { symbol } else { default.clone() });
                Type::Enum { name, symbols: symbols.collect(), default: None }
            }
            (Type::Array(from), Type::Array(to)) => Type::Array(self.resolve(from, to, depth)?),
            (Type::Map(from), Type::Map(to)) => Type::Map(self.resolve(from, to, depth)?),
            (Type::Record { name, fields, is_decimal }, Type::Record { fields: wanted, .. }) => {
                Type::Record { name, fields: self.fields(fields, wanted, depth)?, is_decimal }
            }
            _ => return Err(unfit),
        })
    }

    fn fields(&mut self, mut fields: Vec<Field>, wanted: Vec<Field>, depth: usize) -> Resolved<Vec<Field>> {
        for field in &mut fields {
            field.position = None;
        }
        let mut written: HashMap<String, usize> = fields.iter().map(|field| field.name.clone()).zip(0..).collect();
        for mut field in wanted {
            let in_field = |why| format!("field \"{}\": {why}", field.name);
            let source = std::iter::once(&field.name).chain(&field.aliases).find_map(|name| written.remove(name));
            match source {
                Some(at) => {
                    field.ty = self.resolve(fields[at].ty, field.ty, depth).map_err(in_field)?;
                    fields[at] = field;
                }
                None => {
                    let default =
                        field.default.as_ref().ok_or_else(|| in_field("it is missing and has no default".into()))?;
                    let mut bytes = Vec::new();
                    encode(&self.out, field.ty, default, &mut bytes, &mut 10_000)
                        .ok_or_else(|| in_field("its default does not fit its type".into()))?;
                    field.constant = Some(bytes);
                    fields.push(field);
                }
            }
        }
        Ok(fields)
    }
}

fn put_long(value: i64, out: &mut Vec<u8>) {
    let mut rest = (value << 1 ^ value >> 63) as u64;
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

pub(super) fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    put_long(bytes.len() as i64, out);
    out.extend(bytes);
}

/// Writes a default in Avro's binary encoding, so that it is read like any other value.
/// `fuel` ends a default that refers to itself.
fn encode(schema: &Schema, id: TypeId, value: &Value, out: &mut Vec<u8>, fuel: &mut usize) -> Option<()> {
    let latin1 = || value.as_str()?.chars().map(|c| u8::try_from(c).ok()).collect::<Option<Vec<_>>>();
    match &schema.types[id] {
        Type::Scalar(primitive, _) => match primitive {
            Primitive::Null => value.as_null()?,
            Primitive::Boolean => out.push(value.as_bool()?.into()),
            Primitive::Int | Primitive::Long => put_long(value.as_i64()?, out),
            Primitive::Float => out.extend((value.as_f64()? as f32).to_le_bytes()),
            Primitive::Double => out.extend(value.as_f64()?.to_le_bytes()),
            Primitive::Bytes => put_bytes(&latin1()?, out),
            Primitive::String => put_bytes(value.as_str()?.as_bytes(), out),
            Primitive::Fixed(size) => out.extend(latin1().filter(|bytes| bytes.len() == *size)?),
        },
        Type::Enum { symbols, .. } => {
            put_long(symbols.iter().position(|symbol| symbol.as_deref() == value.as_str())? as i64, out);
        }
        Type::Array(items) => {
            for item in value.as_array()? {
                put_long(1, out);
                encode(schema, *items, item, out, fuel)?;
            }
            out.push(0);
        }
        Type::Map(values) => {
            for (key, item) in value.as_object()? {
                put_long(1, out);
                put_bytes(key.as_bytes(), out);
                encode(schema, *values, item, out, fuel)?;
            }
            out.push(0);
        }
        Type::Union(branches) => {
            let start = out.len();
            branches.iter().zip(0..).find_map(|(branch, index)| {
                out.truncate(start);
                put_long(index, out);
                encode(schema, *branch, value, out, fuel)
            })?;
        }
        Type::Record { fields, .. } => {
            *fuel = fuel.checked_sub(50)?;
            for field in fields {
                encode(schema, field.ty, value.as_object()?.get(&field.name).or(field.default.as_ref())?, out, fuel)?;
            }
        }
        Type::Unfit(..) => return None,
    }
    Some(())
}
