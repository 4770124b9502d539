//! Does the tasks of a draft, on the server's thread.

use std::borrow::Cow;
use std::sync::Arc;

use kadb_decode::{excerpt, json_text, number, time};

use super::direct::Kind;
use super::draft::{Draft, Task, Value};
use super::encoded::BIG_ENDIAN_HINT;
use super::layout::Layout;
use super::target::{Column, Target};
use super::text::Gate;
use super::times;
use crate::error::{Error, Result, State};
use crate::host::datum::Datum;
use crate::host::node::{Filled, Slot};
use crate::host::types::{DateOrderOverride, FieldOrder, Type};
use crate::host::{self, boundary, catalog, oid};

pub struct Finisher {
    layout: Arc<Layout>,
    /// Of each of the layout's columns.
    types: Vec<Type>,
    parser: Parser,
    values: Vec<Datum>,
    nulls: Vec<bool>,
}

impl Finisher {
    pub fn new(layout: Arc<Layout>, types: Vec<Type>) -> Self {
        let parser =
            Parser { gate: layout.gate, date_order: layout.date_order, warned_of_dates: false, input: Vec::new() };
        Self { layout, types, parser, values: Vec::new(), nulls: Vec::new() }
    }

    /// The error is the first complaint about the record.
    #[inline]
    pub fn finish(&mut self, draft: Draft, slot: &mut Slot) -> Result<Filled> {
        if draft.tasks.is_empty() {
            return Ok(slot.fill(draft.values, draft.nulls));
        }
        self.copy(draft);
        for task in draft.tasks {
            self.run(task, draft.text)?;
        }
        Ok(slot.fill(&self.values, &self.nulls))
    }

    /// For the row of a bad record: invalid text is replaced, and any other value that does not fit is NULL.
    pub fn finish_leniently(&mut self, draft: Draft, slot: &mut Slot) -> Filled {
        self.copy(draft);
        self.parser.gate.replaces = true;
        for task in draft.tasks {
            if let Task::Finish { column, .. } | Task::Refuse { column, .. } = task
                && self.run(task, draft.text).is_err()
            {
                self.nulls[self.layout.columns[*column].index] = true;
            }
        }
        self.parser.gate = self.layout.gate;
        slot.fill(&self.values, &self.nulls)
    }

    fn copy(&mut self, draft: Draft) {
        draft.values.clone_into(&mut self.values);
        draft.nulls.clone_into(&mut self.nulls);
    }

    fn run(&mut self, task: &Task, text: &[u8]) -> Result<()> {
        match task {
            Task::Fail(error) => Err(error.clone()),
            Task::Refuse { column, error, source } => {
                Err(self.refusal(*column, Some(&text[source.clone()]), error.clone()))
            }
            Task::Finish { column, value, source } => {
                let source = (!matches!(value, Value::Null)).then(|| &text[source.clone()]);
                let (place, ty) = (&self.layout.columns[*column], &mut self.types[*column]);
                match self.parser.datum(value, text, &place.target, ty) {
                    Ok(datum) => {
                        self.values[place.index] = datum.unwrap_or_default();
                        self.nulls[place.index] = datum.is_none();
                    }
                    Err(error) => return Err(self.refusal(*column, source, error)),
                }
                Ok(())
            }
        }
    }

    /// `source` is `None` for NULL.
    #[cold]
    fn refusal(&self, column: usize, source: Option<&[u8]>, error: Error) -> Error {
        let Column { name, target, .. } = &self.layout.columns[column];
        let Some(source) = source else { return error.at(format_args!("column \"{name}\" cannot take NULL")) };
        let error = error.at(format_args!("column \"{name}\" cannot take \"{}\"", excerpt(source)));
        match self.layout.header_hint() {
            Some(hint) if source.eq_ignore_ascii_case(name.as_bytes()) => error.hint(hint),
            _ if looks_big_endian(source, target) => error.hint(BIG_ENDIAN_HINT),
            _ => error,
        }
    }
}

fn looks_big_endian(source: &[u8], target: &Target) -> bool {
    (target.kind.is_number() || target.is_temporal())
        && target.encoded_as.is_none()
        && matches!(source.len(), 2 | 4 | 8)
        && std::str::from_utf8(source).map_or(true, |text| text.chars().any(|c| c.is_control() && !c.is_whitespace()))
}

/// Makes datums with the server's own functions.
struct Parser {
    gate: Gate,
    date_order: Option<FieldOrder>,
    warned_of_dates: bool,
    /// A text that had to change on its way into the database's encoding.
    input: Vec<u8>,
}

impl Parser {
    /// `None` is NULL.
    fn datum(&mut self, value: &Value, text: &[u8], target: &Target, ty: &mut Type) -> Result<Option<Datum>> {
        let datum = match (value, &target.element, &mut ty.element) {
            (Value::Ready(datum), ..) => Some(*datum),
            (Value::Text(span), ..) => Some(self.parse(&text[span.clone()], target, ty)?),
            (Value::Array(array), Some(element), Some(element_type)) => {
                let mut datums = Vec::with_capacity(array.elements.len());
                for value in &array.elements {
                    host::check_interrupts();
                    datums.push(self.datum(value, text, element, element_type)?);
                }
                Some(element_type.array(&datums, &array.dimensions))
            }
            (Value::Null | Value::Array(_), ..) => None,
        };
        if target.is_domain {
            ty.check_domain(datum)?;
        }
        Ok(datum)
    }

    fn parse(&mut self, with_nul: &[u8], target: &Target, ty: &Type) -> Result<Datum> {
        let text = &with_nul[..with_nul.len() - 1];
        // `json` keeps such escapes as they are, but nothing can read them out of it later.
        let checks_escapes = target.kind == Kind::Json && (self.gate.replaces || target.base == oid::JSONB);
        let input = match if checks_escapes { json_text::expose_invalid_escapes(text) } else { Cow::Borrowed(text) } {
            Cow::Borrowed(text) if self.gate.passes(text) => with_nul,
            text => {
                self.input.clear();
                self.gate.append(&text, &mut self.input)?;
                self.input.push(0);
                &self.input
            }
        };
        let _order = self.date_order.map(DateOrderOverride::new);
        let datum = ty.parse(input).map_err(|error| advise(error, target, text))?;
        if target.is_point_in_time() {
            self.warn_if_ambiguous(text);
        }
        Ok(datum)
    }

    fn warn_if_ambiguous(&mut self, date: &[u8]) {
        if self.date_order.is_none() && !self.warned_of_dates && time::is_ambiguous(date) {
            self.warned_of_dates = true;
            let text =
                format!("the date \"{}\" is ambiguous, and is read as the setting DateStyle says", excerpt(date));
            boundary::warn(
                Error::new(State::WARNING, text).hint("Set the table option date_order 'dmy', 'mdy' or 'ymd'."),
            );
        }
    }
}

/// Names the option that would make a refused text readable.
#[cold]
fn advise(error: Error, target: &Target, text: &[u8]) -> Error {
    let has_comma = text.contains(if target.has_decimal_comma { &b'.' } else { &b',' });
    match target.kind {
        _ if target.is_temporal() && number::shifted(text, -30).is_some() => error.hint(times::unit_hint(target, text)),
        _ if target.kind.is_number() && text.ends_with(b"=") => error.hint(
            "If it is a decimal of Kafka Connect's, declare the column as numeric(p,s) with the source's scale, and give \
             it the option encoded_as 'base64'.",
        ),
        _ if matches!(text, b"" | b"N/A" | b"NULL" | b"null" | b"\\N") || text.starts_with(b"0000-00-00") => {
            error.hint(format!("If it means NULL, set the option null_if {}.", catalog::quote_literal(&excerpt(text))))
        }
        Kind::Date | Kind::Timestamp | Kind::TimestampTz if text.first().is_some_and(u8::is_ascii_digit) => {
            error.hint("If day, month and year come in another order, set the table option date_order 'dmy', 'mdy' or 'ymd'.")
        }
        Kind::Integer(_) | Kind::Real | Kind::Double | Kind::Numeric(_) if has_comma => error.hint(
            "For a decimal comma, set the table option decimal_separator ','. Numbers with grouped digits need a text column.",
        ),
        _ => error,
    }
}
