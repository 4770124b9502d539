//! Temporary tables for a batch. One is named after its columns, so a session makes it once and
//! uses it for all batches of that shape. A table for each batch would bloat the catalogs.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::tables::{Server, Source};
use crate::text::{identifier, list};

#[derive(Clone)]
pub struct Scratch {
    /// It needs no quotes.
    pub name: String,
    columns: String,
    server: Server,
}

impl Scratch {
    /// `columns` are declarations. Tables of different `family` are never shared.
    pub(crate) fn new(purpose: &str, columns: &[String], server: Server, family: u64) -> Self {
        let (columns, mut hasher) = (list(columns, ", "), DefaultHasher::new());
        (&columns, family).hash(&mut hasher);
        Self { name: format!("kadb_{purpose}_{:016x}", hasher.finish()), columns, server }
    }

    /// One with exactly the source's columns.
    pub fn like(source: &Source, server: Server, family: u64) -> Self {
        let declared = source.columns.iter().map(|column| format!("{} {}", identifier(&column.name), column.full_type));
        Self::new("batch", &declared.collect::<Vec<_>>(), server, family)
    }

    pub fn qualified(&self) -> String {
        format!("pg_temp.{}", self.name)
    }

    /// A commit empties it without touching the catalogs.
    pub fn create(&self) -> String {
        let (storage, distribution) = match self.server {
            Server::Postgres => ("", ""),
            Server::Greenplum6 => ("WITH (appendonly = false)", "DISTRIBUTED RANDOMLY"),
            Server::Greenplum => ("USING heap", "DISTRIBUTED RANDOMLY"),
        };
        format!("CREATE TEMP TABLE {} ({}) {storage} ON COMMIT DELETE ROWS {distribution}", self.name, self.columns)
    }

    pub fn clear(&self) -> String {
        format!("DELETE FROM {}", self.qualified())
    }
}
