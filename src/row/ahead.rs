//! Drafts rows on the reader's thread: plain `lines` of CSV always, and other messages while the
//! server's thread is busy with earlier rows.
//!
//! A message that is large, cannot be decoded or needs `Services` is left to the builder on the
//! server's thread, which takes one record at a time.

use std::ops::Range;
use std::sync::Arc;

use kadb_kafka::{Chunk, Message, Prepare};

use super::builder::{Bounds, Builder};
use super::draft::Drafts;
use super::layout::Layout;
use super::lines::Lines;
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
    lines: Option<Lines>,
    /// Made when it is first needed. Unless the table has `lines`, a small batch leaves no time for it.
    builder: Option<Builder>,
}

impl Ahead {
    pub(super) fn new(layout: Arc<Layout>, services: OnReader) -> Self {
        Self { lines: Lines::new(layout.clone()), layout, services, builder: None }
    }

    /// It gives up at the first group that has no plain line.
    fn draft_lines(&mut self, chunk: &Chunk, DraftedChunk { drafts, messages }: &mut DraftedChunk) {
        let (Some(lines), Some(builder)) = (&mut self.lines, &mut self.builder) else { return };
        let mut rest = chunk.messages().zip(messages);
        while drafts.bytes() <= CHUNK_BYTES && lines.draft(&mut rest, builder, &mut self.services, drafts) {}
    }

    fn draft_others(&mut self, chunk: &Chunk, DraftedChunk { drafts, messages }: &mut DraftedChunk) {
        for (place, message) in chunk.messages().enumerate() {
            if messages[place].is_none() {
                messages[place] = self.draft(message, drafts);
                let is_miss = messages[place].is_none();
                if is_miss && (drafts.bytes() > CHUNK_BYTES || messages[..=place] == [const { None }; TRIES]) {
                    break;
                }
            }
        }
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

    fn prepare(&mut self, chunk: &Chunk, has_time: bool, output: &mut DraftedChunk) -> usize {
        output.messages.clear();
        if chunk.is_empty() || (!has_time && self.lines.is_none()) {
            return 0;
        }
        if self.builder.is_none() {
            self.builder = Builder::new(self.layout.clone(), BOUNDS).ok();
        }
        // The memory of a chunk that outgrew its size is not kept.
        if output.drafts.bytes() > CHUNK_BYTES {
            output.drafts = Drafts::default();
        }
        output.drafts.start_over(self.layout.width);
        output.messages.resize(chunk.len(), None);
        self.draft_lines(chunk, output);
        if has_time {
            self.draft_others(chunk, output);
        }
        output.drafts.bytes()
    }
}
