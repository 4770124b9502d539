//! Rows as far as they can be built without the server, and the tasks that are left for it.

use std::ops::Range;

use super::jsonb::Jsonb;
use crate::error::Error;
use crate::host::datum::{Arena, Datum};

/// A place in `Leftovers::text`.
pub type Span = Range<usize>;

/// A value on its way to becoming a datum.
pub enum Value {
    Null,
    Ready(Datum),
    /// UTF-8 for the type's input function, followed by a NUL.
    Text(Span),
    Array(Box<Array>),
}

pub struct Array {
    pub dimensions: Vec<usize>,
    pub elements: Vec<Value>,
}

/// The tasks of a row stand in the order in which its values came.
pub enum Task {
    /// Make the column's datum, and check it against the column's domain.
    Finish {
        column: usize,
        value: Value,
        /// The start of the cell as text, for an error.
        source: Span,
    },
    /// The column cannot take its value.
    Refuse { column: usize, error: Error, source: Span },
    /// The record is bad as a whole.
    Fail(Error),
}

impl Task {
    pub fn column(&self) -> Option<usize> {
        match self {
            Self::Finish { column, .. } | Self::Refuse { column, .. } => Some(*column),
            Self::Fail(_) => None,
        }
    }
}

/// What the rows of a `Drafts` point at.
#[derive(Default)]
pub struct Leftovers {
    pub arena: Arena,
    pub tasks: Vec<Task>,
    pub text: Vec<u8>,
    /// Room to work in. No row points at it.
    pub jsonb: Jsonb,
}

impl Leftovers {
    pub fn bytes(&self) -> usize {
        self.arena.size() + self.text.len() + self.tasks.len() * size_of::<Task>()
    }

    pub fn add_text(&mut self, text: &[u8]) -> Span {
        self.text.extend_from_slice(text);
        self.text.len() - text.len()..self.text.len()
    }
}

#[derive(Default)]
pub struct Drafts {
    /// Of a row, counting dropped columns.
    width: usize,
    values: Vec<Datum>,
    nulls: Vec<bool>,
    /// Where each row's tasks start.
    first_tasks: Vec<usize>,
    leftovers: Leftovers,
}

/// A row that is being written. It starts with all columns NULL.
pub struct NewRow<'a> {
    pub values: &'a mut [Datum],
    pub nulls: &'a mut [bool],
    pub leftovers: &'a mut Leftovers,
}

#[derive(Clone, Copy)]
pub struct Draft<'a> {
    pub values: &'a [Datum],
    pub nulls: &'a [bool],
    pub tasks: &'a [Task],
    pub text: &'a [u8],
}

impl Drafts {
    /// Ends the life of all datums in it.
    #[inline]
    pub fn start_over(&mut self, width: usize) {
        self.width = width;
        self.first_tasks.clear();
        self.nulls.clear();
        self.leftovers.arena.reset();
        self.leftovers.tasks.clear();
        self.leftovers.text.clear();
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.first_tasks.len()
    }

    pub fn bytes(&self) -> usize {
        let row_bytes = self.width * (size_of::<Datum>() + size_of::<bool>()) + size_of::<usize>();
        self.rows() * row_bytes + self.leftovers.bytes()
    }

    #[inline(always)]
    pub fn add_row(&mut self) -> NewRow<'_> {
        self.first_tasks.push(self.leftovers.tasks.len());
        self.add_cells(self.width)
    }

    /// The rows lie one after another in the result, which takes no tasks. To give them some, `reopen` each in turn.
    pub fn add_rows(&mut self, count: usize) -> NewRow<'_> {
        self.first_tasks.resize(self.rows() + count, self.leftovers.tasks.len());
        self.add_cells(count * self.width)
    }

    /// The row's tasks start here, and those of the row before it end.
    #[inline(always)]
    pub fn reopen(&mut self, number: usize) -> NewRow<'_> {
        self.first_tasks[number] = self.leftovers.tasks.len();
        self.cells(number * self.width..(number + 1) * self.width)
    }

    #[inline(always)]
    fn add_cells(&mut self, count: usize) -> NewRow<'_> {
        let place = self.nulls.len()..self.nulls.len() + count;
        // The value of a NULL is never looked at, so those of earlier rows can stay.
        if self.values.len() < place.end {
            self.values.resize(place.end, Datum::default());
        }
        self.nulls.resize(place.end, true);
        self.cells(place)
    }

    #[inline(always)]
    fn cells(&mut self, place: Range<usize>) -> NewRow<'_> {
        NewRow {
            values: &mut self.values[place.clone()],
            nulls: &mut self.nulls[place],
            leftovers: &mut self.leftovers,
        }
    }

    pub fn remove_last_row(&mut self) {
        if let Some(first_task) = self.first_tasks.pop() {
            self.leftovers.tasks.truncate(first_task);
            self.nulls.truncate(self.nulls.len() - self.width);
        }
    }

    #[inline]
    pub fn row(&self, number: usize) -> Draft<'_> {
        let (place, tasks) = (number * self.width..(number + 1) * self.width, &self.leftovers.tasks);
        let tasks_end = self.first_tasks.get(number + 1).copied().unwrap_or(tasks.len());
        Draft {
            values: &self.values[place.clone()],
            nulls: &self.nulls[place],
            tasks: &tasks[self.first_tasks[number]..tasks_end],
            text: &self.leftovers.text,
        }
    }
}
