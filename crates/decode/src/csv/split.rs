//! Splits CSV text into fields.
//!
//! The `csv` crates take only one-byte delimiters and do not say whether a field was quoted,
//! which decides whether it is trimmed.

use crate::search::Stops;
use crate::{Fault, Result, excerpt};

#[derive(Clone, Debug)]
pub struct Dialect {
    /// Not empty, and without the quote or a line end.
    pub delimiter: Vec<u8>,
    /// `None` if no field is quoted.
    pub quote: Option<u8>,
    /// Inside quotes, makes a following quote or escape literal.
    pub escape: u8,
    pub trim: bool,
}

impl Default for Dialect {
    fn default() -> Self {
        Self { delimiter: b",".to_vec(), quote: Some(b'"'), escape: b'"', trim: true }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Field<'a> {
    pub text: &'a [u8],
    pub is_quoted: bool,
}

pub(crate) struct Splitter {
    dialect: Dialect,
    first: u8,
    /// By byte, whether a field that starts or ends with it may be padded or quoted.
    needs_care: [bool; 256],
    unquoted: Vec<u8>,
}

#[inline]
pub(super) fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

/// Where the next line starts.
pub(crate) fn next_line(text: &[u8], at: usize) -> usize {
    match memchr::memchr2(b'\n', b'\r', &text[at..]) {
        Some(end) => at + end + if text[at + end..].starts_with(b"\r\n") { 2 } else { 1 },
        None => text.len(),
    }
}

impl Splitter {
    pub fn new(dialect: Dialect) -> Self {
        let needs_care =
            std::array::from_fn(|byte| matches!(byte as u8, b' ' | b'\t') || dialect.quote == Some(byte as u8));
        Self { first: dialect.delimiter.first().copied().unwrap_or(b','), needs_care, dialect, unquoted: Vec::new() }
    }

    #[inline]
    fn delimiter_at(&self, text: &[u8], at: usize) -> bool {
        text.get(at) == Some(&self.first)
            && (self.dialect.delimiter.len() == 1 || text[at..].starts_with(&self.dialect.delimiter))
    }

    #[inline(always)]
    fn skip_padding(&self, text: &[u8], mut at: usize) -> usize {
        while matches!(text.get(at), Some(b' ' | b'\t')) && self.dialect.trim && !self.delimiter_at(text, at) {
            at += 1;
        }
        at
    }

    /// The start of the first line from `at` that is not blank.
    #[inline(always)]
    pub fn skip_blank_lines(&self, text: &[u8], mut at: usize) -> usize {
        loop {
            let content = self.skip_padding(text, at);
            match text.get(content) {
                None => return text.len(),
                Some(byte) if is_line_end(*byte) => at = content + 1,
                Some(_) => return at,
            }
        }
    }

    /// Calls `each` with the number and value of every field of the record at `*position`, and
    /// returns their count. `*position` moves to the record's end, also after a fault.
    #[inline]
    pub fn record(&mut self, text: &[u8], position: &mut usize, mut each: impl FnMut(usize, Field)) -> Result<usize> {
        let (mut at, mut count, mut fault) = (*position, 0, None);
        let mut stops = self.stops(text, at);
        loop {
            let end = stops.next(at);
            let field = if self.is_bare(&text[at..end]) {
                Field { text: &text[std::mem::replace(&mut at, end)..end], is_quoted: false }
            } else {
                *position = at;
                let field = self.field(text, position, &mut fault)?;
                at = *position;
                field
            };
            each(count, field);
            count += 1;
            if text.get(at).is_none_or(|byte| is_line_end(*byte)) {
                *position = at;
                return fault.map_or(Ok(count), Err);
            }
            at += self.dialect.delimiter.len();
        }
    }

    /// Whether the text up to the next stop is a whole field as it stands, which most are.
    #[inline(always)]
    fn is_bare(&self, text: &[u8]) -> bool {
        self.has_plain_ends(text) && self.dialect.delimiter.len() == 1
    }

    /// Whether neither end of the text could be padding or a quote.
    #[inline(always)]
    pub(super) fn has_plain_ends(&self, text: &[u8]) -> bool {
        let is_plain = |byte: Option<&u8>| byte.is_none_or(|byte| !self.needs_care[usize::from(*byte)]);
        is_plain(text.first()) && is_plain(text.last())
    }

    /// Reads any field, and moves `at` to its end. `fault` keeps the first fault after which the record goes on.
    #[inline(never)]
    fn field<'a>(&'a mut self, text: &'a [u8], at: &mut usize, fault: &mut Option<Fault>) -> Result<Field<'a>> {
        let start = self.skip_padding(text, *at);
        let Some(quote) = self.dialect.quote.filter(|quote| text.get(start) == Some(quote)) else {
            *at = self.field_end(text, start);
            let mut value = &text[start..*at];
            while let ([rest @ .., b' ' | b'\t'], true) = (value, self.dialect.trim) {
                value = rest;
            }
            return Ok(Field { text: value, is_quoted: false });
        };
        let Some((end, escaped)) = self.closing_quote(text, start + 1, quote) else {
            *at = text.len();
            return Err(Fault::text(format!("a quote is not closed: {}", excerpt(&text[start..]))).with_hint(
                "Check the options \"csv_quote\" and \"csv_escape\". If quotes are ordinary characters, set csv_quote ''.",
            ));
        };
        let (inside, after) = (&text[start + 1..end], self.skip_padding(text, end + 1));
        *at = self.field_end(text, after);
        if *at != after {
            fault.get_or_insert_with(|| {
                Fault::text(format!("text follows a closing quote: {}", excerpt(&text[start..*at]))).with_hint(
                    "Check the options \"csv_delimeter\" and \"csv_escape\". If quotes are ordinary characters, set \
                     csv_quote ''.",
                )
            });
        }
        Ok(Field { text: if escaped { self.unescape(inside) } else { inside }, is_quoted: true })
    }

    /// The position of the next delimiter or line end.
    #[inline]
    fn field_end(&self, text: &[u8], start: usize) -> usize {
        let (mut stops, mut at) = (None, start);
        while text.get(at).is_some_and(|byte| !is_line_end(*byte)) && !self.delimiter_at(text, at) {
            at = stops.get_or_insert_with(|| self.stops(text, at)).next(at + 1);
        }
        at
    }

    #[inline(always)]
    pub(super) fn stops<'a>(&self, text: &'a [u8], start: usize) -> Stops<'a> {
        Stops::new(text, start, [self.first, b'\n', b'\r'])
    }

    /// Also says whether anything before it was escaped.
    fn closing_quote(&self, text: &[u8], mut at: usize, quote: u8) -> Option<(usize, bool)> {
        let mut escaped = false;
        loop {
            at += memchr::memchr2(quote, self.dialect.escape, &text[at..])?;
            if self.escape_at(text, at) {
                escaped = true;
                at += 2;
            } else if text[at] == quote {
                return Some((at, escaped));
            } else {
                at += 1;
            }
        }
    }

    fn escape_at(&self, text: &[u8], at: usize) -> bool {
        let Dialect { quote, escape, .. } = self.dialect;
        text[at] == escape && text.get(at + 1).is_some_and(|next| Some(*next) == quote || *next == escape)
    }

    fn unescape(&mut self, inside: &[u8]) -> &[u8] {
        self.unquoted.clear();
        let mut at = 0;
        while at < inside.len() {
            at += usize::from(self.escape_at(inside, at));
            self.unquoted.push(inside[at]);
            at += 1;
        }
        &self.unquoted
    }
}
