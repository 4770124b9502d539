//! The one path from a cell to a datum, for all formats. What `Direct` does not take is
//! given its meaning here, and then goes through the type's input function.

use bumpalo::Bump;
use kadb_decode::time::{self, MICROS_PER_DAY};
use kadb_decode::{Cell, Unit, json, limits, number, render};

use super::target::{Direct, Kind, Target};
use super::text::Gate;
use crate::error::{Error, Result, State};
use crate::host::datum::{Arena, Datum};
use crate::host::types::{DateOrderOverride, FieldOrder, oid};
use crate::host::{self, boundary};

pub struct Converter {
    pub arena: Arena,
    pub gate: Gate,
    /// In Avro, the column says what a value without a logical type means.
    pub column_decides: bool,
    pub decimal_comma: bool,
    pub date_order: Option<FieldOrder>,
    pub warned_of_dates: bool,
    pub rendered: Vec<u8>,
    pub input: Vec<u8>,
}

fn unfit(what: &str, target: &Target) -> Error {
    Error::new(State::BAD_DATA, format!("{what} does not fit type {}", target.ty.name()))
}

fn out_of_range(target: &Target) -> Error {
    let state = if target.is_temporal() { State::TIME_OUT_OF_RANGE } else { State::OUT_OF_RANGE };
    Error::new(state, format!("it is out of range for type {}", target.ty.name()))
}

const NEEDS_UNIT: &str = "If it counts from 1970, give the column the option epoch_unit 's', 'ms', 'us' or 'ns'.";

impl Converter {
    /// `None` is NULL. A domain's constraints are not checked yet.
    pub fn convert(&mut self, target: &mut Target, cell: Cell<'_>) -> Result<Option<Datum>> {
        if cell == Cell::Null {
            return Ok(None);
        }
        let cell = self.interpret(target, cell)?;
        let kind = if self.has_comma(target, cell) { Kind::Other } else { target.kind };
        if let Some(datum) = (Direct { kind, ..target.quick }).datum(cell, &self.gate, &self.arena) {
            return Ok(Some(datum));
        }
        match (target.kind, cell) {
            (Kind::Array, Cell::List(_) | Cell::Json([b'[', ..])) => self.array(target, cell),
            (Kind::Interval, Cell::Duration(bytes)) if target.ty.typmod < 0 => {
                let [months, days, millis] = render::duration(bytes);
                let (months, days) =
                    i32::try_from(months).ok().zip(days.try_into().ok()).ok_or_else(|| out_of_range(target))?;
                Ok(self.arena.interval(months, days, i64::from(millis) * 1000))
            }
            _ => self.parse(target, cell),
        }
        .map(Some)
    }

    /// Whether the cell is text in which a comma separates the decimals.
    pub fn has_comma(&self, target: &Target, cell: Cell<'_>) -> bool {
        self.decimal_comma
            && matches!(
                (target.kind, cell),
                (Kind::Real | Kind::Double | Kind::Numeric(_), Cell::Text(_) | Cell::String(_))
            )
    }

    /// Gives a value the meaning that it has for this column, and refuses the pairs whose text
    /// an input function might take for something else.
    fn interpret<'a>(&self, target: &Target, cell: Cell<'a>) -> Result<Cell<'a>> {
        use Cell::*;
        let is_number = matches!(target.kind, Kind::Integer(_) | Kind::Real | Kind::Double | Kind::Numeric(_));
        let is_timestamp = matches!(target.kind, Kind::Timestamp | Kind::TimestampTz);
        Ok(match (target.kind, cell) {
            (Kind::Json, _) | (Kind::Text(_), _) => cell,
            (_, Text(text) | String(text)) if target.unit.is_some() && number::shifted(text, -30).is_some() => {
                self.counted(target, Number(text))?
            }
            (_, Text(_) | String(_)) => cell,
            (_, Int(_) | Long(_) | Float(_) | Double(_) | Number(_)) if target.is_temporal() => {
                self.counted(target, cell)?
            }
            (_, Date(count) | Time(count, _) | Instant(count, _) | LocalTimestamp(count, _) | Span(count, _))
                if is_number =>
            {
                Long(count)
            }
            (Kind::Integer(_), Float(value)) => self.interpret(target, Double(value.into()))?,
            // The shortest digits that name a large float are not its value.
            (Kind::Integer(_), Double(value)) if value.fract() == 0.0 => {
                Long((value as i128).try_into().map_err(|_| out_of_range(target))?)
            }
            (Kind::Integer(_), Double(_) | Number(_) | Decimal(..)) => match number::shifted(&text_of(cell)?, 0) {
                Some((value, true)) => Long(value),
                Some((_, false)) => return Err(unfit("a number with a fraction", target)),
                None => return Err(out_of_range(target)),
            },
            (Kind::Numeric(limits), Bytes(bytes)) if self.column_decides => {
                Decimal(bytes, limits.map_or(0, |limits| limits.1))
            }
            (Kind::Uuid, Bytes(bytes)) => Uuid(bytes.try_into().map_err(|_| unfit("binary data", target))?),
            (Kind::Interval, Bytes(bytes)) if self.column_decides => {
                Duration(bytes.try_into().map_err(|_| unfit("binary data", target))?)
            }
            (Kind::Bytea, Bytes(_) | Decimal(..) | Uuid(_) | Duration(_)) => cell,
            (Kind::Array, List(_) | Json([b'[', ..])) => cell,
            (Kind::Array | Kind::Bytea, _) => return Err(unfit("this kind of value", target)),
            (_, Bytes(_)) => return Err(unfit("binary data", target)),
            (_, List(_) | Object(_) | Json(_)) => {
                return Err(unfit("a nested value", target)
                    .hint("Use a jsonb or array column, or pick a part with the column option \"field\"."));
            }
            // A column without a time zone gets an instant in UTC, whatever the session's zone.
            (_, Instant(count, unit)) if is_timestamp => {
                Instant(unit.micros(count).ok_or_else(|| out_of_range(target))?, Unit::Micros)
            }
            (Kind::Time, Time(count, unit))
                if !unit.micros(count).is_some_and(|micros| (0..=MICROS_PER_DAY).contains(&micros)) =>
            {
                return Err(out_of_range(target));
            }
            (_, Date(_) | LocalTimestamp(..)) if is_timestamp => cell,
            (Kind::Date, Date(_))
            | (Kind::Time | Kind::Interval, Time(..))
            | (Kind::Interval, Span(..) | Duration(_)) => cell,
            _ if target.is_temporal() => return Err(unfit("this kind of value", target)),
            _ => cell,
        })
    }

    /// A bare number in a column of dates or times.
    fn counted<'a>(&self, target: &Target, cell: Cell<'a>) -> Result<Cell<'a>> {
        let by_column = match (target.kind, cell) {
            _ if !self.column_decides || target.unit.is_some() => None,
            (Kind::Date, Cell::Int(days)) => return Ok(Cell::Date(days.into())),
            (Kind::Time, Cell::Int(_)) => Some(Unit::Millis),
            (Kind::Timestamp | Kind::TimestampTz, Cell::Long(_)) if (0..=3).contains(&target.ty.typmod) => {
                Some(Unit::Millis)
            }
            (Kind::Time | Kind::Timestamp | Kind::TimestampTz, Cell::Long(_)) => Some(Unit::Micros),
            _ => None,
        };
        let unit = target
            .unit
            .or(by_column)
            .ok_or_else(|| unfit("a bare number without \"epoch_unit\"", target).hint(NEEDS_UNIT))?;
        let micros = match cell {
            Cell::Long(count) => unit.micros(count),
            _ => number::shifted(&text_of(cell)?, 6 - unit.digits() as i32).map(|(micros, _)| micros),
        };
        let micros = micros.ok_or_else(|| out_of_range(target))?;
        match target.kind {
            Kind::Date => Ok(Cell::Date(micros.div_euclid(MICROS_PER_DAY))),
            Kind::Interval => Ok(Cell::Span(micros, Unit::Micros)),
            Kind::Timestamp | Kind::TimestampTz => Ok(Cell::Instant(micros, Unit::Micros)),
            _ => self.interpret(target, Cell::Time(micros, Unit::Micros)),
        }
    }

    fn parse(&mut self, target: &Target, cell: Cell<'_>) -> Result<Datum> {
        let swaps_comma = self.has_comma(target, cell);
        self.rendered.clear();
        let text = match (target.kind, cell) {
            (Kind::Json, Cell::Text(text) | Cell::Json(text)) => text,
            (Kind::Json, _) => render::json(cell, &mut self.rendered).map(|()| &self.rendered[..])?,
            (_, Cell::Text(text) | Cell::String(text)) => text,
            _ => render::text(cell, &mut self.rendered).map(|()| &self.rendered[..])?,
        };
        self.input.clear();
        // `json` keeps such escapes as they are, but nothing can read them out of it later.
        if target.kind == Kind::Json && (self.gate.replaces || target.ty.base == oid::JSONB) {
            self.gate.append(&json::expose_invalid_escapes(text), &mut self.input)?;
        } else {
            self.gate.append(text, &mut self.input)?;
        }
        if swaps_comma {
            if self.input.contains(&b'.') {
                return Err(unfit("a number with a point", target).hint("The option \"decimal_separator\" is a comma."));
            }
            self.input.iter_mut().filter(|byte| **byte == b',').for_each(|byte| *byte = b'.');
        }
        self.input.push(0);
        let has_date = matches!(target.kind, Kind::Date | Kind::Timestamp | Kind::TimestampTz);
        let _order = self.date_order.map(DateOrderOverride::new);
        let datum = target.ty.parse(&self.input).map_err(|error| advise(error, target, text))?;
        if has_date && self.date_order.is_none() && !self.warned_of_dates && time::is_ambiguous(text) {
            self.warned_of_dates = true;
            let text = format!(
                "the date \"{}\" is ambiguous, and is read as the setting DateStyle says",
                kadb_decode::excerpt(text)
            );
            boundary::warn(
                Error::new(State::WARNING, text).hint("Set the table option date_order 'dmy', 'mdy' or 'ymd'."),
            );
        }
        Ok(datum)
    }

    /// Lists of lists become more dimensions, unless the elements are JSON.
    fn array(&mut self, target: &mut Target, cell: Cell<'_>) -> Result<Datum> {
        const DIMENSIONS: usize = 6;
        let bump = Bump::new();
        let (mut level, mut dimensions) = (vec![cell], Vec::new());
        let nests = target.element.as_ref().is_some_and(|element| element.kind != Kind::Json);
        while matches!(level.first(), Some(Cell::List(_) | Cell::Json([b'[', ..]))) && (nests || dimensions.is_empty())
        {
            let mut below = Vec::new();
            let mut length = None;
            for cell in level {
                match json::expand(cell, &bump)? {
                    Cell::List(items)
                        if *length.get_or_insert(items.len()) == items.len() && dimensions.len() < DIMENSIONS =>
                    {
                        below.extend(items)
                    }
                    _ => return Err(unfit("an uneven or deep array of arrays", target).hint("Use a jsonb column.")),
                }
            }
            dimensions.extend(length);
            level = below;
        }
        let Some(element) = &mut target.element else { return Err(unfit("an array", target)) };
        let (mut values, mut bytes) = (Vec::with_capacity(level.len()), 0);
        for cell in level {
            host::check_interrupts();
            self.input.clear();
            let before = self.arena.size();
            let value = self.convert(element, cell)?;
            if element.ty.is_domain() {
                element.ty.check_domain(value)?;
            }
            // An element can be far larger than its bytes in the message, as an enum's symbol is.
            bytes += self.input.len() + self.arena.size() - before;
            if bytes > limits::EXPANDED_BYTES {
                return Err(kadb_decode::Fault::too_large("the array", limits::EXPANDED_BYTES, "bytes").into());
            }
            values.push(value);
        }
        Ok(element.ty.array(&values, &dimensions))
    }
}

pub fn text_of(cell: Cell<'_>) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    render::text(cell, &mut text)?;
    Ok(text)
}

/// Names the option that would make a refused text readable.
#[cold]
fn advise(error: Error, target: &Target, text: &[u8]) -> Error {
    match target.kind {
        _ if target.is_temporal() && number::shifted(text, -30).is_some() => error.hint(NEEDS_UNIT),
        Kind::Date | Kind::Timestamp | Kind::TimestampTz if text.first().is_some_and(u8::is_ascii_digit) => {
            error.hint("If day, month and year come in another order, set the table option date_order 'dmy', 'mdy' or 'ymd'.")
        }
        Kind::Integer(_) | Kind::Real | Kind::Double | Kind::Numeric(_) if text.contains(&b',') => error.hint(
            "For a decimal comma, set the table option decimal_separator ','. Numbers with grouped digits need a text column.",
        ),
        _ => error,
    }
}
