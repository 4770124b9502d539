//! The messages of a share, and what Kafka does to them on the way: stalls and retention.

use std::time::Duration;

use kadb_kafka::{Event, Message, Progress, Reader, Stall, Stretch, Topic};

use super::assign;
use super::seek::Seeks;
use super::share::Share;
use crate::error::{Error, Result, State};
use crate::host::node::Node;
use crate::host::{self, boundary};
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
    pub has_stalled: bool,
}

impl Messages {
    pub fn new(table: Table, topic: Topic, share: Share, seeks: Option<Seeks>) -> Self {
        Self { table, share, topic, seeks, reader: None, has_stalled: false }
    }

    pub fn has_seeks(&self) -> bool {
        self.seeks.is_some()
    }

    pub fn end_pass(&mut self) {
        self.reader = None;
    }

    fn start_pass(&mut self, node: &Node, rows: &Rows) -> Result<Reader<Ahead>> {
        let partitions = &self.share.partitions;
        let stretches = match &mut self.seeks {
            Some(seeks) => seeks.stretches(node, &self.table, partitions)?,
            None => partitions
                .iter()
                .map(|partition| Stretch { partition: partition.id, offsets: vec![partition.backlog.clone()] })
                .collect(),
        };
        let (settings, topic) = (self.table.kafka_settings()?, self.topic.clone());
        Reader::new(settings, topic, stretches, self.share.limits, rows.parts(), rows.ahead())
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
            Event::Idle => {}
            Event::Overtaken { partition, lost } => assign::move_up(&self.table, partition, lost)?,
            Event::Stalled(stall) => self.stall(stall)?,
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
        let (chunk, place) = self.reader.as_ref()?.prepared()?;
        chunk.of_message(place)
    }

    pub fn progress(&self) -> impl Iterator<Item = Progress> {
        self.reader.iter().flat_map(Reader::progress)
    }

    pub fn waited(&self) -> Duration {
        self.reader.as_ref().map_or(Duration::ZERO, Reader::waited)
    }

    #[cold]
    fn stall(&mut self, Stall { partitions, last_error }: Stall) -> Result<()> {
        let names: Vec<_> = partitions.iter().take(20).map(i32::to_string).collect();
        let text = format!(
            "partition {} of topic \"{}\" has a backlog but gave nothing for {} ms: {}",
            names.join(", "),
            self.table.topic()?,
            self.share.limits.patience.as_millis(),
            last_error.map_or("the broker does not answer".into(), |error| error.to_string()),
        );
        let error = Error::new(State::CONNECTION_FAILURE, text)
            .hint("Check the partition's leader. On a slow network raise \"k_latency_ms\".");
        // A consuming table gets the rest next time, but a browsing one would give a wrong answer.
        if !self.table.has_offsets() || self.progress().all(|progress| progress.messages == 0) {
            return Err(error);
        }
        self.has_stalled = true;
        boundary::warn(error);
        Ok(())
    }
}
