//! One CSV record, in the dialect that the table reads.
//!
//! `csv-core` escapes quotes. Its writer would take only a delimiter of one byte, and would not
//! quote the spaces that a reader trims.

use bumpalo::Bump;
use kadb_decode::Result;
use kadb_decode::csv::Dialect;

use crate::column::Column;
use crate::spelling::spell;
use crate::text::{self, Style};
use crate::value::{Value, unfit};

#[derive(Clone, Debug, Default)]
pub struct CsvSettings {
    pub dialect: Dialect,
    pub null: Option<Vec<u8>>,
    /// A field in quotes is never read as NULL.
    pub keeps_quoted: bool,
    pub preamble: Preamble,
    pub has_decimal_comma: bool,
}

/// What the table expects before the record in each message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Preamble {
    pub skip_lines: usize,
    pub has_header: bool,
}

pub(crate) struct Csv {
    settings: CsvSettings,
    columns: Vec<Column>,
    /// By byte, whether a field with it needs quotes.
    is_special: [bool; 256],
    /// No number, boolean or time can need quotes.
    are_scalars_plain: bool,
    preamble: Vec<u8>,
}

pub(crate) fn point_to_comma(value: Value, text: &mut [u8]) {
    if matches!(value, Value::Real(_) | Value::Double(_) | Value::Numeric(_))
        && let Some(point) = text.iter_mut().find(|byte| **byte == b'.')
    {
        *point = b',';
    }
}

impl Csv {
    pub fn new(settings: CsvSettings, columns: Vec<Column>) -> Result<Self> {
        let Dialect { delimiter, quote, escape, .. } = &settings.dialect;
        let mut is_special = [false; 256];
        for byte in delimiter.iter().chain(b"\r\n").chain(quote).chain(quote.map(|_| escape)) {
            is_special[usize::from(*byte)] = true;
        }
        let is_in_scalars = |byte: u8| byte.is_ascii_alphanumeric() || b" +-.:".contains(&byte);
        let are_scalars_plain = !settings.has_decimal_comma
            && settings.null.as_ref().is_none_or(Vec::is_empty)
            && !(0..=u8::MAX).any(|byte| is_special[usize::from(byte)] && is_in_scalars(byte));
        let mut csv = Self { preamble: Vec::new(), settings, columns, is_special, are_scalars_plain };
        let Preamble { skip_lines, has_header } = csv.settings.preamble;
        let mut preamble = vec![b'\n'; skip_lines];
        for (at, column) in csv.columns.iter().enumerate().filter(|_| has_header) {
            let name = column.path.as_ref().map_or_else(|| column.name.clone(), |path| path.as_header());
            preamble.extend_from_slice(if at > 0 { &csv.settings.dialect.delimiter } else { &[] });
            let start = preamble.len();
            preamble.extend_from_slice(name.as_bytes());
            csv.quote_if_needed(start, &mut preamble).map_err(|fault| column.blame(fault))?;
        }
        preamble.extend(has_header.then_some(b'\n'));
        csv.preamble = preamble;
        Ok(csv)
    }

    pub fn write(&self, row: &[Value], bump: &Bump, out: &mut Vec<u8>) -> Result<()> {
        out.extend_from_slice(&self.preamble);
        for (at, column) in self.columns.iter().enumerate() {
            match self.settings.dialect.delimiter[..] {
                _ if at == 0 => {}
                [byte] => out.push(byte),
                ref bytes => out.extend_from_slice(bytes),
            }
            self.write_field(&row[column.index], column, bump, out).map_err(|fault| column.blame(fault))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn write_field(&self, written: &Value, column: &Column, bump: &Bump, out: &mut Vec<u8>) -> Result<()> {
        let (start, value) = (out.len(), spell(written, column, bump)?);
        if matches!(value, Value::Null) {
            return self.write_null(out);
        } else if !text::write(*value, Style::Sql, out) {
            return Err(
                unfit("CSV has no arrays of such values").with_hint("Give the column the option encoded_as 'json'.")
            );
        }
        if self.settings.has_decimal_comma && column.time_unit.is_none() {
            point_to_comma(*value, &mut out[start..]);
        }
        let is_any_text = matches!(value, Value::Text(_) | Value::Json(_) | Value::Bytes(_) | Value::Interval { .. });
        if is_any_text || !self.are_scalars_plain { self.quote_if_needed(start, out) } else { Ok(()) }
    }

    /// A record that is all blank would be skipped.
    fn write_null(&self, out: &mut Vec<u8>) -> Result<()> {
        let null = self.settings.null.as_deref().unwrap_or_default();
        if self.columns.len() > 1 || !null.trim_ascii().is_empty() {
            let is_plain = null.trim_ascii() == null && !null.iter().any(|byte| self.is_special[usize::from(*byte)]);
            if is_plain || self.columns.len() > 1 {
                out.extend_from_slice(if is_plain { null } else { b"" });
                return Ok(());
            }
        }
        let quote = self.settings.dialect.quote.filter(|_| !self.settings.keeps_quoted);
        let quote = quote.ok_or_else(|| unfit("a NULL alone would be an empty line").with_hint("Set \"csv_null\"."))?;
        out.extend([quote, quote]);
        Ok(())
    }

    /// The field is all of `out` from `start` on.
    #[inline]
    fn quote_if_needed(&self, start: usize, out: &mut Vec<u8>) -> Result<()> {
        let field = &out[start..];
        let is_padded = matches!(field, [b' ' | b'\t', ..] | [.., b' ' | b'\t']);
        // A byte-order mark would be dropped, and COPY takes the last for the end of its data.
        let is_odd =
            matches!(field, [] | [0xef, 0xbb, 0xbf, ..] | b"\\.") || self.settings.null.as_deref() == Some(field);
        if is_padded || is_odd || field.iter().any(|byte| self.is_special[usize::from(*byte)]) {
            self.quote(start, is_padded, out)
        } else {
            Ok(())
        }
    }

    fn quote(&self, start: usize, is_padded: bool, out: &mut Vec<u8>) -> Result<()> {
        let Dialect { quote, escape, trim, .. } = self.settings.dialect;
        let Some(quote) = quote else {
            let field = &out[start..];
            let is_lost = (is_padded && trim) || (field.is_empty() && self.columns.len() == 1);
            if is_lost || field.iter().any(|byte| self.is_special[usize::from(*byte)]) {
                return Err(
                    unfit("it needs quotes, and the table has none").with_hint("Drop the option \"csv_quote\".")
                );
            }
            return Ok(());
        };
        let mut field = Vec::with_capacity(out.len() - start);
        for byte in out.drain(start..) {
            field.extend((byte == escape && escape != quote).then_some(escape));
            field.push(byte);
        }
        out.push(quote);
        out.resize(start + 1 + 2 * field.len(), 0);
        let (_, _, length) = csv_core::quote(&field, &mut out[start + 1..], quote, escape, escape == quote);
        out.truncate(start + 1 + length);
        out.push(quote);
        Ok(())
    }
}
