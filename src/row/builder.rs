//! The way from any message to the drafts of its rows. It runs on either thread.

use std::sync::Arc;

use kadb_decode::{Cell, Fault, Op, limits, registry};
use kadb_kafka::Message;

use super::cells::{Cells, Event};
use super::draft::{Drafts, NewRow};
use super::formats::Part;
use super::layout::Layout;
use super::meta;
use super::parts::PartReader;
use super::problem::Problem;
use super::services::Services;
use super::target::Convention;
use crate::error::{Error, State};
use crate::options::values::Meta;

/// What differs between the two threads, besides their `Services`.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// Called now and then during long work.
    pub interrupt: fn(),
    /// For an Avro container, if it is to be below the usual one.
    pub expansion_limit: Option<usize>,
}

/// What the open message has left to give.
enum Next {
    Nothing,
    /// A record of the decoder's.
    Record,
    /// The row of a null or empty payload.
    EmptyRow,
    /// It could not be opened.
    Problem(Problem),
}

/// The readers of a message's parts other than the payload.
struct Others {
    key: Option<PartReader>,
    key_as_row: Option<PartReader>,
    headers: Vec<PartReader>,
}

/// Each call takes the message that was opened.
pub struct Builder {
    layout: Arc<Layout>,
    payload: PartReader,
    others: Others,
    interrupt: fn(),
    next: Next,
}

impl Builder {
    pub fn new(layout: Arc<Layout>, bounds: Bounds) -> Result<Self, Fault> {
        let of_key = |part: &Part| PartReader::new(part, registry::Part::Key, bounds.expansion_limit);
        Ok(Self {
            others: Others {
                key: layout.key.as_ref().map(of_key).transpose()?,
                key_as_row: layout.key_as_row.as_ref().map(of_key).transpose()?,
                headers: layout.headers.iter().map(|(_, part)| of_key(part)).collect::<Result<_, _>>()?,
            },
            payload: PartReader::new(&layout.payload, registry::Part::Value, bounds.expansion_limit)?,
            interrupt: bounds.interrupt,
            next: Next::Nothing,
            layout,
        })
    }

    #[inline(always)]
    pub fn open(&mut self, message: Message, services: &mut dyn Services) {
        self.next = self.open_payload(message, services).unwrap_or_else(Next::Problem);
    }

    #[inline(always)]
    fn open_payload(&mut self, message: Message, services: &mut dyn Services) -> Result<Next, Problem> {
        let (payload, key) = (message.payload().unwrap_or_default(), message.key().unwrap_or_default());
        if payload.len().max(key.len()) > limits::MESSAGE_BYTES {
            self.payload.transcoder.reset();
            return Err(Fault::too_large("the message", limits::MESSAGE_BYTES, "bytes").into());
        }
        if payload.is_empty() {
            self.payload.transcoder.reset();
            return Ok(if self.layout.keeps_empty_payloads { Next::EmptyRow } else { Next::Nothing });
        }
        Ok(if self.payload.open(payload, message, services)? { Next::Record } else { Next::Nothing })
    }

    /// Whether `build` has something to give: a record or a problem.
    #[inline]
    pub fn has_record(&self) -> bool {
        !matches!(self.next, Next::Nothing)
    }

    /// Adds the next record's row to `drafts`, unless the record stands for none. After a problem
    /// that row is of no use.
    #[inline(always)]
    pub fn build(&mut self, message: Message, services: &mut dyn Services, drafts: &mut Drafts) -> Result<(), Problem> {
        let (layout, payload) = (&*self.layout, message.payload().unwrap_or_default());
        let mut row = cells(layout, drafts.add_row(), self.interrupt);
        match std::mem::replace(&mut self.next, Next::Nothing) {
            Next::Record => {
                let result = self.payload.read(payload, message, &mut row);
                if self.payload.has_record() {
                    self.next = Next::Record;
                }
                result?;
            }
            Next::Problem(problem) => return Err(problem),
            Next::EmptyRow | Next::Nothing => {}
        }
        if row.event.is_no_row {
            drafts.remove_last_row();
            return Ok(());
        }
        if row.event.op.is_some() {
            self.others.complete_event(message, services, &mut row)?;
        }
        self.others.complete(message, self.payload.transcoder.text(payload), services, &mut row)
    }

    /// Completes a row that `Lines` has begun. `fields` are those of its line, and may be left out if all are in the row.
    #[inline(always)]
    pub fn complete_line(
        &mut self,
        message: Message,
        fields: &[&[u8]],
        services: &mut dyn Services,
        row: NewRow,
    ) -> Result<(), Problem> {
        let layout = &*self.layout;
        let mut row = cells(layout, row, self.interrupt);
        for (field, wanted) in fields.iter().zip(&layout.payload.wanted) {
            if !field.is_empty() && row.row.nulls[layout.columns[wanted.column].index] {
                row.put_with_care(wanted.column, Cell::Text(field));
            }
        }
        self.others.complete(message, message.payload().unwrap_or_default(), services, &mut row)
    }

    /// For `build_error_row`, when the message was opened by another builder.
    pub fn open_text(&mut self, message: Message, services: &dyn Services) -> Result<(), Problem> {
        self.payload.transcoder.open(message.payload().unwrap_or_default(), services)
    }

    /// Adds the row that stands for a bad record. It has only the metadata and the key.
    pub fn build_error_row(
        &mut self,
        message: Message,
        error: &str,
        services: &mut dyn Services,
        drafts: &mut Drafts,
    ) -> Result<(), Problem> {
        let mut row = cells(&self.layout, drafts.add_row(), self.interrupt);
        row.convention = Convention::Plain;
        meta::fill(message, self.payload.transcoder.text(message.payload().unwrap_or_default()), Some(error), &mut row);
        self.others.fill(message, services, &mut row)
    }
}

#[inline(always)]
fn cells<'a>(layout: &'a Layout, row: NewRow<'a>, interrupt: fn()) -> Cells<'a> {
    Cells { layout, row, convention: layout.payload.convention, interrupt, event: Event::default() }
}

impl Others {
    /// All that follows the cells of the payload, whose UTF-8 is `text`.
    #[inline(always)]
    fn complete(
        &mut self,
        message: Message,
        text: &[u8],
        services: &mut dyn Services,
        row: &mut Cells,
    ) -> Result<(), Problem> {
        row.convention = Convention::Plain;
        if !row.layout.meta.is_empty() {
            meta::fill(message, text, None, row);
        }
        if self.key.is_some() || !self.headers.is_empty() {
            self.fill(message, services, row)?;
        }
        row.check_nulls();
        Ok(())
    }

    fn fill(&mut self, message: Message, services: &mut dyn Services, row: &mut Cells) -> Result<(), Problem> {
        let layout = row.layout;
        if let (Some(reader), Some(part), Some(key)) = (&mut self.key, &layout.key, message.key()) {
            reader.read_whole(part, key, message, services, row).map_err(Problem::in_key)?;
        }
        for (reader, (name, part)) in self.headers.iter_mut().zip(&layout.headers) {
            if let Some(header) = message.header(name.as_bytes()) {
                reader.read_whole(part, header, message, services, row).map_err(|problem| problem.in_header(name))?;
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn complete_event(
        &mut self,
        message: Message,
        services: &mut dyn Services,
        row: &mut Cells,
    ) -> Result<(), Problem> {
        let layout = row.layout;
        if row.event.removes_rows() {
            layout.note_removal();
        } else if let Some(column) = row.event.unchanged.first()
            && !layout.has_meta(|meta| *meta == Meta::Unchanged)
        {
            let name = &layout.columns[*column].name;
            let text =
                format!("the event has only Debezium's placeholder for column \"{name}\", whose value is unchanged");
            row.fail(Error::new(State::BAD_DATA, text).hint(
                "Add a text[] column with k_meta 'unchanged', and keep the old values of the columns that it names. \
                 With REPLICA IDENTITY FULL on the source's table, later events have all values.",
            ));
        }
        if let (Some(Op::Delete), Some(reader), Some(part), Some(key)) =
            (row.event.op, &mut self.key_as_row, &layout.key_as_row, message.key())
        {
            fill_gaps(row, |row| reader.read_whole(part, key, message, services, row))?;
        }
        Ok(())
    }
}

/// Lets `read` give only the columns that are still NULL. Its faults count only if all are.
fn fill_gaps(row: &mut Cells, read: impl FnOnce(&mut Cells) -> Result<(), Problem>) -> Result<(), Problem> {
    let (values, nulls, first_task) = (row.row.values.to_vec(), row.row.nulls.to_vec(), row.row.leftovers.tasks.len());
    let result = read(row);
    for index in (0..nulls.len()).filter(|index| !nulls[*index]) {
        (row.row.values[index], row.row.nulls[index]) = (values[index], false);
    }
    let mut tasks = row.row.leftovers.tasks.split_off(first_task);
    tasks.retain(|task| task.column().is_some_and(|column| nulls[row.layout.columns[column].index]));
    row.row.leftovers.tasks.append(&mut tasks);
    let mut wanted = row.layout.key_as_row.iter().flat_map(|part| &part.wanted);
    match result {
        Err(Problem::Bad(_)) if wanted.any(|wanted| !nulls[row.layout.columns[wanted.column].index]) => Ok(()),
        result => result.map_err(Problem::in_key),
    }
}
