//! JSON: one object, an array of objects, or objects one after another (JSON Lines).

use std::ops::Range;

use bumpalo::Bump;

use crate::json_text::{Scanner, skip_space, unexpected, well_formed};
use crate::matcher::Matcher;
use crate::opening::Opening;
use crate::selection::ROOT;
use crate::{Cell, Envelope, Fault, FaultKind, Result, Row, Wanted, non_finite};

pub struct Decoder {
    matcher: Matcher,
    opening: Opening,
    bump: Bump,
    /// A key is one value, so its array is not a list of records.
    splits_arrays: bool,
    in_array: bool,
    /// The latest record that was parsed outside an array.
    previous: Range<usize>,
    /// Where the next record starts, and the length of the payload.
    position: usize,
    end: usize,
}

/// The length of the well-formed value that `text` starts with.
fn value_length(text: &[u8]) -> Option<usize> {
    well_formed(text).ok().map(|(length, _)| length).filter(|length| *length > 0)
}

fn line_end(text: &[u8], at: usize) -> usize {
    memchr::memchr2(b'\n', b'\r', &text[at..]).map_or(text.len(), |length| at + length)
}

impl Decoder {
    pub fn new(wanted: &[Wanted], envelope: Option<Envelope>, splits_arrays: bool) -> Self {
        let (matcher, bump) = (Matcher::new(wanted, envelope), Bump::new());
        let opening = Opening::of_record(&matcher.selection);
        Self { matcher, opening, bump, splits_arrays, in_array: false, previous: 0..0, position: 0, end: 0 }
    }

    #[inline]
    pub(crate) fn open(&mut self, payload: &[u8]) -> Result<()> {
        (self.end, self.in_array, self.previous) = (payload.len(), false, 0..0);
        self.advance(payload, 0);
        Ok(())
    }

    /// Moves from the end of a record to the next one, into and out of arrays. A broken array is
    /// not entered, and so is one bad record: nothing says where its elements end.
    #[inline]
    fn advance(&mut self, payload: &[u8], mut at: usize) {
        loop {
            at = skip_space(payload, at);
            match (payload.get(at), self.in_array) {
                (Some(b']'), true) => self.in_array = false,
                (Some(b','), true) => break at = skip_space(payload, at + 1),
                (Some(b'['), false) if self.splits_arrays && value_length(&payload[at..]).is_some() => {
                    self.in_array = true;
                }
                _ => break,
            }
            at += 1;
        }
        self.position = at;
    }

    #[inline]
    pub(crate) fn has_record(&self) -> bool {
        self.position < self.end
    }

    #[inline]
    pub(crate) fn read(&mut self, payload: &[u8], row: &mut impl Row) -> Result<()> {
        self.bump.reset();
        let start = self.position;
        let mut scanner = Scanner::new(payload, start, &self.bump);
        // Each message of Kafka Connect's repeats its schema, which is most of its bytes.
        let schema_at = start + br#"{"schema":"#.len();
        let known = self.matcher.last_schema();
        if !known.is_empty() && payload.get(schema_at..).is_some_and(|rest| rest.starts_with(known)) {
            scanner.known = &payload[schema_at..schema_at + known.len()];
        }
        let parsed = if payload.get(start) == Some(&b'{') {
            scanner.members(&mut self.opening).map(|members| {
                let whole = &payload[start..scanner.at];
                let quoted = scanner.has_met_non_finite.then(|| non_finite::quoted(whole)).flatten();
                let whole = quoted.as_ref().map_or(whole, |(_, quoted)| quoted);
                self.matcher.distribute_object(Cell::Json(whole), members, &self.bump, row)
            })
        } else {
            scanner.value().and_then(|cell| {
                let rest_of_line = || payload[scanner.at..line_end(payload, scanner.at)].trim_ascii();
                match cell {
                    _ if !self.in_array && !rest_of_line().is_empty() => Err(unexpected(payload, start, "an object")),
                    Cell::Null if self.splits_arrays => Ok(Err(Fault::mismatch("the record is null, not an object"))),
                    _ => Ok(self.matcher.distribute(ROOT, cell, &self.bump, row)),
                }
            })
        };
        let end = scanner.at;
        let matched = parsed.map_err(|fault| self.recover(payload, start, fault))?;
        if !self.in_array {
            self.previous = start..end;
        }
        self.advance(payload, end);
        matched
    }

    /// Finds the record after one that could not be parsed.
    ///
    /// In JSON Lines that is the next line. In a document of many lines, a line may start an inner
    /// object, which must not pass for a record. So unless an earlier record has shown which it
    /// is, a line counts only if nothing leads into it or on from it.
    #[cold]
    fn recover(&mut self, payload: &[u8], start: usize, fault: Fault) -> Fault {
        let is_whole = self.in_array || fault.kind() == FaultKind::TooLarge;
        if let Some(length) = is_whole.then(|| value_length(&payload[start..])).flatten() {
            self.advance(payload, start + length);
            return fault;
        }
        let is_lines = !self.previous.is_empty() && line_end(payload, self.previous.start) >= self.previous.end;
        let (mut at, mut skipped) = (start, 0);
        loop {
            let before = payload[at..line_end(payload, at)].trim_ascii();
            at = skip_space(payload, line_end(payload, at));
            let line = payload[at..line_end(payload, at)].trim_ascii();
            let is_unindented = matches!(payload[at - 1], b'\n' | b'\r');
            let stands_alone =
                line.starts_with(b"{") && !line.ends_with(b",") && !matches!(before.last(), Some(b'[' | b','));
            if at == payload.len() || is_lines || (is_unindented && stands_alone) {
                break;
            }
            skipped += 1;
        }
        self.in_array = false;
        self.advance(payload, at);
        fault.with_loss(skipped, "line")
    }
}
