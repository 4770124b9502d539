//! What a table wants of a record.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crate::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnMatch {
    Name,
    Position,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Envelope {
    /// Paths start inside `payload`, where a record has that beside a `schema`.
    Connect,
    /// The same, and the record is a change event.
    Debezium,
}

/// How far a message's Connect schema types a column's value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Typing {
    #[default]
    Full,
    /// Arrays and objects stay as they are written.
    ScalarsOnly,
    None,
}

/// A column that takes its value from the record.
#[derive(Clone, Debug, Default)]
pub struct Wanted {
    /// The number that `Row::put` gets.
    pub column: usize,
    pub name: String,
    /// Where the value is, when that is not the field called `name`.
    pub path: Option<Path>,
    pub typing: Typing,
    pub sighting: Arc<Sighting>,
}

impl Wanted {
    pub fn full_path(&self) -> Path {
        self.path.clone().unwrap_or_else(|| Path::field(&self.name))
    }
}

/// Something in a record that a column may have been meant to read.
#[derive(Debug)]
pub enum Lookalike {
    /// A field that no column reads, with nearly the column's name.
    Field(String),
    /// The column's path meets an array. This one would go into it.
    Array(Path),
}

/// What all decoders of a scan have seen of a column's field.
#[derive(Debug, Default)]
pub struct Sighting {
    was_found: AtomicBool,
    lookalike: OnceLock<Lookalike>,
    searches: AtomicUsize,
}

impl Sighting {
    /// Records whose fields keep changing must not each cost a search.
    const SEARCHES: usize = 100;

    pub fn was_found(&self) -> bool {
        self.was_found.load(Relaxed)
    }

    pub fn lookalike(&self) -> Option<&Lookalike> {
        self.lookalike.get()
    }

    pub(crate) fn found(&self) {
        self.was_found.store(true, Relaxed);
    }

    pub(crate) fn missed(&self, search: impl FnOnce() -> Option<Lookalike>) {
        if !self.was_found()
            && self.lookalike.get().is_none()
            && self.searches.fetch_add(1, Relaxed) < Self::SEARCHES
            && let Some(lookalike) = search()
        {
            self.lookalike.get_or_init(|| lookalike);
        }
    }
}
