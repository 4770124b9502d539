//! Makes a row of each element of the arrays that `[*]` names.
//!
//! A decoder gives all cells of a record in one go. They are kept here, and handed on one row at a
//! time, each element with the cells of the record and of the elements around it.

use bumpalo::Bump;
use self_cell::self_cell;

use crate::{Cell, Fault, Note, Result, Row, limits};

#[derive(Clone, Copy)]
enum Call<'a> {
    Put(usize, Cell<'a>),
    Missing(usize),
    Note(Note),
}

/// Elements are numbered as they come. The record itself is element 0.
struct Record<'a> {
    /// Each with its element, and sorted by that.
    calls: Vec<(usize, Call<'a>)>,
    /// The element around each element.
    parents: Vec<usize>,
    /// The elements without any within them, each of which gives a row.
    rows: Vec<usize>,
}

self_cell!(
    struct KeptRecord {
        owner: Bump,
        #[covariant]
        dependent: Record,
    }
);

pub(crate) struct Recorder<'a> {
    bump: &'a Bump,
    record: Record<'a>,
    element: usize,
    /// A cell can be far larger than its bytes in the message, as an enum's symbol is.
    bytes: usize,
}

impl<'a> Recorder<'a> {
    fn items(&self) -> usize {
        self.record.calls.len() + self.record.parents.len()
    }

    /// Past a limit nothing more is kept, as the record is then refused.
    fn add(&mut self, call: Call<'a>) {
        if self.items() <= limits::ITEMS {
            self.record.calls.push((self.element, call));
        }
    }

    fn check(&self) -> Result<()> {
        if self.bytes > limits::EXPANDED_BYTES {
            return Err(Fault::too_large("the record", limits::EXPANDED_BYTES, "bytes"));
        }
        limits::check_items(self.items())
    }
}

impl Row for Recorder<'_> {
    fn put(&mut self, column: usize, cell: Cell<'_>) {
        self.bytes = self.bytes.saturating_add(size(cell));
        if self.bytes <= limits::EXPANDED_BYTES {
            self.add(Call::Put(column, copy(cell, self.bump)));
        }
    }

    fn missing(&mut self, column: usize) {
        self.add(Call::Missing(column));
    }

    fn note(&mut self, note: Note) {
        match note {
            Note::Element if self.items() <= limits::ITEMS => {
                let Record { parents, rows, .. } = &mut self.record;
                rows.pop_if(|last| *last == self.element);
                parents.push(self.element);
                self.element = parents.len() - 1;
                rows.push(self.element);
            }
            Note::ElementEnd => self.element = self.record.parents[self.element],
            _ => self.add(Call::Note(note)),
        }
    }
}

#[derive(Default)]
pub(crate) struct Elements {
    kept: Option<KeptRecord>,
    next_row: usize,
}

impl Elements {
    pub fn has_row(&self) -> bool {
        self.kept.as_ref().is_some_and(|kept| self.next_row < kept.borrow_dependent().rows.len())
    }

    pub fn clear(&mut self) {
        self.next_row = usize::MAX;
    }

    /// `read` decodes one record.
    pub fn keep(&mut self, read: impl FnOnce(&mut Recorder) -> Result<()>) -> Result<()> {
        let mut bump = self.kept.take().map(KeptRecord::into_owner).unwrap_or_default();
        bump.reset();
        self.kept = Some(KeptRecord::try_new(bump, |bump| {
            let record = Record { calls: Vec::new(), parents: vec![0], rows: vec![0] };
            let mut recorder = Recorder { bump, record, element: 0, bytes: 0 };
            read(&mut recorder)?;
            recorder.check()?;
            recorder.record.calls.sort_by_key(|(element, _)| *element);
            Ok(recorder.record)
        })?);
        self.next_row = 0;
        Ok(())
    }

    pub fn give_row(&mut self, row: &mut impl Row) {
        if let Some(record) = self.kept.as_ref().map(KeptRecord::borrow_dependent)
            && let Some(element) = record.rows.get(self.next_row)
        {
            record.replay(*element, row);
            self.next_row += 1;
        }
    }
}

impl Record<'_> {
    fn replay(&self, element: usize, row: &mut impl Row) {
        if element != 0 {
            self.replay(self.parents[element], row);
        }
        let first = self.calls.partition_point(|(owner, _)| *owner < element);
        for (_, call) in self.calls[first..].iter().take_while(|(owner, _)| *owner == element) {
            match *call {
                Call::Put(column, cell) => row.put(column, cell),
                Call::Missing(column) => row.missing(column),
                Call::Note(note) => row.note(note),
            }
        }
    }
}

/// About the bytes that `copy` takes.
fn size(cell: Cell<'_>) -> usize {
    match cell {
        Cell::Number(bytes) | Cell::Text(bytes) | Cell::String(bytes) | Cell::Json(bytes) => bytes.len(),
        Cell::Bytes(bytes) | Cell::Decimal(bytes, _) | Cell::Bits(bytes, _) => bytes.len(),
        Cell::List(items) => size_of_val(items) + items.iter().map(|item| size(*item)).sum::<usize>(),
        Cell::Object(members) => {
            size_of_val(members) + members.iter().map(|(name, value)| name.len() + size(*value)).sum::<usize>()
        }
        _ => 0,
    }
}

fn copy<'a>(cell: Cell<'_>, bump: &'a Bump) -> Cell<'a> {
    let bytes = |bytes: &[u8]| &*bump.alloc_slice_copy(bytes);
    match cell {
        Cell::Null => Cell::Null,
        Cell::Bool(value) => Cell::Bool(value),
        Cell::Int(value) => Cell::Int(value),
        Cell::Long(value) => Cell::Long(value),
        Cell::Float(value) => Cell::Float(value),
        Cell::Double(value) => Cell::Double(value),
        Cell::Number(text) => Cell::Number(bytes(text)),
        Cell::Text(text) => Cell::Text(bytes(text)),
        Cell::String(text) => Cell::String(bytes(text)),
        Cell::Json(text) => Cell::Json(bytes(text)),
        Cell::Bytes(value) => Cell::Bytes(bytes(value)),
        Cell::Decimal(unscaled, scale) => Cell::Decimal(bytes(unscaled), scale),
        Cell::Bits(value, length) => Cell::Bits(bytes(value), length),
        Cell::Uuid(value) => Cell::Uuid(bump.alloc(*value)),
        Cell::Duration(value) => Cell::Duration(bump.alloc(*value)),
        Cell::Date(days) => Cell::Date(days),
        Cell::Time(count, unit) => Cell::Time(count, unit),
        Cell::Instant(count, unit) => Cell::Instant(count, unit),
        Cell::LocalTimestamp(count, unit) => Cell::LocalTimestamp(count, unit),
        Cell::Span(count, unit) => Cell::Span(count, unit),
        Cell::List(items) => Cell::List(bump.alloc_slice_fill_iter(items.iter().map(|item| copy(*item, bump)))),
        Cell::Object(members) => Cell::Object(
            bump.alloc_slice_fill_iter(members.iter().map(|(name, value)| (bytes(name), copy(*value, bump)))),
        ),
    }
}
