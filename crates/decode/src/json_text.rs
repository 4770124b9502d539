//! Takes JSON apart one level at a time, on the payload's own bytes.
//!
//! Numbers keep their digits and invalid text reaches the receiver, which `serde_json`'s values
//! do not allow. It still checks everything below the level being read.

use std::borrow::Cow;

use bumpalo::Bump;
use bumpalo::collections::Vec as BumpVec;
use serde::de::IgnoredAny;

use crate::opening::Opening;
use crate::twins::Twins;
use crate::{Cell, Fault, Member, Result, excerpt, limits, non_finite, search, unicode};

pub(crate) struct Scanner<'a> {
    pub text: &'a [u8],
    pub at: usize,
    bump: &'a Bump,
    /// A part of `text` that is known to be a well-formed object.
    pub known: &'a [u8],
    /// It has read a bare `NaN` or `Infinity`.
    pub has_met_non_finite: bool,
}

/// The length of the value that `text` starts with, and that value as standard JSON.
pub(crate) fn well_formed(text: &[u8]) -> serde_json::Result<(usize, Cow<'_, [u8]>)> {
    let length = |text: &[u8]| {
        let mut values = serde_json::Deserializer::from_slice(text).into_iter::<IgnoredAny>();
        values.next().transpose().map(|_| values.byte_offset())
    };
    match length(text) {
        Ok(length) => Ok((length, Cow::Borrowed(&text[..length]))),
        Err(error) => match non_finite::quoted(text) {
            Some((original, quoted)) => length(&quoted).map(|_| (original, Cow::Owned(quoted))),
            None => Err(error),
        },
    }
}

#[inline]
pub(crate) fn skip_space(text: &[u8], mut at: usize) -> usize {
    while matches!(text.get(at), Some(b' ' | b'\t' | b'\n' | b'\r')) {
        at += 1;
    }
    at
}

#[cold]
pub(crate) fn unexpected(text: &[u8], at: usize, expected: &str) -> Fault {
    let rest = text.get(at..).unwrap_or_default();
    let found = if rest.is_empty() { "the end of the message".into() } else { format!("\"{}\"", excerpt(rest)) };
    let fault = Fault::text(format!("invalid JSON: expected {expected} at byte {at} but found {found}"));
    if text.iter().take(8).any(|byte| *byte == 0) {
        fault.with_hint("If the payload is UTF-16, set the option \"encoding\".")
    } else {
        fault
    }
}

impl<'a> Scanner<'a> {
    #[inline]
    pub fn new(text: &'a [u8], at: usize, bump: &'a Bump) -> Self {
        Self { text, at, bump, known: &[], has_met_non_finite: false }
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        match self.text.get(self.at) {
            Some(byte) if *byte > b' ' => Some(*byte),
            _ => {
                self.at = skip_space(self.text, self.at);
                self.text.get(self.at).copied()
            }
        }
    }

    #[inline(always)]
    pub fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    fn expected<T>(&self, what: &str) -> Result<T> {
        Err(unexpected(self.text, self.at, what))
    }

    /// Reads the object whose brace is next.
    pub fn members(&mut self, opening: &mut Opening) -> Result<&'a [Member<'a>]> {
        let mut members = BumpVec::with_capacity_in(16, self.bump);
        self.at += 1;
        loop {
            let rest = &self.text[self.at..];
            let key = if let Some(lead) = opening.leads.as_ref().and_then(|leads| leads.find(members.len(), rest)) {
                self.at += lead.length;
                &rest[lead.key.clone()]
            } else if self.eat(b'}') {
                break;
            } else {
                self.new_key(members.len(), rest, opening)?
            };
            let value = if self.peek() != Some(b'{') {
                self.value()?
            } else if let Some(inner) = opening.of(key) {
                Cell::Object(self.opened(inner)?)
            } else if let Some(twins) = &mut opening.twins {
                self.passed_over(members.len(), twins)?
            } else {
                self.nested()?
            };
            members.push((key, value));
            limits::check_items(members.len())?;
        }
        Ok(members.into_bump_slice())
    }

    /// Reads up to the value of the member with this number. `rest` is the text after the value before it.
    #[inline(always)]
    fn new_key(&mut self, member: usize, rest: &[u8], opening: &mut Opening) -> Result<&'a [u8]> {
        if member > 0 && !self.eat(b',') {
            return self.expected("a comma or a closing brace");
        }
        let key = self.key()?;
        if let Some(leads) = &mut opening.leads {
            let length = rest.len() - (self.text.len() - self.at);
            leads.remember(member, rest, length, key);
        }
        Ok(key)
    }

    /// The limits apply to an object as a whole, whether it is opened or not.
    #[inline]
    fn opened(&mut self, opening: &mut Opening) -> Result<&'a [Member<'a>]> {
        let start = self.at;
        let members = self.members(opening)?;
        check_size(&self.text[start..self.at]).map(|()| members)
    }

    /// Checks the object that is the value of the member with this number, and keeps it whole.
    fn passed_over(&mut self, member: usize, twins: &mut Twins) -> Result<Cell<'a>> {
        let (start, rest) = (self.at, &self.text[self.at..]);
        if self.is_at_known() {
            return self.nested();
        } else if let Some(length) = twins.find(member, rest) {
            self.at += length;
            return Ok(Cell::Json(&rest[..length]));
        }
        let cell = self.nested()?;
        if !self.has_met_non_finite {
            twins.remember(member, &self.text[start..self.at]);
        }
        Ok(cell)
    }

    /// Also reads its colon.
    #[inline(always)]
    pub fn key(&mut self) -> Result<&'a [u8]> {
        if !self.eat(b'"') {
            return self.expected("a key in double quotes");
        }
        let key = self.string()?;
        if self.eat(b':') { Ok(key) } else { self.expected("a colon") }
    }

    /// Reads the array whose bracket is next.
    pub fn elements(&mut self) -> Result<&'a [Cell<'a>]> {
        let mut elements = BumpVec::new_in(self.bump);
        self.at += 1;
        while !self.eat(b']') {
            if !elements.is_empty() && !self.eat(b',') {
                return self.expected("a comma or a closing bracket");
            }
            elements.push(self.value()?);
            limits::check_items(elements.len())?;
        }
        Ok(elements.into_bump_slice())
    }

    #[inline(always)]
    pub fn value(&mut self) -> Result<Cell<'a>> {
        match self.peek() {
            Some(b'"') => {
                self.at += 1;
                self.string().map(Cell::String)
            }
            Some(b'-') if self.text.get(self.at + 1) == Some(&b'I') => self.non_finite(),
            Some(b'-' | b'0'..=b'9') => self.number(),
            Some(b't') => self.word(b"true", Cell::Bool(true)),
            Some(b'f') => self.word(b"false", Cell::Bool(false)),
            Some(b'n') => self.word(b"null", Cell::Null),
            Some(b'{' | b'[') => self.nested(),
            _ => self.non_finite(),
        }
    }

    #[cold]
    fn non_finite(&mut self) -> Result<Cell<'a>> {
        let Some((word, value)) = non_finite::word(&self.text[self.at..]) else { return self.expected("a value") };
        (self.at, self.has_met_non_finite) = (self.at + word.len(), true);
        Ok(Cell::Double(value))
    }

    #[inline(always)]
    fn word(&mut self, word: &[u8], cell: Cell<'a>) -> Result<Cell<'a>> {
        if !self.text[self.at..].starts_with(word) {
            return self.expected("a value");
        }
        self.at += word.len();
        Ok(cell)
    }

    #[inline(always)]
    fn number(&mut self) -> Result<Cell<'a>> {
        let (text, start) = (self.text, self.at);
        let digits = |from: usize| {
            let end = search::non_digit(text, from);
            if end > from { Ok(end) } else { Err(unexpected(text, from, "a digit")) }
        };
        let first = start + usize::from(text[start] == b'-');
        let mut at = if text.get(first) == Some(&b'0') { first + 1 } else { digits(first)? };
        if text.get(at) == Some(&b'.') {
            at = digits(at + 1)?;
        }
        if matches!(text.get(at), Some(b'e' | b'E')) {
            at = digits(at + 1 + usize::from(matches!(text.get(at + 1), Some(b'+' | b'-'))))?;
        }
        self.at = at;
        Ok(Cell::Number(&text[start..at]))
    }

    fn is_at_known(&self) -> bool {
        !self.known.is_empty() && std::ptr::eq(self.text[self.at..].as_ptr(), self.known.as_ptr())
    }

    fn nested(&mut self) -> Result<Cell<'a>> {
        let rest = &self.text[self.at..];
        if self.is_at_known() {
            self.at += self.known.len();
            return Ok(Cell::Json(self.known));
        }
        let (length, standard) = well_formed(rest)
            .map_err(|error| Fault::text(format!("invalid JSON in \"{}\": {error}", excerpt(rest))))?;
        self.at += length;
        let raw = match standard {
            Cow::Borrowed(raw) => raw,
            Cow::Owned(quoted) => {
                self.has_met_non_finite = true;
                self.bump.alloc_slice_copy(&quoted)
            }
        };
        check_size(raw)?;
        Ok(Cell::Json(raw))
    }

    /// Reads from after the opening quote.
    #[inline(always)]
    fn string(&mut self) -> Result<&'a [u8]> {
        let rest = &self.text[self.at..];
        let length = search::json_special(self.text, self.at) - self.at;
        if rest.get(length) != Some(&b'"') {
            return self.escaped_string();
        }
        self.at += length + 1;
        Ok(&rest[..length])
    }

    fn escaped_string(&mut self) -> Result<&'a [u8]> {
        let mut out = BumpVec::new_in(self.bump);
        loop {
            let rest = &self.text[self.at..];
            let (plain, rest) = rest.split_at(search::json_special(rest, 0));
            out.extend_from_slice_copy(plain);
            self.at += plain.len();
            let (character, length) = match rest {
                [b'"', ..] => break,
                [b'\\', b'u', ..] => match unicode_escape(rest) {
                    Some(escape) => escape,
                    None => return self.expected("four hexadecimal digits"),
                },
                [b'\\', code, ..] => match b"\"\\/bfnrt".iter().position(|known| known == code) {
                    Some(at) => (Some(b"\"\\/\x08\x0c\n\r\t"[at] as char), 2),
                    None => return self.expected("an escape sequence"),
                },
                _ => return self.expected("a closing quote"),
            };
            unicode::push_char(&mut out, character);
            self.at += length;
        }
        self.at += 1;
        Ok(out.into_bump_slice())
    }
}

/// The character of a `\uXXXX` escape or a pair of them, and their length. A lone surrogate has none.
pub(crate) fn unicode_escape(text: &[u8]) -> Option<(Option<char>, usize)> {
    let unit = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0u16, |unit, digit| Some(unit << 4 | (*digit as char).to_digit(16)? as u16))
    };
    let character = char::decode_utf16([unit(0)?, unit(6).unwrap_or(0)]).next()?.ok();
    Some((character, 6 * character.map_or(1, char::len_utf16)))
}

/// Holds a well-formed value within the limits, before the server spends memory on it.
fn check_size(raw: &[u8]) -> Result<()> {
    // A value has no more items than bytes, and no more levels than opening brackets.
    let has_few_brackets = || memchr::memchr2_iter(b'{', b'[', raw).nth(limits::DEPTH - 1).is_none();
    if raw.len() < 2 * limits::DEPTH || (raw.len() <= limits::ITEMS && has_few_brackets()) {
        return Ok(());
    }
    let (mut depth, mut items, mut in_string, mut bytes) = (1, 0, false, raw.iter());
    while let Some(byte) = bytes.next() {
        match (byte, in_string) {
            (b'"', _) => in_string = !in_string,
            (b'\\', true) => _ = bytes.next(),
            (b'{' | b'[', false) => {
                (depth, items) = (depth + 1, items + 1);
                limits::check_depth(depth)?;
            }
            (b'}' | b']', false) => depth -= 1,
            (b',', false) => items += 1,
            _ => {}
        }
    }
    limits::check_items(items)
}

/// Opens one level of `Cell::Json`. Other cells stay as they are.
pub fn expand<'a>(cell: Cell<'a>, bump: &'a Bump) -> Result<Cell<'a>> {
    let Cell::Json(text) = cell else { return Ok(cell) };
    let mut scanner = Scanner::new(text, 0, bump);
    if text.starts_with(b"{") {
        scanner.members(&mut Opening::default()).map(Cell::Object)
    } else {
        scanner.elements().map(Cell::List)
    }
}

/// The one value that `text` holds.
pub fn parse<'a>(text: &'a [u8], bump: &'a Bump) -> Result<Cell<'a>> {
    let mut scanner = Scanner::new(text, 0, bump);
    let cell = scanner.value()?;
    if scanner.peek().is_some() { scanner.expected("the end") } else { Ok(cell) }
}

/// The object or array that a string holds. Any other cell stays as it is.
#[inline]
pub(crate) fn within_string<'a>(cell: Cell<'a>, bump: &'a Bump) -> Cell<'a> {
    match cell {
        Cell::String(text) | Cell::Text(text) | Cell::Bytes(text)
            if matches!(text.trim_ascii_start(), [b'{' | b'[', ..]) =>
        {
            parse(text, bump).unwrap_or(cell)
        }
        _ => cell,
    }
}

/// Turns the escapes of NULs and lone surrogates into invalid bytes, which is what they are
/// once the server reads them.
pub fn expose_invalid_escapes(text: &[u8]) -> Cow<'_, [u8]> {
    let (mut out, mut copied, mut at) = (Vec::new(), 0, 0);
    while let Some(found) = text.get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        at += found;
        let (character, length) = unicode_escape(&text[at..]).unwrap_or((Some('\\'), 2));
        if matches!(character, None | Some('\0')) {
            out.extend(&text[copied..at]);
            out.push(unicode::INVALID);
            copied = at + length;
        }
        at += length;
    }
    if copied == 0 { Cow::Borrowed(text) } else { Cow::Owned([&out, &text[copied..]].concat()) }
}
