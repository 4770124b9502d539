//! What an encoder knows about a column.

use kadb_decode::{Fault, Path, Unit};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    Boolean,
    /// With its width in bytes.
    Integer(usize),
    Real,
    Double,
    /// With its precision and scale.
    Numeric(Option<(i32, i32)>),
    Json,
    Bytes,
    Uuid,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Array(Box<Type>),
    Text,
    /// It is written as text.
    Other,
}

impl Type {
    /// For an array, its elements.
    pub(crate) fn scalar(&self) -> &Self {
        if let Self::Array(element) = self { element } else { self }
    }
}

/// The option `encoded_as`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    Base64,
    Hex,
    Json,
    BigEndian,
}

/// The option `epoch_unit`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeUnit {
    Days,
    Of(Unit),
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    /// Its place in the rows that are passed.
    pub index: usize,
    pub path: Option<Path>,
    pub ty: Type,
    pub not_null: bool,
    pub spelling: Option<Spelling>,
    pub time_unit: Option<TimeUnit>,
}

impl Column {
    /// Says in front which column a fault is about.
    #[cold]
    pub fn blame(&self, fault: Fault) -> Fault {
        let blamed = Fault::new(fault.kind(), format!("column \"{}\" cannot be written: {fault}", self.name));
        if let Some(hint) = fault.hint() { blamed.with_hint(hint) } else { blamed }
    }
}
