//! Runs the builder on the reader's thread while the server's thread is busy with earlier rows.
//!
//! A message that is large, cannot be decoded or needs `Services` is left to the builder on the
//! server's thread, which takes one record at a time.

use std::ops::Range;
use std::sync::Arc;

use kadb_kafka::{Chunk, Message, Prepare};

use super::builder::{Bounds, Builder};
use super::draft::Drafts;
use super::layout::Layout;
use super::services::OnReader;

/// The drafts of one chunk stop at this size. A few chunks wait at a time.
const CHUNK_BYTES: usize = 2 << 20;
const MESSAGE_BYTES: usize = 256 << 10;
const BOUNDS: Bounds = Bounds { interrupt: || (), expansion_limit: Some(CHUNK_BYTES) };
/// After this many misses at the start of a chunk, the rest is not tried.
const TRIES: usize = 8;

/// The rows of one chunk of messages.
#[derive(Default)]
pub struct DraftedChunk {
    drafts: Drafts,
    /// The rows of each message that was drafted.
    messages: Vec<Option<Range<usize>>>,
}

/// All rows of one message.
#[derive(Clone, Copy)]
pub struct Drafted<'a> {
    pub(super) drafts: &'a Drafts,
    pub(super) rows: &'a Range<usize>,
}

impl DraftedChunk {
    #[inline]
    pub fn of_message(&self, place: usize) -> Option<Drafted<'_>> {
        Some(Drafted { drafts: &self.drafts, rows: self.messages.get(place)?.as_ref()? })
    }
}

pub struct Ahead {
    layout: Arc<Layout>,
    services: OnReader,
    /// Made when there is first time for it, which a small batch never has.
    builder: Option<Builder>,
}

impl Ahead {
    pub(super) fn new(layout: Arc<Layout>, services: OnReader) -> Self {
        Self { layout, services, builder: None }
    }

    #[inline]
    fn draft(&mut self, message: Message, drafts: &mut Drafts) -> Option<Range<usize>> {
        let size = message.payload().unwrap_or_default().len() + message.key().unwrap_or_default().len();
        let builder = self.builder.as_mut().filter(|_| size <= MESSAGE_BYTES)?;
        let first = drafts.rows();
        builder.open(message, &mut self.services);
        while builder.has_record() {
            if drafts.bytes() > CHUNK_BYTES {
                return None;
            }
            builder.build(message, &mut self.services, drafts).ok()?;
        }
        Some(first..drafts.rows())
    }
}

impl Prepare for Ahead {
    type Output = DraftedChunk;

    fn prepare(&mut self, chunk: &Chunk, DraftedChunk { drafts, messages }: &mut DraftedChunk) -> usize {
        if self.builder.is_none() {
            self.builder = Builder::new(self.layout.clone(), BOUNDS).ok();
        }
        // The memory of a chunk that outgrew its size is not kept.
        if drafts.bytes() > CHUNK_BYTES {
            *drafts = Drafts::default();
        }
        drafts.start_over(self.layout.width);
        messages.clear();
        for message in chunk.messages() {
            let rows = self.draft(message, drafts);
            let is_miss = rows.is_none();
            messages.push(rows);
            if is_miss && (drafts.bytes() > CHUNK_BYTES || messages[..] == [const { None }; TRIES]) {
                break;
            }
        }
        drafts.bytes()
    }
}
