//! Puts a record's cells into the draft of its row. A value that does not fit becomes a task, so
//! that decoding goes on.

use bumpalo::Bump;
use kadb_decode::{Cell, Fault, Note, Op, Row, json_text, limits, render};

use super::direct::{Direct, Kind};
use super::draft::{Array, Leftovers, NewRow, Span, Task, Value};
use super::interpret::{interpret, text_of};
use super::layout::Layout;
use super::target::{Column, Convention, Target};
use super::{doubts, encoded};
use crate::error::{Error, Result, State};
use crate::host::oid;

/// As much of a value as an error can show.
const SHOWN_BYTES: usize = 320;
const SHOWN_ITEMS: usize = 30;

pub struct Cells<'a> {
    pub layout: &'a Layout,
    pub row: NewRow<'a>,
    pub convention: Convention,
    pub interrupt: fn(),
    pub event: Event,
}

/// What the record has said of itself, if it is a change event.
#[derive(Default)]
pub struct Event {
    pub op: Option<Op>,
    pub unchanged: Vec<usize>,
    pub is_no_row: bool,
}

impl Event {
    pub fn removes_rows(&self) -> bool {
        matches!(self.op, Some(Op::Delete | Op::Truncate))
    }
}

/// Whether `encoded_as` is still to be applied. It is not to the elements of an array that it gave.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    AsWritten,
    Decoded,
}

impl Row for Cells<'_> {
    #[inline(always)]
    fn put(&mut self, column: usize, cell: Cell<'_>) {
        let Column { index, target, .. } = &self.layout.columns[column];
        match target.quick.datum(cell, &self.layout.gate, &self.row.leftovers.arena) {
            Some(datum) => (self.row.values[*index], self.row.nulls[*index]) = (datum, false),
            None if matches!(cell, Cell::Null) => {}
            None => self.put_with_care(column, cell),
        }
    }

    fn missing(&mut self, column: usize) {
        if self.layout.strict && !self.event.removes_rows() {
            let text = format!("the record has no field for column \"{}\"", self.layout.columns[column].name);
            self.fail(Error::new(State::BAD_DATA, text).hint("Without the option \"strict\" it would be NULL."));
        }
    }

    fn note(&mut self, note: Note) {
        match note {
            Note::Typed => self.convention = Convention::Plain,
            Note::Change(op) => self.event.op = Some(op),
            Note::NoRow => self.event.is_no_row = true,
            Note::Unchanged(column) => self.event.unchanged.push(column),
            Note::Element | Note::ElementEnd => {}
        }
    }
}

impl Cells<'_> {
    pub fn fail(&mut self, error: Error) {
        self.row.leftovers.tasks.push(Task::Fail(error));
    }

    /// Call after the last cell.
    #[inline]
    pub fn check_nulls(&mut self) {
        for column in self.layout.constrained.iter().copied() {
            let Column { index, name, not_null, .. } = &self.layout.columns[column];
            if !self.row.nulls[*index] {
                continue;
            }
            if *not_null {
                let error = Error::new(State::NOT_NULL, format!("column \"{name}\" is NOT NULL but has no value"));
                let is_partial = self.event.removes_rows() || self.event.unchanged.contains(&column);
                self.fail(if is_partial {
                    error.hint("Drop NOT NULL. A change event need not have the whole row.")
                } else {
                    error
                });
            } else {
                self.row.leftovers.tasks.push(Task::Finish { column, value: Value::Null, source: 0..0 });
            }
        }
    }

    /// For a cell that the column's `quick` conversion does not take.
    #[inline(never)]
    pub fn put_with_care(&mut self, column: usize, cell: Cell<'_>) {
        let place @ Column { index, target, .. } = &self.layout.columns[column];
        let task = match self.value(place, target, cell, Stage::AsWritten) {
            Ok(Value::Null) => return,
            Ok(Value::Ready(datum)) if !target.is_domain => {
                (self.row.values[*index], self.row.nulls[*index]) = (datum, false);
                return;
            }
            Ok(Value::Text(text)) if matches!(cell, Cell::List(_) | Cell::Object(_)) => {
                Task::Finish { column, source: text.start..text.end - 1, value: Value::Text(text) }
            }
            Ok(value) => Task::Finish { column, value, source: self.show(cell) },
            Err(error) => Task::Refuse { column, error, source: self.show(cell) },
        };
        self.row.nulls[*index] = false;
        self.row.leftovers.tasks.push(task);
    }

    fn show(&mut self, cell: Cell<'_>) -> Span {
        let start =
            if let Cell::List(items) = cell { Cell::List(&items[..items.len().min(SHOWN_ITEMS)]) } else { cell };
        let bump = Bump::new();
        let text = text_of(start, &bump).unwrap_or_default();
        self.row.leftovers.add_text(&text[..text.len().min(SHOWN_BYTES)])
    }

    /// `target` is the column's, or that of its elements.
    fn value(&mut self, column: &Column, target: &Target, written: Cell<'_>, stage: Stage) -> Result<Value> {
        if encoded::means_null(target, written) {
            return Ok(Value::Null);
        }
        let bump = Bump::new();
        let cell = match (stage, target.encoded_as) {
            (Stage::Decoded, _) => written,
            (_, Some(spelling)) => encoded::decode(target, written, spelling, &bump)?,
            (_, None) => {
                let cell = encoded::by_convention(target, written, self.convention, &bump)?;
                doubts::note(column, target, cell);
                cell
            }
        };
        if cell == Cell::Null {
            return Ok(Value::Null);
        }
        let with_point;
        let cell = match interpret(target, cell, self.convention, &bump)? {
            Cell::Text(text) | Cell::String(text) if target.has_decimal_comma => {
                with_point = comma_to_point(text, target)?;
                Cell::Text(&with_point)
            }
            cell => cell,
        };
        let arena = &self.row.leftovers.arena;
        if let Some(datum) =
            (Direct { kind: target.kind, is_wary: false, ..target.quick }).datum(cell, &self.layout.gate, arena)
        {
            return Ok(Value::Ready(datum));
        }
        match (target.kind, cell) {
            (Kind::Json, _) if target.base == oid::JSONB => {
                let Leftovers { jsonb, arena, .. } = &mut *self.row.leftovers;
                match jsonb.datum(cell, &self.layout.gate, arena) {
                    Some(datum) => Ok(Value::Ready(datum)),
                    None => self.text_for_input_function(target, cell),
                }
            }
            (Kind::Array, Cell::List(_) | Cell::Json([b'[', ..])) => {
                let was_string = !matches!(written, Cell::List(_) | Cell::Json(_));
                self.array(column, target, cell, if was_string { Stage::Decoded } else { stage })
            }
            (Kind::Interval, Cell::Duration(bytes)) if target.typmod < 0 => {
                let [months, days, millis] = render::duration(bytes);
                let (Ok(months), Ok(days)) = (months.try_into(), days.try_into()) else {
                    return Err(target.out_of_range());
                };
                Ok(Value::Ready(arena.interval(months, days, i64::from(millis) * 1000)))
            }
            _ => self.text_for_input_function(target, cell),
        }
    }

    fn text_for_input_function(&mut self, target: &Target, cell: Cell<'_>) -> Result<Value> {
        let mut rendered = Vec::new();
        let text = match (target.kind, cell) {
            (Kind::Json, Cell::Text(text) | Cell::Json(text)) => text,
            (Kind::Json, _) => {
                render::json(cell, &mut rendered)?;
                &rendered
            }
            (_, Cell::Text(text) | Cell::String(text) | Cell::Json(text)) => text,
            _ => {
                render::text(cell, &mut rendered)?;
                &rendered
            }
        };
        let span = self.row.leftovers.add_text(text);
        self.row.leftovers.text.push(0);
        Ok(Value::Text(span.start..span.end + 1))
    }

    fn array(&mut self, column: &Column, target: &Target, cell: Cell<'_>, stage: Stage) -> Result<Value> {
        let Some(element) = &target.element else { return Err(target.unfit("an array")) };
        let bump = Bump::new();
        let (dimensions, cells) = flatten(cell, target, &bump)?;
        let (mut elements, bytes_before) = (Vec::with_capacity(cells.len()), self.row.leftovers.bytes());
        for cell in cells {
            (self.interrupt)();
            elements.push(self.value(column, element, cell, stage)?);
            // An element can be far larger than its bytes in the message, as an enum's symbol is.
            if self.row.leftovers.bytes() - bytes_before > limits::EXPANDED_BYTES {
                return Err(Fault::too_large("the array", limits::EXPANDED_BYTES, "bytes").into());
            }
        }
        Ok(Value::Array(Box::new(Array { dimensions, elements })))
    }
}

fn comma_to_point(text: &[u8], target: &Target) -> Result<Vec<u8>> {
    if text.contains(&b'.') {
        return Err(target.unfit("a number with a point").hint("The option \"decimal_separator\" is a comma."));
    }
    Ok(text.iter().map(|byte| if *byte == b',' { b'.' } else { *byte }).collect())
}

/// An array's dimensions and elements. Lists of lists become more dimensions, unless the elements are JSON.
fn flatten<'a>(array: Cell<'a>, target: &Target, bump: &'a Bump) -> Result<(Vec<usize>, Vec<Cell<'a>>)> {
    const DIMENSIONS: usize = 6;
    let nests = target.element.as_ref().is_some_and(|element| element.kind != Kind::Json);
    let (mut level, mut dimensions) = (vec![array], Vec::new());
    while matches!(level.first(), Some(Cell::List(_) | Cell::Json([b'[', ..]))) && (nests || dimensions.is_empty()) {
        let (mut below, mut length) = (Vec::new(), None);
        for cell in level {
            match json_text::expand(cell, bump)? {
                Cell::List(items)
                    if *length.get_or_insert(items.len()) == items.len() && dimensions.len() < DIMENSIONS =>
                {
                    below.extend(items);
                }
                _ => return Err(target.unfit("an uneven or deep array of arrays").hint("Use a jsonb column.")),
            }
        }
        dimensions.extend(length);
        level = below;
    }
    Ok((dimensions, level))
}
