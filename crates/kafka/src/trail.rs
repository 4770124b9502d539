//! What one scan has read of a partition, by leader epoch.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Messages of one epoch that were read. An empty span only says that the log reached its offset
/// by the end of that epoch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub epoch: i32,
    pub offsets: Range<i64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Trail {
    pub(crate) spans: Vec<Span>,
    /// How many spans there were when another broker last took over. `None` if one has answered throughout.
    seam: Option<usize>,
}

impl Trail {
    #[inline]
    pub(crate) fn add_message(&mut self, epoch: i32, offset: i64) {
        let is_at_seam = self.seam == Some(self.spans.len());
        match self.spans.last_mut() {
            Some(span) if span.epoch == epoch && !is_at_seam => span.offsets.end = offset + 1,
            _ => self.spans.push(Span { epoch, offsets: offset..offset + 1 }),
        }
    }

    /// What follows may be from another version of the log, so it gets a span of its own.
    pub(crate) fn change_broker(&mut self) {
        self.seam = Some(self.spans.len());
    }

    pub(crate) fn is_from_one_broker(&self) -> bool {
        self.seam.is_none()
    }

    /// Takes back the messages from `offset` on.
    pub fn end_before(&mut self, offset: i64) {
        self.spans.retain(|span| span.offsets.start < offset);
        if let Some(span) = self.spans.last_mut() {
            span.offsets.end = span.offsets.end.min(offset);
        }
    }
}
