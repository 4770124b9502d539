//! Messages, copied side by side into chunks so that reading one touches little memory.

use std::ops::Range;

use crate::raw::Raw;

/// Which parts of each message a reader delivers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Parts {
    All,
    WithoutHeaders,
}

/// A place in a chunk's bytes. Kafka's sizes have 31 bits, and a chunk ends soon after a large message.
#[derive(Clone, Copy)]
struct Place {
    start: u32,
    end: u32,
}

impl Place {
    /// No bytes lie there.
    const NULL: Self = Self { start: 1, end: 0 };
}

/// It is small, as each crosses from one processor's cache to another's.
struct Item {
    partition: i32,
    epoch: i32,
    offset: i64,
    timestamp: i64,
    key: Place,
    payload: Place,
    /// In the chunk's headers.
    headers: Range<u32>,
}

#[derive(Default)]
pub struct Chunk {
    bytes: Vec<u8>,
    items: Vec<Item>,
    headers: Vec<(Place, Place)>,
}

impl Chunk {
    /// Small enough to stay in the processor's cache.
    const BYTES: usize = 96 << 10;
    const ITEMS: usize = 1024;

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn messages(&self) -> impl Iterator<Item = Message<'_>> {
        self.items.iter().map(|item| Message { item, chunk: self })
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.items.len() >= Self::ITEMS || self.bytes.len() >= Self::BYTES
    }

    /// Keeps its memory, except what a large message took.
    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.bytes.shrink_to(4 * Self::BYTES);
        self.items.clear();
        self.headers.clear();
    }

    #[inline]
    fn copy(&mut self, bytes: Option<&[u8]>) -> Place {
        let (start, Some(bytes)) = (self.bytes.len() as u32, bytes) else { return Place::NULL };
        self.bytes.extend_from_slice(bytes);
        Place { start, end: self.bytes.len() as u32 }
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, raw: &Raw, parts: Parts) {
        let first_header = self.headers.len() as u32;
        if parts == Parts::All {
            for (name, value) in raw.headers() {
                let header = (self.copy(Some(name)), self.copy(value));
                self.headers.push(header);
            }
        }
        let (key, payload, headers) =
            (self.copy(raw.key()), self.copy(raw.payload()), first_header..self.headers.len() as u32);
        self.items.push(Item {
            partition: raw.partition(),
            epoch: raw.epoch(),
            offset: raw.offset(),
            timestamp: raw.timestamp(),
            key,
            payload,
            headers,
        });
    }

    #[inline]
    pub(crate) fn get(&self, at: usize) -> Option<Message<'_>> {
        self.items.get(at).map(|item| Message { item, chunk: self })
    }

    #[inline]
    fn slice(&self, place: &Place) -> Option<&[u8]> {
        self.bytes.get(place.start as usize..place.end as usize)
    }
}

#[derive(Clone, Copy)]
pub struct Message<'a> {
    item: &'a Item,
    chunk: &'a Chunk,
}

impl<'a> Message<'a> {
    #[inline]
    pub fn partition(self) -> i32 {
        self.item.partition
    }

    #[inline]
    pub fn offset(self) -> i64 {
        self.item.offset
    }

    #[inline]
    pub(crate) fn epoch(self) -> i32 {
        self.item.epoch
    }

    /// Milliseconds since 1970.
    #[inline]
    pub fn timestamp(self) -> Option<i64> {
        Some(self.item.timestamp).filter(|millis| *millis != -1)
    }

    #[inline]
    pub fn key(self) -> Option<&'a [u8]> {
        self.chunk.slice(&self.item.key)
    }

    /// `None` for a tombstone.
    #[inline]
    pub fn payload(self) -> Option<&'a [u8]> {
        self.chunk.slice(&self.item.payload)
    }

    /// The value of the last header of this name.
    #[inline]
    pub fn header(self, name: &[u8]) -> Option<&'a [u8]> {
        self.headers().filter(|header| header.0 == name).last()?.1
    }

    /// Names and values in the producer's order, if the reader was asked for them. A name may repeat.
    pub fn headers(self) -> impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)> {
        let Range { start, end } = self.item.headers;
        let headers = self.chunk.headers[start as usize..end as usize].iter();
        headers.map(move |(name, value)| (self.chunk.slice(name).unwrap_or_default(), self.chunk.slice(value)))
    }
}
