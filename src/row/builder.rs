//! The row being built. It keeps the first complaint about a value and lets decoding go on.

use kadb_decode::{Cell, Decoder, Row, excerpt};

use super::ahead::{Ahead, Fetched};
use super::convert::{Converter, text_of};
use super::target::{Kind, Target};
use crate::error::{Error, Result, State};
use crate::host::datum::Datum;

pub struct Column {
    /// The place in the table's row.
    pub index: usize,
    pub name: String,
    pub target: Target,
    pub not_null: bool,
}

/// Decoders number the columns as they stand in `columns`.
pub struct Builder {
    pub columns: Vec<Column>,
    pub converter: Converter,
    pub values: Vec<Datum>,
    pub nulls: Vec<bool>,
    /// The columns that have a domain or NOT NULL.
    constrained: Vec<usize>,
    strict: bool,
    complaint: Option<Error>,
    /// The value that was refused was its column's name.
    pub saw_column_name: bool,
}

impl Builder {
    /// `width` also counts dropped columns.
    pub fn new(mut columns: Vec<Column>, width: usize, converter: Converter, strict: bool) -> Self {
        for Column { target, .. } in &mut columns {
            if converter.has_comma(target, Cell::Text(b"")) {
                target.quick.kind = Kind::Other;
            }
        }
        let constrained =
            (0..columns.len()).filter(|at| columns[*at].not_null || columns[*at].target.ty.is_domain()).collect();
        let (values, nulls) = (vec![Datum::default(); width], vec![true; width]);
        Self { columns, converter, values, nulls, constrained, strict, complaint: None, saw_column_name: false }
    }

    /// The same conversions for another thread, unless a row needs checks that only the server can make.
    pub fn ahead(&self, decoder: Decoder, schemas: Fetched) -> Option<Ahead> {
        let columns = self.columns.iter().map(|column| (column.index, column.target.quick)).collect();
        let (width, gate, strict) = (self.values.len(), self.converter.gate, self.strict);
        (self.constrained.is_empty() && width > 0).then_some(Ahead { decoder, schemas, columns, width, gate, strict })
    }

    #[inline]
    pub fn start(&mut self) {
        self.converter.arena.reset();
        self.nulls.fill(true);
        self.complaint = None;
    }

    #[inline]
    pub fn finish(&mut self) -> Result<()> {
        if let Some(complaint) = self.complaint.take() {
            return Err(complaint);
        }
        for at in &self.constrained {
            let Column { index, name, target, not_null } = &mut self.columns[*at];
            let value = (!self.nulls[*index]).then_some(self.values[*index]);
            if value.is_none() && *not_null {
                return Err(Error::new(State::NOT_NULL, format!("column \"{name}\" is NOT NULL but has no value")));
            } else if target.ty.is_domain() && value.is_none() {
                target
                    .ty
                    .check_domain(None)
                    .map_err(|error| error.at(format_args!("column \"{name}\" cannot take NULL")))?;
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn put_slowly(&mut self, column: usize, cell: Cell<'_>) {
        let Column { index, name, target, .. } = &mut self.columns[column];
        let result = self.converter.convert(target, cell).and_then(|value| {
            if value.is_some() && target.ty.is_domain() {
                target.ty.check_domain(value).map(|()| value)
            } else {
                Ok(value)
            }
        });
        match result {
            Ok(value) => (self.values[*index], self.nulls[*index]) = (value.unwrap_or_default(), value.is_none()),
            Err(_) if self.complaint.is_some() => {}
            Err(error) => {
                // The start of a list is enough to show, and the whole may be huge.
                let shown = if let Cell::List(items) = cell { Cell::List(&items[..items.len().min(30)]) } else { cell };
                let text = text_of(shown).unwrap_or_default();
                self.saw_column_name = text.eq_ignore_ascii_case(name.as_bytes());
                self.complaint = Some(error.at(format_args!("column \"{name}\" cannot take \"{}\"", excerpt(&text))));
            }
        }
    }
}

impl Row for Builder {
    #[inline(always)]
    fn put(&mut self, column: usize, cell: Cell<'_>) {
        let Column { index, target, .. } = &self.columns[column];
        match target.quick.datum(cell, &self.converter.gate, &self.converter.arena) {
            Some(value) => (self.values[*index], self.nulls[*index]) = (value, false),
            _ if matches!(cell, Cell::Null) => {}
            _ => self.put_slowly(column, cell),
        }
    }

    fn missing(&mut self, column: usize) {
        if self.strict && self.complaint.is_none() {
            let text = format!("the record has no field for column \"{}\"", self.columns[column].name);
            self.complaint =
                Some(Error::new(State::BAD_DATA, text).hint("Without the option \"strict\" it would be NULL."));
        }
    }
}
