//! A value as the Avro value that a schema wants.

use std::collections::HashMap;

use apache_avro::schema::{DecimalSchema, InnerDecimalSchema, Name, NamesRef, RecordField, UuidSchema};
use apache_avro::types::Value as Avro;
use apache_avro::{Days, Decimal, Duration, Millis, Months, Schema};
use bumpalo::Bump;
use kadb_decode::{Result, Unit, excerpt};

use crate::column::Column;
use crate::spelling::{spell, uuid_bytes};
use crate::value::{Value, unfit, utf8};
use crate::{decimal, json, time};

#[derive(Clone, Copy)]
pub(super) struct Converter<'a> {
    pub names: &'a NamesRef<'a>,
    pub bump: &'a Bump,
}

pub(super) fn resolved<'a>(schema: &'a Schema, names: &NamesRef<'a>) -> &'a Schema {
    let named = |name: &Name| names.get(name).copied();
    if let Schema::Ref { name } = schema { named(name).unwrap_or(schema) } else { schema }
}

/// For a field that nothing fills.
pub(super) fn absent(field: &RecordField, names: &NamesRef) -> Option<Avro> {
    let default = field.default.clone().and_then(|default| Avro::try_from(default).ok()).unwrap_or(Avro::Null);
    default.resolve_with_names(&field.schema, names).ok()
}

fn has_time_type(schema: &Schema) -> bool {
    use Schema::*;
    match schema {
        Date | TimeMillis | TimeMicros | Duration(_) | TimestampMillis | TimestampMicros | TimestampNanos => true,
        LocalTimestampMillis | LocalTimestampMicros | LocalTimestampNanos => true,
        Union(union) => union.variants().iter().any(has_time_type),
        Array(array) => has_time_type(&array.items),
        _ => false,
    }
}

impl<'a> Converter<'a> {
    /// A logical type beats `epoch_unit`, as it does for the reader.
    pub fn of_column(self, value: Value<'a>, column: &Column, schema: &Schema) -> Result<Avro> {
        let is_counted_by_schema = column.time_unit.is_some() && has_time_type(schema);
        self.convert(if is_counted_by_schema { value } else { *spell(&value, column, self.bump)? }, schema)
    }

    fn convert(self, value: Value<'a>, schema: &'a Schema) -> Result<Avro> {
        match (resolved(schema, self.names), value) {
            (Schema::Union(union), _) => self.of_union(value, union.variants()),
            (Schema::Null, Value::Null) => Ok(Avro::Null),
            (_, Value::Null) => Err(unfit("its field cannot be null")),
            (Schema::String, _) => Ok(Avro::String(json::as_string(value)?)),
            (schema, _) => self.of_opened(value.opened(self.bump)?, schema),
        }
    }

    /// The first branch that holds it. A string holds anything, so it comes last unless the value is one.
    fn of_union(self, value: Value<'a>, branches: &'a [Schema]) -> Result<Avro> {
        let mut refusal = None;
        for wants_string in if matches!(value, Value::Text(_)) { [true, false] } else { [false, true] } {
            for (at, branch) in (0..).zip(branches) {
                let may_hold = matches!(branch, Schema::Null) == matches!(value, Value::Null | Value::Json(b"null"));
                if may_hold && matches!(branch, Schema::String) == wants_string {
                    match self.convert(if matches!(branch, Schema::Null) { Value::Null } else { value }, branch) {
                        Ok(converted) => return Ok(Avro::Union(at, Box::new(converted))),
                        Err(fault) => refusal = Some(fault),
                    }
                }
            }
        }
        Err(refusal.unwrap_or_else(|| unfit("its field cannot be null")))
    }

    fn of_opened(self, value: Value<'a>, schema: &'a Schema) -> Result<Avro> {
        match (schema, value) {
            (Schema::Array(array), Value::Array(items)) => {
                items.iter().map(|item| self.convert(*item, &array.items)).collect::<Result<_>>().map(Avro::Array)
            }
            (Schema::Map(map), Value::Object(members)) => {
                let entry =
                    |(key, value): &(&[u8], Value<'a>)| Ok((utf8(key)?.to_owned(), self.convert(*value, &map.types)?));
                members.iter().map(entry).collect::<Result<HashMap<_, _>>>().map(Avro::Map)
            }
            (Schema::Record(record), Value::Object(members)) => self.of_object(members, &record.fields),
            _ if has_time_type(schema) && !matches!(schema, Schema::Array(_)) => of_time(value, schema),
            _ => of_scalar(value, schema),
        }
    }

    fn of_object(self, members: &[(&[u8], Value<'a>)], fields: &'a [RecordField]) -> Result<Avro> {
        if let Some((name, _)) =
            members.iter().find(|(name, _)| fields.iter().all(|field| field.name.as_bytes() != *name))
        {
            return Err(unfit(format!("its record has no field \"{}\"", excerpt(name))));
        }
        let field = |field: &'a RecordField| {
            let value = match members.iter().rfind(|(name, _)| *name == field.name.as_bytes()) {
                Some((_, value)) => self.convert(*value, &field.schema)?,
                None => {
                    absent(field, self.names).ok_or_else(|| unfit(format!("it lacks the field \"{}\"", field.name)))?
                }
            };
            Ok((field.name.clone(), value))
        };
        fields.iter().map(field).collect::<Result<_>>().map(Avro::Record)
    }
}

fn mismatch<T>(value: Value, schema: &Schema) -> Result<T> {
    let kind = format!("{:?}", apache_avro::schema::SchemaKind::from(schema)).to_lowercase();
    let fault = unfit(format!("it does not fit a field of type {kind}"));
    let is_time = matches!(value, Value::Date(_) | Value::Time(_) | Value::Timestamp { .. } | Value::Interval { .. });
    Err(if is_time {
        fault.with_hint("Give the field a fitting logicalType, or the column \"epoch_unit\".")
    } else {
        fault
    })
}

fn of_scalar(value: Value, schema: &Schema) -> Result<Avro> {
    let is_number = matches!(value, Value::Integer(_) | Value::Real(_) | Value::Double(_) | Value::Numeric(_));
    Ok(match (schema, value) {
        (Schema::Boolean, Value::Bool(value)) => Avro::Boolean(value),
        (Schema::Int, _) if is_number => Avro::Int(decimal::whole(value)?),
        (Schema::Long, _) if is_number => Avro::Long(decimal::whole(value)?),
        (Schema::Float, _) if is_number => Avro::Float(decimal::real(value)?),
        (Schema::Double, _) if is_number => Avro::Double(decimal::double(value)?),
        (Schema::Decimal(decimal), _) if is_number => of_decimal(value, decimal)?,
        (Schema::BigDecimal, _) if is_number => Avro::BigDecimal(decimal::exact(value)?),
        (Schema::Bytes, Value::Bytes(bytes) | Value::Text(bytes)) => Avro::Bytes(bytes.to_vec()),
        (Schema::Fixed(fixed), Value::Bytes(bytes) | Value::Text(bytes)) if bytes.len() == fixed.size => {
            Avro::Fixed(fixed.size, bytes.to_vec())
        }
        (Schema::Fixed(fixed), Value::Text(text)) if fixed.size == 16 => Avro::Fixed(16, uuid_bytes(text)?),
        (Schema::Uuid(UuidSchema::String), Value::Text(text)) => uuid_bytes(text).and(utf8(text)).map(Avro::from)?,
        (Schema::Uuid(UuidSchema::Bytes), Value::Text(text)) => Avro::Bytes(uuid_bytes(text)?),
        (Schema::Uuid(UuidSchema::Fixed(_)), Value::Text(text)) => Avro::Fixed(16, uuid_bytes(text)?),
        (Schema::Enum(symbols), Value::Text(text)) => {
            let found = (0..).zip(&symbols.symbols).find(|(_, symbol)| symbol.as_bytes() == text);
            let (at, symbol) = found.ok_or_else(|| unfit(format!("its enum has no symbol \"{}\"", excerpt(text))))?;
            Avro::Enum(at, symbol.clone())
        }
        _ => return mismatch(value, schema),
    })
}

fn of_decimal(value: Value, schema: &DecimalSchema) -> Result<Avro> {
    let unscaled = decimal::unscaled(value, schema.scale.try_into().unwrap_or(i64::MAX))?;
    let digits = match u64::try_from(unscaled.magnitude()) {
        Ok(small) => small.checked_ilog10().map_or(0, |log| log as usize + 1),
        Err(_) => unscaled.magnitude().to_string().len(),
    };
    let bytes = unscaled.to_signed_bytes_be();
    if digits > schema.precision.get()
        || matches!(&schema.inner, InnerDecimalSchema::Fixed(fixed) if bytes.len() > fixed.size)
    {
        return Err(unfit(format!("it has more than {} digits", schema.precision)));
    }
    Decimal::new(bytes).map(Avro::Decimal).map_err(|error| unfit(error.to_string()))
}

/// A number goes in as it is. A local timestamp would lose the zone of an instant.
fn of_time(value: Value, schema: &Schema) -> Result<Avro> {
    use Schema::*;
    let is_local = matches!(value, Value::Date(_) | Value::Timestamp { is_utc: false, .. } | Value::Text(_));
    let is_point = is_local || matches!(value, Value::Timestamp { .. });
    let is_length = matches!(value, Value::Time(_) | Value::Interval { .. });
    let count = |unit| time::count(value, unit).map(Avro::Long);
    match (schema, value) {
        (Date | TimeMillis, Value::Integer(_) | Value::Numeric(_)) => decimal::whole(value).map(Avro::Int),
        (Duration(_), Value::Interval { months, days, micros, .. }) if micros % 1000 == 0 => {
            let [months, days, millis] =
                [months.into(), days.into(), micros / 1000].map(|part| decimal::whole(Value::Integer(part)));
            Ok(Avro::Duration(self::Duration::new(Months::new(months?), Days::new(days?), Millis::new(millis?))))
        }
        (Duration(_), _) => mismatch(value, schema),
        (_, Value::Integer(_) | Value::Numeric(_)) => decimal::whole(value).map(Avro::Long),
        (Date, _) if is_local => time::days(value).map(Avro::Int),
        (TimeMillis, _) if is_length => {
            decimal::whole(Value::Integer(time::count(value, Unit::Millis)?)).map(Avro::Int)
        }
        (TimeMicros, _) if is_length => count(Unit::Micros),
        (TimestampMillis, _) if is_point => count(Unit::Millis),
        (TimestampMicros, _) if is_point => count(Unit::Micros),
        (TimestampNanos, _) if is_point => count(Unit::Nanos),
        (LocalTimestampMillis, _) if is_local => count(Unit::Millis),
        (LocalTimestampMicros, _) if is_local => count(Unit::Micros),
        (LocalTimestampNanos, _) if is_local => count(Unit::Nanos),
        _ => mismatch(value, schema),
    }
}
