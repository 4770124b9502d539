//! Rows built on the reader's thread while the server's thread is busy with earlier ones.
//!
//! That thread cannot call the server, so it takes only the plainest messages: one record whose
//! values all have a direct datum. It leaves any other to `Rows`, which would give the same row.

use std::sync::{Arc, Mutex, PoisonError};

use kadb_decode::registry::{self, Registered, Schemas};
use kadb_decode::{Cell, Decoder, Result, Row};
use kadb_kafka::{Chunk, Message, Prepare};

use super::target::Direct;
use super::text::Gate;
use crate::host::datum::{Arena, Datum};

/// Longer payloads mostly hold several records.
const PAYLOAD_BYTES: usize = 64 << 10;

/// The rows of one chunk of messages.
#[derive(Default)]
pub struct Built {
    arena: Arena,
    /// For each message a whole row, of which `is_row` says whether it counts.
    values: Vec<Datum>,
    nulls: Vec<bool>,
    is_row: Vec<bool>,
    width: usize,
}

impl Built {
    #[inline]
    pub fn row(&self, at: usize) -> Option<(&[Datum], &[bool])> {
        let place = at * self.width..(at + 1) * self.width;
        self.is_row.get(at)?.then(|| (&self.values[place.clone()], &self.nulls[place]))
    }
}

/// The first few schemas that the server's thread has fetched. The reader's thread asks no registry.
#[derive(Clone, Default)]
pub struct Fetched(Arc<Mutex<Vec<Entry>>>);

type Entry = (u32, Arc<Registered>);

impl Schemas for Fetched {
    fn by_id(&mut self, id: u32) -> Option<Result<Arc<Registered>>> {
        let schemas = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        schemas.iter().find(|(known, _)| *known == id).map(|(_, schema)| Ok(schema.clone()))
    }
}

/// A registry whose answers go to `Fetched` too.
pub struct Sharing(pub Box<dyn Schemas>, pub Fetched);

impl Schemas for Sharing {
    fn by_id(&mut self, id: u32) -> Option<Result<Arc<Registered>>> {
        const MOST: usize = 16;
        let answer = self.0.by_id(id);
        if let Some(Ok(schema)) = &answer
            && schema.bytes() <= PAYLOAD_BYTES
        {
            let mut schemas = self.1.0.lock().unwrap_or_else(PoisonError::into_inner);
            if schemas.len() < MOST {
                schemas.push((id, schema.clone()));
            }
        }
        answer
    }
}

pub struct Ahead {
    pub decoder: Decoder,
    pub schemas: Fetched,
    /// Each column's place in the row, and its conversion.
    pub columns: Vec<(usize, Direct)>,
    pub width: usize,
    pub gate: Gate,
    pub strict: bool,
}

impl Ahead {
    fn build(&mut self, message: Message, arena: &Arena, values: &mut [Datum], nulls: &mut [bool]) -> bool {
        let Self { decoder, schemas, columns, gate, strict, .. } = self;
        let payload = message.payload().unwrap_or_default();
        let is_plain = match decoder {
            // The decoder would remember the failure to find a schema.
            Decoder::Avro(_) => registry::schema_id(payload).is_some_and(|id| schemas.by_id(id).is_some()),
            // Other first bytes may be a byte-order mark or a registry's prefix.
            _ => matches!(payload, [1..0xef, ..]),
        };
        let mut row = Attempt { columns, gate, strict: *strict, arena, values, nulls, is_whole: true };
        is_plain
            && payload.len().max(message.key().map_or(0, <[u8]>::len)) <= PAYLOAD_BYTES
            && decoder.open(payload, schemas).is_ok()
            && decoder.has_record()
            && decoder.read(payload, &mut row).is_ok()
            && row.is_whole
            && !decoder.has_record()
    }
}

impl Prepare for Ahead {
    type Output = Built;

    fn prepare(&mut self, chunk: &Chunk, built: &mut Built) {
        /// A table with this many misses in a row at the start of a chunk has no plain messages.
        const TRIES: usize = 8;
        let Built { arena, values, nulls, is_row, width } = built;
        *width = self.width;
        arena.reset();
        values.resize(chunk.len() * self.width, Datum::default());
        nulls.clear();
        nulls.resize(values.len(), true);
        is_row.clear();
        for (message, (values, nulls)) in chunk.messages().zip(values.chunks_mut(*width).zip(nulls.chunks_mut(*width)))
        {
            is_row.push(self.build(message, arena, values, nulls));
            if is_row.len() == TRIES && !is_row.contains(&true) {
                break;
            }
        }
    }
}

struct Attempt<'a> {
    columns: &'a [(usize, Direct)],
    gate: &'a Gate,
    strict: bool,
    arena: &'a Arena,
    values: &'a mut [Datum],
    nulls: &'a mut [bool],
    is_whole: bool,
}

impl Row for Attempt<'_> {
    #[inline(always)]
    fn put(&mut self, column: usize, cell: Cell<'_>) {
        let (index, direct) = &self.columns[column];
        match direct.datum(cell, self.gate, self.arena) {
            Some(value) => (self.values[*index], self.nulls[*index]) = (value, false),
            None => self.is_whole &= matches!(cell, Cell::Null),
        }
    }

    fn missing(&mut self, _: usize) {
        self.is_whole &= !self.strict;
    }
}
