//! What the builder knows about a column.

use std::sync::OnceLock;

use kadb_decode::{Envelope, Typing, Unit};

use super::direct::{Direct, Kind, NumericLimits};
use crate::error::{Error, State};
use crate::host::types::Type;
use crate::host::{Oid, oid};
use crate::options::values::{DecimalSeparator, EncodedAs, EpochUnit, Meta};
use crate::options::{ColumnOptions, Options};

pub struct Column {
    /// The place in the table's row.
    pub index: usize,
    pub name: String,
    pub target: Target,
    pub not_null: bool,
    /// The first guess about its values that could be wrong.
    pub doubt: OnceLock<Error>,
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
    pub encoded_as: Option<EncodedAs>,
    pub epoch_unit: Option<EpochUnit>,
    pub null_if: Option<String>,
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
            oid::NUMERIC => {
                Kind::Numeric(ty.precision_and_scale().map(|(precision, scale)| NumericLimits { precision, scale }))
            }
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
        let is_from_producer = matches!(column.meta, None | Some(Meta::Key | Meta::Header(_)));
        let null_if = column.null_if.as_ref().or(table.decoding.null_if.as_ref().filter(|_| is_from_producer)).cloned();
        let is_encoded = !matches!(column.encoded_as, None | Some(EncodedAs::Text));
        let needs_care = ty.is_domain() || has_decimal_comma || is_encoded || null_if.is_some();
        let is_wary = column.encoded_as.is_none()
            && (kind == Kind::Timestamp || (kind.is_number() && table.decoding.envelope == Some(Envelope::Debezium)));
        let counted_micros = match column.epoch_unit {
            Some(EpochUnit::Of(unit)) if unit != Unit::Nanos => unit.micros(1),
            _ => None,
        };
        Self {
            kind,
            quick: Direct {
                kind: if needs_care { Kind::Other } else { kind },
                step,
                is_wary,
                counted_micros,
                element: element.as_ref().filter(|element| !element.is_domain).map(|element| element.base),
            },
            type_name: ty.name(),
            base: ty.base,
            typmod: ty.typmod,
            is_domain: ty.is_domain(),
            element,
            encoded_as: column.encoded_as,
            epoch_unit: column.epoch_unit,
            null_if,
            has_decimal_comma,
        }
    }

    /// For an array, its elements.
    pub fn scalar(&self) -> &Self {
        self.element.as_deref().unwrap_or(self)
    }

    /// Text gets a value as it is written, and a column's options beat the message's schema.
    pub fn typing(&self) -> Typing {
        match self.kind {
            _ if self.encoded_as.is_some() || self.epoch_unit.is_some() => Typing::None,
            _ if matches!(self.scalar().kind, Kind::Text(_)) => Typing::None,
            Kind::Json => Typing::ScalarsOnly,
            _ => Typing::Full,
        }
    }

    pub fn unfit(&self, what: &str) -> Error {
        Error::new(State::BAD_DATA, format!("{what} does not fit type {}", self.type_name))
    }

    pub fn out_of_range(&self) -> Error {
        let state = if self.is_temporal() { State::TIME_OUT_OF_RANGE } else { State::OUT_OF_RANGE };
        Error::new(state, format!("it is out of range for type {}", self.type_name))
    }

    pub fn is_point_in_time(&self) -> bool {
        matches!(self.kind, Kind::Date | Kind::Timestamp | Kind::TimestampTz)
    }

    pub fn is_temporal(&self) -> bool {
        matches!(self.kind, Kind::Date | Kind::Time | Kind::Timestamp | Kind::TimestampTz | Kind::Interval)
            || self.base == oid::TIMETZ
    }
}

/// How a format spells what it has no type for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Convention {
    Plain,
    /// The column says what a value without a logical type means.
    Avro,
    /// Debezium's defaults, in a message without a schema that names them.
    Debezium,
}
