//! Drafts the messages that are one plain line of CSV, a group at a time and column by column.
//!
//! A loop over one column is compiled for its type, which makes this quicker than the `builder`. It has no rules of its
//! own: the conversions are the builder's, and the builder completes each row.

use std::ops::Range;
use std::sync::Arc;

use kadb_decode::csv::LineSplitter;
use kadb_decode::{Cell, DecoderSettings};
use kadb_kafka::Message;

use super::builder::Builder;
use super::direct::{Direct, Kind};
use super::draft::{Drafts, NewRow};
use super::layout::Layout;
use super::services::Services;
use super::target::Column;
use super::text::Transcoder;

/// A group's fields should stay in the processor's cache, and each of its rows is a bit of a `u64`.
const GROUP_CELLS: usize = 2048;
const GROUP_ROWS: usize = u64::BITS as usize;
/// A larger message, with its key, is left to the builder.
const LINE_BYTES: usize = 64 << 10;

pub struct Lines {
    layout: Arc<Layout>,
    splitter: LineSplitter,
    transcoder: Transcoder,
}

impl Lines {
    /// `None` if the table can have no such messages.
    pub fn new(layout: Arc<Layout>) -> Option<Self> {
        let Some(DecoderSettings::Csv(settings)) = &layout.payload.decoder else { return None };
        let splitter = LineSplitter::new(settings).filter(|_| !layout.payload.wanted.is_empty())?;
        Some(Self { splitter, transcoder: layout.payload.transcoder(), layout })
    }

    /// Takes one group from `messages`, and returns whether any of it was such a line. Each message comes with the
    /// place for the numbers of its rows, which stays `None` unless it is drafted.
    pub fn draft<'a>(
        &mut self,
        messages: &mut impl Iterator<Item = (Message<'a>, &'a mut Option<Range<usize>>)>,
        builder: &mut Builder,
        services: &mut dyn Services,
        drafts: &mut Drafts,
    ) -> bool {
        let size = (GROUP_CELLS / self.layout.width).clamp(1, GROUP_ROWS);
        let per_line = self.layout.payload.wanted.len();
        let (mut lines, mut fields) = (Vec::with_capacity(size), vec![&b""[..]; size * per_line]);
        for (message, rows) in messages.take(size) {
            let payload = message.payload().unwrap_or_default();
            if payload.len() + message.key().unwrap_or_default().len() <= LINE_BYTES
                && self.transcoder.open(payload, services).is_ok()
                && self.transcoder.changes_nothing()
                && self.splitter.split(payload, &mut fields[lines.len() * per_line..][..per_line])
            {
                lines.push((message, rows));
            }
        }
        let (fields, first) = (&fields[..lines.len() * per_line], drafts.rows());
        let incomplete =
            Group { layout: &self.layout, fields, rows: drafts.add_rows(lines.len()), incomplete: 0 }.convert();
        for (at, ((message, rows), fields)) in lines.into_iter().zip(fields.chunks_exact(per_line)).enumerate() {
            let fields = if incomplete & (1 << at) == 0 { &[] } else { fields };
            let result = builder.complete_line(message, fields, services, drafts.reopen(first + at));
            *rows = result.is_ok().then_some(first + at..first + at + 1);
        }
        drafts.rows() > first
    }
}

/// The fields of some lines and the rows for them, both one line after another.
struct Group<'a> {
    layout: &'a Layout,
    fields: &'a [&'a [u8]],
    rows: NewRow<'a>,
    /// As bits, the lines that have a field which needs more care.
    incomplete: u64,
}

impl Group<'_> {
    /// Returns `incomplete`.
    #[inline(never)]
    fn convert(mut self) -> u64 {
        for (position, wanted) in self.layout.payload.wanted.iter().enumerate() {
            let column = &self.layout.columns[wanted.column];
            // Each arm gets a loop of its own, in which the compiler knows the kind.
            match column.target.quick.kind {
                Kind::Boolean => self.convert_column(position, column, Kind::Boolean),
                Kind::Integer(most) => self.convert_column(position, column, Kind::Integer(most)),
                Kind::Double => self.convert_column(position, column, Kind::Double),
                Kind::Numeric(limits) => self.convert_column(position, column, Kind::Numeric(limits)),
                Kind::Text(length) => self.convert_column(position, column, Kind::Text(length)),
                Kind::Date => self.convert_column(position, column, Kind::Date),
                Kind::Timestamp => self.convert_column(position, column, Kind::Timestamp),
                Kind::TimestampTz => self.convert_column(position, column, Kind::TimestampTz),
                other => self.convert_column(position, column, other),
            }
        }
        self.incomplete
    }

    /// `position` is that of the column's field in a line.
    #[inline(always)]
    fn convert_column(&mut self, position: usize, column: &Column, kind: Kind) {
        let (layout, fields, index) = (self.layout, self.fields, column.index);
        let (direct, per_line, width) =
            (Direct { kind, ..column.target.quick }, layout.payload.wanted.len(), layout.width);
        let (values, nulls, arena) = (&mut *self.rows.values, &mut *self.rows.nulls, &self.rows.leftovers.arena);
        let mut line = 0;
        while let Some(field) = fields.get(line * per_line + position) {
            if !field.is_empty() {
                match direct.datum(Cell::Text(field), &layout.gate, arena) {
                    Some(datum) => (values[line * width + index], nulls[line * width + index]) = (datum, false),
                    None => self.incomplete |= 1 << line,
                }
            }
            line += 1;
        }
    }
}
