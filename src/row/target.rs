//! What the builder knows about a column.

use kadb_decode::Unit;

use super::direct::{Direct, Kind, NumericLimits};
use crate::host::types::Type;
use crate::host::{Oid, oid};
use crate::options::values::DecimalSeparator;
use crate::options::{ColumnOptions, Options};

pub struct Column {
    /// The place in the table's row.
    pub index: usize,
    pub name: String,
    pub target: Target,
    pub not_null: bool,
}

/// The type of a column or of an array's elements, with the options for its values.
pub struct Target {
    pub kind: Kind,
    /// The first try. For a column that needs more care it takes nothing.
    pub quick: Direct,
    pub type_name: String,
    /// With domains taken off.
    pub base: Oid,
    pub typmod: i32,
    pub is_domain: bool,
    pub element: Option<Box<Target>>,
    pub epoch_unit: Option<Unit>,
    /// In its texts a comma separates the decimals.
    pub has_decimal_comma: bool,
}

/// Type modifiers count a value's header.
const HEADER: i32 = 4;

impl Target {
    pub fn new(ty: &Type, column: &ColumnOptions, table: &Options) -> Self {
        let element = ty.element.as_deref().map(|element| Box::new(Self::new(element, column, table)));
        let modifier = ty.typmod - HEADER;
        let kind = match ty.base {
            oid::BOOL => Kind::Boolean,
            oid::INT2 => Kind::Integer(i16::MAX.into()),
            oid::INT4 => Kind::Integer(i32::MAX.into()),
            oid::INT8 => Kind::Integer(i64::MAX),
            oid::FLOAT4 => Kind::Real,
            oid::FLOAT8 => Kind::Double,
            // The scale is an 11-bit number with a sign.
            oid::NUMERIC => Kind::Numeric(
                (modifier >= 0)
                    .then_some(NumericLimits { precision: modifier >> 16, scale: ((modifier & 0x7ff) ^ 1024) - 1024 }),
            ),
            oid::TEXT | oid::VARCHAR | oid::BPCHAR if modifier < 0 => Kind::Text(Some(usize::MAX)),
            oid::VARCHAR => Kind::Text(Some(modifier as usize)),
            oid::BPCHAR => Kind::Text(None),
            oid::BYTEA => Kind::Bytea,
            oid::DATE => Kind::Date,
            oid::TIME => Kind::Time,
            oid::TIMESTAMP => Kind::Timestamp,
            oid::TIMESTAMPTZ => Kind::TimestampTz,
            oid::INTERVAL => Kind::Interval,
            oid::UUID => Kind::Uuid,
            oid::JSON | oid::JSONB => Kind::Json,
            _ if element.is_some() => Kind::Array,
            _ => Kind::Other,
        };
        let step = if (0..6).contains(&ty.typmod) { 10i64.pow(6 - ty.typmod as u32) } else { 1 };
        let has_decimal_comma = table.decoding.decimal_separator == DecimalSeparator::Comma
            && matches!(kind, Kind::Real | Kind::Double | Kind::Numeric(_));
        let needs_care = ty.is_domain() || has_decimal_comma;
        Self {
            kind,
            quick: Direct { kind: if needs_care { Kind::Other } else { kind }, step },
            type_name: ty.name(),
            base: ty.base,
            typmod: ty.typmod,
            is_domain: ty.is_domain(),
            element,
            epoch_unit: column.epoch_unit,
            has_decimal_comma,
        }
    }

    pub fn is_temporal(&self) -> bool {
        matches!(self.kind, Kind::Date | Kind::Time | Kind::Timestamp | Kind::TimestampTz | Kind::Interval)
            || self.base == oid::TIMETZ
    }
}
