//! What a load has done.

use crate::error::Result;
use crate::host::function::{Call, Value};
use crate::host::spi::Done;
use crate::steering::Scanned;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub inserted: u64,
    pub updated: u64,
    pub deleted: u64,
}

impl Counts {
    pub fn add(&mut self, done: Done) {
        match done {
            Done::Inserted(rows) => self.inserted += rows,
            Done::Updated(rows) => self.updated += rows,
            Done::Deleted(rows) => self.deleted += rows,
            Done::Other => {}
        }
    }

    pub fn add_all(&mut self, more: Self) {
        self.inserted += more.inserted;
        self.updated += more.updated;
        self.deleted += more.deleted;
    }

    /// As the one row of a function's result.
    pub fn give_to(self, call: &Call) -> Result<()> {
        call.rows()?.push(&[self.inserted, self.updated, self.deleted].map(|rows| Value::Integer(rows as i64)));
        Ok(())
    }
}

#[derive(Default)]
pub struct Loaded {
    pub counts: Counts,
    pub scanned: Option<Scanned>,
}

impl Loaded {
    pub fn messages(&self) -> u64 {
        self.scanned.as_ref().map_or(0, |scanned| scanned.totals().messages)
    }

    pub fn has_advanced(&self) -> bool {
        self.scanned.as_ref().is_some_and(Scanned::has_advanced)
    }

    /// Adds a later load from the same source.
    pub fn extend(&mut self, later: Self) {
        self.counts.add_all(later.counts);
        match (&mut self.scanned, later.scanned) {
            (Some(scanned), Some(later)) => scanned.extend(later),
            (none @ None, later) => *none = later,
            (Some(_), None) => {}
        }
    }
}
