//! A segment's step: it returns the rows of its batch, again if the plan asks for that, and reports.

use std::time::{Duration, Instant};

use super::assignment::{Assignment, Mode};
use super::batch::Batch;
use super::mailbox;
use super::messages::Messages;
use super::report::Report;
use super::seek::Seeks;
use super::share::Share;
use crate::error::{Error, Result, State};
use crate::host::boundary;
use crate::host::node::{Filled, Node, Slot, Spool};
use crate::host::plan_tree::{self, Runs};
use crate::host::transaction::Portal;
use crate::table::Table;

pub struct Reading {
    mode: Mode,
    batch: Batch,
    slot: Slot,
    /// Where the same rows may be asked for again.
    spool: Option<Spool>,
    /// The time spent on the batch. It is measured only for EXPLAIN ANALYZE.
    busy: Option<Duration>,
}

impl Reading {
    #[inline(never)]
    pub fn start(node: &Node, assignment: &Assignment, started: Instant, cursor: Option<Portal>) -> Result<Self> {
        let table = Table::open(node.table(), assignment.user)?;
        // ALTER SERVER does not wait for scans.
        if table.source()? != assignment.source {
            return Err(Error::new(State::SERIALIZATION, "the topic or the brokers were changed as the scan began")
                .hint("Run the statement again."));
        }
        mailbox::claim(assignment)?;
        let runs = plan_tree::place(node).runs;
        let share = Share::new(&table, assignment, node.rank(), runs, started);
        let seeks = if assignment.mode == Mode::Browse { Seeks::of(node)? } else { None };
        // With seeks each pass may want other offsets. Otherwise a rescan must give the same rows.
        let spools = seeks.is_none() && (runs != Runs::Once || cursor.is_some());
        Ok(Self {
            mode: assignment.mode,
            batch: Batch::new(node, assignment, Messages::new(table, assignment.topic.clone(), share, seeks))?,
            slot: Slot::new(node),
            spool: spools.then(|| Spool::new(node)),
            busy: assignment.is_timed.then_some(Duration::ZERO),
        })
    }

    #[inline]
    pub fn next_row(&mut self, node: &Node) -> Result<Option<Filled>> {
        if let Some(spool) = &mut self.spool
            && let Some(row) = spool.replay(node)
        {
            return Ok(Some(row));
        }
        let entered = self.busy.map(|_| Instant::now());
        let row = self.batch.next_row(node, &mut self.slot)?;
        if let (Some(busy), Some(entered)) = (&mut self.busy, entered) {
            *busy += entered.elapsed();
        }
        if let (Some(spool), Some(row)) = (&mut self.spool, &row) {
            spool.push(row);
        }
        Ok(row)
    }

    pub fn rescan(&mut self) -> Result<()> {
        if let Some(spool) = &mut self.spool {
            spool.rewind();
        } else if self.batch.messages.has_seeks() {
            self.batch.start_over();
        } else if self.batch.has_begun() {
            let name = &self.batch.messages.table.name;
            return Err(Error::new(
                State::NOT_SUPPORTED,
                format!("this plan asks for the rows of \"{name}\" twice, which was not foreseen"),
            )
            .hint("Nothing was consumed. Load the rows into a temporary table first."));
        }
        Ok(())
    }

    pub fn report(&self) -> Report {
        let messages = &self.batch.messages;
        Report {
            partitions: self.batch.partition_reports(),
            filed_rejects: 0,
            waiting: messages.waited(),
            decoding: self.busy.unwrap_or_default().saturating_sub(messages.waited()),
            doubts: self.batch.doubts(),
            stall: messages.stall.clone(),
            overtaken: messages.overtaken.clone(),
            is_replica: messages.share.is_replica,
        }
    }

    pub fn finish(mut self, node: &Node) -> Result<Report> {
        // Replicas must agree on how far they got, even if their subqueries stopped early.
        if self.mode == Mode::Consume && self.batch.messages.share.is_replica {
            while self.batch.next_row(node, &mut self.slot)?.is_some() {
                node.forget_row();
            }
        }
        let filed_rejects = self.batch.finish()?;
        if self.mode == Mode::Consume {
            self.warn_of_unfinished_message()?;
        }
        if let Some(spool) = self.spool.take() {
            spool.close();
        }
        Ok(Report { filed_rejects, ..self.report() })
    }

    fn warn_of_unfinished_message(&self) -> Result<()> {
        let Some(message) = self.batch.unfinished() else { return Ok(()) };
        let (offset, partition, topic) = (message.offset(), message.partition(), self.batch.messages.table.topic()?);
        let text = format!(
            "the message at offset {offset} of partition {partition} of topic \"{topic}\" was read only in part, so \
             it stays unconsumed"
        );
        let hint = "The next scan returns all its rows. To bound a load, use \"k_seg_batch\" instead of LIMIT.";
        boundary::warn(Error::new(State::WARNING, text).hint(hint));
        Ok(())
    }
}
