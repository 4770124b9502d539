//! From a share's messages to its rows and rejects.

use kadb_kafka::Message;

use super::assignment::Assignment;
use super::messages::{Messages, Wait};
use super::progress::Progress;
use super::rejects::Rejects;
use super::tally::Tally;
use crate::error::Result;
use crate::host;
use crate::host::node::{Filled, Node, Slot};
use crate::last_scan::{PartitionReport, Totals};
use crate::row::{Doubt, Problem, Rows};

/// Records between two looks at the clock.
const PROGRESS_STRIDE: u64 = 256;

pub struct Batch {
    pub messages: Messages,
    rows: Rows,
    rejects: Rejects,
    tally: Tally,
    progress: Option<Progress>,
}

impl Batch {
    pub fn new(node: &Node, assignment: &Assignment, messages: Messages) -> Result<Self> {
        let Messages { table, share, .. } = &messages;
        Ok(Self {
            rows: node.for_whole_scan(|| Rows::new(table))?,
            rejects: Rejects::new(table, assignment),
            tally: Tally::new(&share.partitions, assignment.task.notes_key_changes),
            progress: assignment
                .progress_interval
                .map(|interval| Progress::new(&table.name, share.expected_messages(), interval)),
            messages,
        })
    }

    /// `None` at the end of the batch.
    #[inline(always)]
    pub fn next_row(&mut self, node: &Node, slot: &mut Slot) -> Result<Option<Filled>> {
        loop {
            host::check_interrupts();
            if self.tally.records.is_multiple_of(PROGRESS_STRIDE) {
                self.tell_progress();
            }
            let is_new = !self.rows.has_record();
            if is_new && !self.messages.advance() && !self.wait_for_message(node)? {
                self.rejects.check_share(self.tally.records)?;
                return Ok(None);
            }
            let Some(message) = self.messages.current() else { continue };
            if self.rejects.refuses_all() {
                self.rejects.refuse(message)?;
                self.tally.add_reject(message);
                continue;
            }
            let drafted = self.messages.drafted();
            if is_new && !self.rows.open(message, drafted) {
                continue;
            }
            let row = match self.rows.next(message, drafted, slot) {
                Ok(None) => continue,
                Ok(row) => row,
                Err(problem) => handle_problem(problem, message, &mut self.rows, &mut self.rejects, slot)?,
            };
            if row.is_some() {
                self.tally.add_row(message);
                return Ok(row);
            }
            self.tally.add_reject(message);
            node.forget_row();
        }
    }

    /// Returns false at the end of the batch.
    #[inline(never)]
    fn wait_for_message(&mut self, node: &Node) -> Result<bool> {
        loop {
            match self.messages.wait(node, &self.rows)? {
                Wait::Message => return Ok(true),
                Wait::End => return Ok(false),
                Wait::NothingYet => self.tell_progress(),
            }
            host::check_interrupts();
        }
    }

    fn tell_progress(&mut self) {
        if let Some(mut progress) = self.progress.take() {
            progress.tell_if_due(|| Totals::of(&self.partition_reports()));
            self.progress = Some(progress);
        }
    }

    pub fn has_begun(&self) -> bool {
        self.tally.records > 0
    }

    /// The next row begins a new pass.
    pub fn start_over(&mut self) {
        self.messages.end_pass();
        self.rows.close();
        self.tally.start_over();
    }

    /// The message whose records have not all been returned.
    pub fn unfinished(&self) -> Option<Message<'_>> {
        self.messages.current().filter(|_| self.rows.has_record())
    }

    pub fn partition_reports(&self) -> Vec<PartitionReport> {
        self.messages.progress().map(|progress| self.tally.report(progress, self.unfinished())).collect()
    }

    pub fn doubts(&self) -> Vec<Doubt> {
        self.rows.doubts()
    }

    /// Returns how many bad records are filed.
    pub fn finish(&mut self) -> Result<u64> {
        self.rejects.check_share(self.tally.records)?;
        self.rejects.finish(self.messages.current().filter(|_| self.rows.has_record()))
    }
}

/// Returns the row that stands for a bad record, or `None` if the record was rejected.
#[cold]
fn handle_problem(
    problem: Problem,
    message: Message,
    rows: &mut Rows,
    rejects: &mut Rejects,
    slot: &mut Slot,
) -> Result<Option<Filled>> {
    let error = match problem {
        Problem::Fatal(error) => return Err(rejects.locate(message, rows.record_no(), error)),
        Problem::Bad(error) => error,
    };
    if rows.has_error_column() {
        return rows.error_row(message, &error, slot).map(Some);
    }
    rejects.add(message, rows.record_no(), error).map_err(|error| rows.advise_on_format(message, error))?;
    Ok(None)
}
