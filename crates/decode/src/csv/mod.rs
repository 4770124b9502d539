//! CSV: records to columns, by position or by a header line.

mod split;

pub use split::Dialect;
pub(crate) use split::Splitter;

use crate::matcher::{ROOT, Selection};
use crate::{Cell, ColumnMatch, Fault, Result, Row, Wanted, excerpt, limits};

/// The delimiters that people use without saying so.
pub(crate) const USUAL_DELIMITERS: [u8; 4] = *b",;\t|";

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub dialect: Dialect,
    /// The user chose the delimiter, so a short record is no sign of another one.
    pub delimiter_chosen: bool,
    pub null: Option<Vec<u8>>,
    /// Lines to drop at the top of each message, before the header.
    pub skip_lines: usize,
    /// How fields meet columns when each message has a header line.
    pub header: Option<ColumnMatch>,
    /// Columns in which an empty field is an empty string.
    pub force_not_null: Vec<usize>,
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

#[derive(Clone, Copy)]
struct Target {
    column: usize,
    keeps_empty: bool,
}

pub struct Decoder {
    settings: Settings,
    splitter: Splitter,
    selection: Selection,
    names: Vec<String>,
    /// The columns of each field of a record.
    targets: Vec<Vec<Target>>,
    /// The header line that `targets` was made for, and the columns that it lacks.
    header: Option<Vec<u8>>,
    absent: Vec<usize>,
    /// Where the next record starts, where the first one did, and the length of the payload.
    position: usize,
    first: usize,
    end: usize,
}

impl Decoder {
    pub fn new(settings: Settings, wanted: &[Wanted]) -> Self {
        let mut decoder = Self {
            splitter: Splitter::new(settings.dialect.clone()),
            settings,
            selection: Selection::new(wanted),
            names: wanted.iter().map(|wanted| wanted.name.to_lowercase()).collect(),
            targets: Vec::new(),
            header: None,
            absent: Vec::new(),
            position: 0,
            first: 0,
            end: 0,
        };
        decoder.targets = wanted.iter().map(|wanted| vec![decoder.target(wanted.column)]).collect();
        decoder
    }

    fn target(&self, column: usize) -> Target {
        Target { column, keeps_empty: self.settings.force_not_null.contains(&column) }
    }

    #[inline]
    pub(crate) fn open(&mut self, payload: &[u8]) -> Result<()> {
        (self.position, self.end) = (0, 0);
        let mut at = 0;
        for _ in 0..self.settings.skip_lines.min(payload.len()) {
            at = split::next_line(payload, at);
        }
        at = self.splitter.skip_blank_lines(payload, at);
        if let Some(column_match) = self.settings.header.filter(|_| at < payload.len()) {
            let start = at;
            limits::check_items(self.splitter.record(payload, &mut at, |_, _| ())?)?;
            let line = &payload[start..at];
            if column_match == ColumnMatch::Name && self.header.as_deref() != Some(line) {
                self.match_header(line)?;
            }
            at = self.splitter.skip_blank_lines(payload, at);
        }
        (self.position, self.first, self.end) = (at, at, payload.len());
        Ok(())
    }

    fn fields(&mut self, line: &[u8]) -> Result<Vec<Vec<u8>>> {
        let mut fields = Vec::new();
        self.splitter.record(line, &mut 0, |_, field| fields.push(field.trim_ascii().to_vec()))?;
        Ok(fields)
    }

    fn match_header(&mut self, line: &[u8]) -> Result<()> {
        self.header = None;
        let fields = self.fields(line)?;
        let names: Vec<_> = fields.iter().map(Vec::as_slice).collect();
        let found = self.selection.match_record(&names).map_err(|fault| {
            fault.with_hint(
                "If this is the header, check \"csv_delimeter\", \"encoding\" and the columns' names or \"field\" \
                 options. If it is a title above the header, set \"csv_skip_lines\".",
            )
        })?;
        self.targets = vec![Vec::new(); names.len()];
        self.absent.clear();
        for ((_, node), position) in self.selection.nodes[ROOT].keys.iter().zip(found) {
            let columns = &self.selection.nodes[*node].columns;
            let Some(position) = position else {
                self.absent.extend(columns);
                continue;
            };
            if names[..position].contains(&names[position]) {
                return Err(Fault::mismatch(format!("the header has \"{}\" twice", excerpt(names[position])))
                    .with_hint("Set column_match 'position'."));
            }
            let targets: Vec<_> = columns.iter().map(|column| self.target(*column)).collect();
            self.targets[position].extend(targets);
        }
        // A name in another encoding would otherwise pass for a missing field.
        if !self.absent.is_empty() && std::str::from_utf8(line).is_err() {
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
        let (start, targets, null) = (self.position, &self.targets, self.settings.null.as_deref());
        let count = self.splitter.record(payload, &mut self.position, |field, value| {
            for target in targets.get(field).map_or(&[][..], Vec::as_slice) {
                let is_value = if value.is_empty() { target.keeps_empty } else { null != Some(value) };
                if is_value {
                    row.put(target.column, Cell::Text(value));
                }
            }
        });
        let line = &payload[start..self.position];
        self.position = self.splitter.skip_blank_lines(payload, self.position);
        for column in &self.absent {
            row.missing(*column);
        }
        let count = count?;
        if count != self.targets.len() {
            self.check_count(count, line)?;
            for target in self.targets.iter().skip(count).flatten() {
                row.missing(target.column);
            }
        }
        if start == self.first && self.settings.header == Some(ColumnMatch::Position) && self.is_header(line) {
            return Err(Fault::mismatch(format!("the line below the header is a header too: {}", excerpt(line)))
                .with_hint("If a title stands above the header, set \"csv_skip_lines\"."));
        }
        Ok(())
    }

    #[cold]
    fn check_count(&self, count: usize, line: &[u8]) -> Result<()> {
        let expected = self.targets.len();
        // A table of metadata columns alone has a row for each record, whatever its fields.
        if self.names.is_empty() {
            return Ok(());
        }
        let fits = |other: &u8| {
            [*other] != self.settings.dialect.delimiter[..] && memchr::memchr_iter(*other, line).count() + 1 == expected
        };
        let other = USUAL_DELIMITERS.into_iter().find(fits).filter(|_| expected > 1 && !self.settings.delimiter_chosen);
        let hint = match other {
            Some(b'\t') => "It seems to be separated by tabs: set csv_delimeter E'\\t'.".to_owned(),
            Some(other) => format!("It seems to have another delimiter: set csv_delimeter '{}'.", other as char),
            None if count < expected => return Ok(()),
            None => "Check \"csv_delimeter\" and the table's columns. A value with the delimiter needs quotes.".into(),
        };
        Err(Fault::mismatch(format!("the record has {count} fields instead of {expected}: {}", excerpt(line)))
            .with_hint(hint))
    }

    fn is_header(&mut self, line: &[u8]) -> bool {
        let (names, mut equal) = (&self.names, 0);
        let count = self.splitter.record(line, &mut 0, |at, field| {
            equal += usize::from(names.get(at).is_some_and(|name| field.eq_ignore_ascii_case(name.as_bytes())));
        });
        names.len() > 1 && equal == names.len() && count.is_ok()
    }
}
