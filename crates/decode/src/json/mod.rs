//! JSON: one object, an array of objects, or objects one after another (JSON Lines).

mod scan;

use std::borrow::Cow;

use bumpalo::Bump;

use crate::matcher::{Matcher, ROOT};
use crate::{Cell, Fault, FaultKind, Result, Row, Wanted, unicode};
use scan::{Scanner, skip_space, unexpected};

pub struct Decoder {
    matcher: Matcher,
    bump: Bump,
    /// A key is one value, so its array is not a list of records.
    splits_arrays: bool,
    in_array: bool,
    /// Where the next record starts, and the length of the payload.
    position: usize,
    end: usize,
}

impl Decoder {
    pub fn new(wanted: &[Wanted], splits_arrays: bool) -> Self {
        Self { matcher: Matcher::new(wanted), bump: Bump::new(), splits_arrays, in_array: false, position: 0, end: 0 }
    }

    #[inline]
    pub(crate) fn open(&mut self, payload: &[u8]) -> Result<()> {
        (self.position, self.end, self.in_array) = (0, payload.len(), false);
        self.find_top_level(payload)
    }

    /// Moves to the next record outside an array, or into an array.
    #[inline]
    fn find_top_level(&mut self, payload: &[u8]) -> Result<()> {
        loop {
            self.position = skip_space(payload, self.position);
            if payload.get(self.position) != Some(&b'[') || !self.splits_arrays {
                return Ok(());
            }
            // A broken array gives no rows at all, as nothing says where its elements end.
            let mut values = serde_json::Deserializer::from_slice(&payload[self.position..]).into_iter();
            if let Some(Err::<serde::de::IgnoredAny, _>(error)) = values.next() {
                self.position = self.end;
                return Err(Fault::text(format!("invalid JSON: {error}")));
            }
            self.position = skip_space(payload, self.position + 1);
            if payload.get(self.position) != Some(&b']') {
                self.in_array = true;
                return Ok(());
            }
            self.position += 1;
        }
    }

    #[inline]
    pub(crate) fn has_record(&self) -> bool {
        self.position < self.end
    }

    #[inline]
    pub(crate) fn read(&mut self, payload: &[u8], row: &mut impl Row) -> Result<()> {
        self.bump.reset();
        let start = self.position;
        let mut scanner = Scanner { text: payload, at: start, bump: &self.bump };
        let parsed = if payload.get(start) == Some(&b'{') {
            scanner.members().map(|members| {
                let whole = &self.matcher.selection.nodes[ROOT].columns;
                whole.iter().for_each(|column| row.put(*column, Cell::Json(&payload[start..scanner.at])));
                self.matcher.distribute_members(members, &self.bump, row)
            })
        } else {
            scanner.value().and_then(|cell| match (cell, payload.get(scanner.at)) {
                (_, Some(b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z')) => Err(unexpected(payload, start, "an object")),
                (Cell::Null, _) if self.splits_arrays => Ok(Err(Fault::mismatch("the record is null, not an object"))),
                _ => Ok(self.matcher.distribute(ROOT, cell, &self.bump, row)),
            })
        };
        let at = scanner.at;
        match parsed {
            Ok(matched) => {
                self.advance(payload, at);
                matched
            }
            Err(fault) => {
                self.recover(payload, start, &fault);
                Err(fault)
            }
        }
    }

    /// Moves on from the end of a record.
    #[inline]
    fn advance(&mut self, payload: &[u8], at: usize) {
        self.position = at;
        if self.in_array {
            self.position = skip_space(payload, at) + 1;
            if payload.get(self.position - 1) == Some(&b',') {
                self.position = skip_space(payload, self.position);
                return;
            }
            self.in_array = false;
        }
        // A broken array that follows is the next record's fault, not this one's.
        let next = skip_space(payload, self.position);
        if self.find_top_level(payload).is_err() {
            self.position = next;
        }
    }

    /// Finds the record after one that could not be parsed.
    #[cold]
    fn recover(&mut self, payload: &[u8], start: usize, fault: &Fault) {
        if self.in_array || fault.kind() == FaultKind::TooLarge {
            let mut values = serde_json::Deserializer::from_slice(&payload[start..]).into_iter();
            if let Some(Ok(serde::de::IgnoredAny)) = values.next() {
                return self.advance(payload, start + values.byte_offset());
            }
        }
        self.position = if self.in_array { None } else { next_json_line(payload, start) }.unwrap_or(self.end);
    }
}

/// In JSON Lines the next record starts the next line. In a document of many lines a line may
/// start an inner object, which must not pass for a record, so a line counts only when it is a
/// whole object and the line before it does not lead into it.
fn next_json_line(payload: &[u8], start: usize) -> Option<usize> {
    let line_end = |at: usize| memchr::memchr2(b'\n', b'\r', &payload[at..]).map_or(payload.len(), |end| at + end);
    let broken = payload[start..line_end(start)].trim_ascii();
    let next = skip_space(payload, line_end(start));
    let line = payload[next..line_end(next)].trim_ascii();
    let unindented = matches!(payload.get(next.checked_sub(1)?), Some(b'\n' | b'\r'));
    (unindented && line.starts_with(b"{") && !line.ends_with(b",") && !broken.ends_with(b"[")).then_some(next)
}

/// Opens one level of `Cell::Json`. Other cells stay as they are.
pub fn expand<'a>(cell: Cell<'a>, bump: &'a Bump) -> Result<Cell<'a>> {
    let Cell::Json(text) = cell else { return Ok(cell) };
    let mut scanner = Scanner { text, at: 0, bump };
    if text.starts_with(b"{") { scanner.members().map(Cell::Object) } else { scanner.elements().map(Cell::List) }
}

/// Turns the escapes of NULs and lone surrogates into invalid bytes, which is what they are
/// once the server reads them.
pub fn expose_invalid_escapes(text: &[u8]) -> Cow<'_, [u8]> {
    let (mut out, mut copied, mut at) = (Vec::new(), 0, 0);
    while let Some(found) = text.get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        at += found;
        let (character, length) = scan::unicode_escape(&text[at..]).unwrap_or((Some('\\'), 2));
        if matches!(character, None | Some('\0')) {
            out.extend(&text[copied..at]);
            out.push(unicode::INVALID);
            copied = at + length;
        }
        at += length;
    }
    if copied == 0 { Cow::Borrowed(text) } else { Cow::Owned([&out, &text[copied..]].concat()) }
}
