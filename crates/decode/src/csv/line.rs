//! The usual CSV message: one line with a field for each column, none of them quoted or padded.

use super::Settings;
use super::split::{Splitter, is_line_end};

/// Gives the fields that `Decoder` would, but as parts of the message. So the caller can keep those of many messages.
pub struct LineSplitter {
    splitter: Splitter,
    delimiter: u8,
    null: Option<Vec<u8>>,
}

impl LineSplitter {
    /// `None` if only `Decoder` can follow these settings. Each is named, so that a new one is not overlooked here.
    pub fn new(settings: &Settings) -> Option<Self> {
        let Settings {
            dialect,
            null,
            skip_lines: 0,
            header: None,
            force_not_null,
            delimiter_chosen: _,
            keeps_quoted: _,
        } = settings
        else {
            return None;
        };
        let [delimiter] = dialect.delimiter[..] else { return None };
        force_not_null.is_empty().then(|| Self {
            splitter: Splitter::new(dialect.clone()),
            delimiter,
            null: null.clone(),
        })
    }

    /// Returns whether `text` is such a line, of exactly this many fields. Those that mean NULL are empty.
    #[inline(always)]
    pub fn split<'a>(&self, text: &'a [u8], fields: &mut [&'a [u8]]) -> bool {
        let Some(last) = text.iter().rposition(|byte| !is_line_end(*byte)) else { return false };
        let line = &text[..=last];
        let (mut stops, mut start) = (self.splitter.stops(line, 0), 0);
        for field in fields.iter_mut() {
            if start > line.len() {
                return false;
            }
            let end = stops.next(start);
            *field = &line[start..end];
            if !self.splitter.has_plain_ends(field) || line.get(end).is_some_and(|byte| *byte != self.delimiter) {
                return false;
            }
            start = end + 1;
        }
        if let Some(null) = &self.null {
            for field in fields.iter_mut().filter(|field| **field == null) {
                *field = b"";
            }
        }
        start > line.len()
    }
}
