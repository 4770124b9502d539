//! The messages of a share, and what Kafka does to them on the way: stalls and retention.

use std::time::Duration;

use kadb_kafka::{Cause, Event, Message, Progress, Reader, Stall, Stretch, Topic};

use super::report::Overtaken;
use super::seek::Seeks;
use super::share::Share;
use super::{stall, starts};
use crate::error::Result;
use crate::host;
use crate::host::node::Node;
use crate::row::{Ahead, Drafted, Rows};
use crate::table::Table;

/// What a wait for the next message came to.
pub enum Wait {
    Message,
    /// The caller can look for interrupts and wait again.
    NothingYet,
    End,
}

pub struct Messages {
    pub table: Table,
    pub share: Share,
    topic: Topic,
    /// With seeks, each pass over the share may want other offsets.
    seeks: Option<Seeks>,
    /// `None` before a pass has begun.
    reader: Option<Reader<Ahead>>,
    pub stall: Option<Stall>,
    /// The coordinator tells of them, as a segment's notice reaches no background worker.
    pub overtaken: Vec<Overtaken>,
}

impl Messages {
    pub fn new(table: Table, topic: Topic, share: Share, seeks: Option<Seeks>) -> Self {
        Self { table, share, topic, seeks, reader: None, stall: None, overtaken: Vec::new() }
    }

    pub fn has_seeks(&self) -> bool {
        self.seeks.is_some()
    }

    pub fn end_pass(&mut self) {
        self.reader = None;
    }

    fn start_pass(&mut self, node: &Node, rows: &Rows) -> Result<Reader<Ahead>> {
        let Share { partitions, unreadable, .. } = &self.share;
        let stretches = match (&mut self.seeks, unreadable.first()) {
            (Some(seeks), _) => seeks.stretches(node, &self.table, partitions, unreadable)?,
            (None, Some(needed)) if !self.table.has_offsets() => {
                return Err(self.table.kafka_error(needed.why.clone()));
            }
            (None, _) => partitions
                .iter()
                .map(|partition| Stretch { partition: partition.id, offsets: vec![partition.backlog.clone()] })
                .collect(),
        };
        let (settings, topic) = (self.table.kafka_settings()?, self.topic.clone());
        let parts = self.share.parts.unwrap_or(rows.parts());
        Reader::new(settings, topic, stretches, self.share.limits, parts, rows.ahead())
            .map_err(|error| self.table.kafka_error(error))
    }

    /// Moves to the next message if it is at hand. If not, call `wait`.
    #[inline]
    pub fn advance(&mut self) -> bool {
        self.reader.as_mut().is_some_and(|reader| reader.advance().is_some())
    }

    /// Begins a pass if none has begun.
    #[inline(never)]
    pub fn wait(&mut self, node: &Node, rows: &Rows) -> Result<Wait> {
        let Some(reader) = &mut self.reader else {
            self.reader = Some(self.start_pass(node, rows)?);
            return Ok(Wait::NothingYet);
        };
        match reader.poll().map_err(|error| self.table.kafka_error(error))? {
            Event::Message => return Ok(Wait::Message),
            Event::Done => return Ok(Wait::End),
            Event::Idle if host::finish_requested() => return Ok(Wait::End),
            Event::Idle | Event::OtherBroker(_) => {}
            Event::Overtaken { partition, lost } => {
                starts::check_move_up(&self.table, partition, &lost)?;
                self.overtaken.push(Overtaken { partition, lost });
            }
            Event::Stalled(stall) => self.note_stall(stall)?,
        }
        Ok(Wait::NothingYet)
    }

    /// The message that was moved to last.
    #[inline]
    pub fn current(&self) -> Option<Message<'_>> {
        self.reader.as_ref()?.message()
    }

    /// The rows that the reader's thread has drafted of that message.
    #[inline]
    pub fn drafted(&self) -> Option<Drafted<'_>> {
        let (chunk, place) = self.reader.as_ref()?.prepared();
        chunk.of_message(place)
    }

    pub fn progress(&self) -> impl Iterator<Item = &Progress> {
        self.reader.iter().flat_map(Reader::progress)
    }

    pub fn waited(&self) -> Duration {
        self.reader.as_ref().map_or(Duration::ZERO, Reader::waited)
    }

    /// The coordinator judges a stall when it knows what all readers got. One that reads alone need not wait for that.
    #[cold]
    fn note_stall(&mut self, stall: Stall) -> Result<()> {
        let is_fatal = self.share.is_whole
            && matches!(stall.cause, Cause::Silence(_) | Cause::NoLeader)
            && self.progress().all(|progress| progress.messages == 0)
            && stall::hides_trouble(&[&stall], self.share.partitions.len());
        if is_fatal || !self.table.has_offsets() {
            return Err(stall::error(&self.table, &stall));
        }
        self.stall = Some(stall);
        Ok(())
    }
}
