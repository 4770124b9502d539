//! CSV: records to columns, by position or by a header line.

mod header;
mod line;
mod split;

use bumpalo::Bump;
use header::{Columns, Target, Targets};
pub use line::LineSplitter;
pub use split::Dialect;
pub(crate) use split::Splitter;

use crate::selection::Fit;
use crate::{Cell, Fault, Result, Row, Wanted, excerpt, limits};

/// The delimiters that people use without saying so. The last is Hive's.
pub(crate) const USUAL_DELIMITERS: [u8; 5] = *b",;\t|\x01";

/// What the header line of each message is good for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    Ignored,
    Names,
    /// Its names count if they name every column: see `Selection::fit`.
    NamesIfTheyFit,
}

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub dialect: Dialect,
    /// The user chose the delimiter, so a short record is no sign of another one.
    pub delimiter_chosen: bool,
    pub null: Option<Vec<u8>>,
    /// A field in quotes is never NULL.
    pub keeps_quoted: bool,
    /// Lines to drop at the top of each message, before the header.
    pub skip_lines: usize,
    pub header: Option<Header>,
    /// Columns in which an empty field is an empty string.
    pub force_not_null: Vec<usize>,
}

/// The character that a delimiter such as `\x01`, `\001` or `\u0001` stands for in an `E''` string.
pub fn meant_as_escape(delimiter: &[u8]) -> Option<u8> {
    let digits = |digits: &[u8], radix| u8::from_str_radix(std::str::from_utf8(digits).ok()?, radix).ok();
    match delimiter.strip_prefix(b"\\")? {
        [b'x' | b'u', hexadecimal @ ..] => digits(hexadecimal, 16),
        octal => digits(octal, 8),
    }
}

/// A delimiter as SQL.
pub fn literal(delimiter: u8) -> String {
    match delimiter {
        b'\t' => "E'\\t'".into(),
        b' '..=b'~' if !matches!(delimiter, b'\'' | b'\\') => format!("'{}'", delimiter as char),
        _ => format!("E'\\x{delimiter:02x}'"),
    }
}

impl Settings {
    /// Advice for a value of the message's first record that its column refused.
    pub fn first_record_hint(&self) -> &'static str {
        match self.header {
            None => "If this line is a header, set csv_ignore_header 'true'.",
            Some(_) => "If this line is the header and a title stands above it, set \"csv_skip_lines\".",
        }
    }
}

pub struct Decoder {
    settings: Settings,
    splitter: Splitter,
    columns: Columns,
    names: Vec<String>,
    targets: Targets,
    /// The header line that `targets` was made for.
    header: Option<Vec<u8>>,
    bump: Bump,
    /// Where the next record starts, where the first one did, and the length of the payload.
    position: usize,
    first: usize,
    end: usize,
}

impl Decoder {
    pub fn new(settings: Settings, wanted: &[Wanted]) -> Self {
        let columns = Columns::new(wanted, settings.force_not_null.clone());
        Self {
            splitter: Splitter::new(settings.dialect.clone()),
            settings,
            names: wanted.iter().map(|wanted| wanted.name.to_lowercase()).collect(),
            targets: columns.by_position(),
            columns,
            header: None,
            bump: Bump::new(),
            position: 0,
            first: 0,
            end: 0,
        }
    }

    #[inline(always)]
    pub(crate) fn open(&mut self, payload: &[u8]) -> Result<()> {
        (self.position, self.end) = (0, 0);
        let mut at = 0;
        for _ in 0..self.settings.skip_lines.min(payload.len()) {
            at = split::next_line(payload, at);
        }
        at = self.splitter.skip_blank_lines(payload, at);
        if let Some(header) = self.settings.header.filter(|_| at < payload.len()) {
            let start = at;
            limits::check_items(self.splitter.record(payload, &mut at, |_, _| ())?)?;
            let line = &payload[start..at];
            if header != Header::Ignored && self.header.as_deref() != Some(line) {
                self.match_header(line, header)?;
            }
            at = self.splitter.skip_blank_lines(payload, at);
        }
        (self.position, self.first, self.end) = (at, at, payload.len());
        Ok(())
    }

    fn match_header(&mut self, line: &[u8], header: Header) -> Result<()> {
        self.header = None;
        let mut fields = Vec::new();
        self.splitter.record(line, &mut 0, |_, field| fields.push(field.text.trim_ascii().to_vec()))?;
        let names: Vec<_> = fields.iter().map(Vec::as_slice).collect();
        self.targets = match header {
            Header::NamesIfTheyFit if matches!(self.columns.selection.fit(&names)?, Fit::Position) => {
                self.columns.by_position()
            }
            _ => self.columns.by_name(&names)?,
        };
        // A name in another encoding would otherwise pass for a missing field.
        if !self.targets.absent.is_empty() && std::str::from_utf8(line).is_err() {
            return Err(Fault::text(format!("the header is not valid text: {}", excerpt(line)))
                .with_hint("Set the option \"encoding\" to the producer's encoding."));
        }
        self.header = Some(line.to_vec());
        Ok(())
    }

    #[inline]
    pub(crate) fn has_record(&self) -> bool {
        self.position < self.end
    }

    #[inline]
    pub(crate) fn read(&mut self, payload: &[u8], row: &mut impl Row) -> Result<()> {
        let (start, mut mismatch) = (self.position, None);
        let count = match &self.targets.plain {
            Some(columns) if self.settings.null.is_none() && !self.settings.keeps_quoted => {
                read_plain(&mut self.splitter, payload, &mut self.position, columns, row)
            }
            _ => self.read_fields(payload, row, &mut mismatch),
        };
        let line = &payload[start..self.position];
        self.position = self.splitter.skip_blank_lines(payload, self.position);
        for column in &self.targets.absent {
            row.missing(*column);
        }
        let count = count?;
        if count != self.targets.of_field.len() {
            self.check_count(count, line)?;
            for target in self.targets.of_field.iter().skip(count).flatten() {
                match *target {
                    Target::Column { column, .. } => row.missing(column),
                    Target::Within(node) => self.targets.deep.selection.missing(node, row),
                }
            }
        }
        if start == self.first && self.settings.header.is_some() && !self.targets.is_by_name && self.is_header(line) {
            return Err(Fault::mismatch(format!("the line below the header is a header too: {}", excerpt(line)))
                .with_hint("If a title stands above the header, set \"csv_skip_lines\"."));
        }
        mismatch.map_or(Ok(()), Err)
    }

    /// Returns how many there are. `mismatch` is the first fault within one of them.
    #[inline(never)]
    fn read_fields(&mut self, payload: &[u8], row: &mut impl Row, mismatch: &mut Option<Fault>) -> Result<usize> {
        let (Targets { of_field, deep, .. }, null) = (&mut self.targets, self.settings.null.as_deref());
        self.splitter.record(payload, &mut self.position, |at, field| {
            let is_null =
                (field.text.is_empty() || null == Some(field.text)) && !(field.is_quoted && self.settings.keeps_quoted);
            for target in of_field.get(at).map_or(&[][..], Vec::as_slice) {
                match *target {
                    Target::Column { column, keeps_empty } if !is_null || (keeps_empty && field.text.is_empty()) => {
                        row.put(column, Cell::Text(field.text));
                    }
                    Target::Within(node) if !is_null => {
                        self.bump.reset();
                        let fault = deep.distribute(node, Cell::Text(field.text), &self.bump, row).err();
                        *mismatch = mismatch.take().or(fault);
                    }
                    _ => {}
                }
            }
        })
    }

    #[cold]
    fn check_count(&self, count: usize, line: &[u8]) -> Result<()> {
        let expected = self.targets.of_field.len();
        // A table of metadata columns alone has a row for each record, whatever its fields.
        if self.names.is_empty() {
            return Ok(());
        }
        let fits = |other: &u8| {
            [*other] != self.settings.dialect.delimiter[..] && memchr::memchr_iter(*other, line).count() + 1 == expected
        };
        let other = USUAL_DELIMITERS.into_iter().find(fits).filter(|_| expected > 1 && !self.settings.delimiter_chosen);
        let meant = meant_as_escape(&self.settings.dialect.delimiter).filter(|meant| line.contains(meant));
        let hint = match meant.or(other) {
            Some(other) => format!("It seems to have another delimiter: set csv_delimeter {}.", literal(other)),
            None if count < expected => return Ok(()),
            None => "Check \"csv_delimeter\" and the table's columns. A value with the delimiter needs quotes.".into(),
        };
        Err(Fault::mismatch(format!("the record has {count} fields instead of {expected}: {}", excerpt(line)))
            .with_hint(hint))
    }

    fn is_header(&mut self, line: &[u8]) -> bool {
        let (names, mut equal) = (&self.names, 0);
        let count = self.splitter.record(line, &mut 0, |at, field| {
            equal += usize::from(names.get(at).is_some_and(|name| field.text.eq_ignore_ascii_case(name.as_bytes())));
        });
        names.len() > 1 && equal == names.len() && count.is_ok()
    }
}

/// `Decoder::read_fields` for the usual table, in which only an empty field is NULL.
#[inline(never)]
fn read_plain(
    splitter: &mut Splitter,
    payload: &[u8],
    position: &mut usize,
    columns: &[usize],
    row: &mut impl Row,
) -> Result<usize> {
    splitter.record(payload, position, |at, field| {
        if let Some(column) = columns.get(at).filter(|_| !field.text.is_empty()) {
            row.put(*column, Cell::Text(field.text));
        }
    })
}
