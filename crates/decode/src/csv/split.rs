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
    unquoted: Vec<u8>,
}

#[inline]
fn is_line_end(byte: u8) -> bool {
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
        Self { first: dialect.delimiter.first().copied().unwrap_or(b','), dialect, unquoted: Vec::new() }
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
    #[inline]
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
        let mut stops = Stops::new(text, at, [self.first, b'\n', b'\r']);
        loop {
            at = self.skip_padding(text, at);
            let quote = self.dialect.quote.filter(|quote| text.get(at) == Some(quote));
            let value = if let Some(quote) = quote {
                let Some((end, escaped)) = self.closing_quote(text, at + 1, quote) else {
                    *position = text.len();
                    return Err(Fault::text(format!("a quote is not closed: {}", excerpt(&text[at..])))
                        .with_hint("Check the options \"csv_quote\" and \"csv_escape\". If quotes are ordinary characters, set csv_quote ''."));
                };
                let (inside, after) = (&text[at + 1..end], self.skip_padding(text, end + 1));
                let field_end = self.field_end(text, &mut stops, after);
                if field_end != after {
                    fault.get_or_insert_with(|| {
                        Fault::text(format!("text follows a closing quote: {}", excerpt(&text[at..field_end])))
                            .with_hint("Check the options \"csv_delimeter\" and \"csv_escape\". If quotes are ordinary characters, set \
                                 csv_quote ''.")
                    });
                }
                at = field_end;
                if escaped { self.unescape(inside) } else { inside }
            } else {
                let start = at;
                at = self.field_end(text, &mut stops, at);
                let mut value = &text[start..at];
                while let ([rest @ .., b' ' | b'\t'], true) = (value, self.dialect.trim) {
                    value = rest;
                }
                value
            };
            each(count, Field { text: value, is_quoted: quote.is_some() });
            count += 1;
            if text.get(at).is_none_or(|byte| is_line_end(*byte)) {
                *position = at;
                return fault.map_or(Ok(count), Err);
            }
            at += self.dialect.delimiter.len();
        }
    }

    /// The position of the next delimiter or line end.
    #[inline(always)]
    fn field_end(&self, text: &[u8], stops: &mut Stops, mut at: usize) -> usize {
        loop {
            at = stops.next(at);
            if self.dialect.delimiter.len() == 1
                || text.get(at).is_none_or(|byte| is_line_end(*byte))
                || self.delimiter_at(text, at)
            {
                return at;
            }
            at += 1;
        }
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
