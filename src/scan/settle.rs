//! The coordinator's last step: from the readers' reports to new offsets.

use std::collections::BTreeMap;
use std::rc::Rc;

use kadb_kafka::{Cause, Lineage, Stall};

use super::assignment::Assignment;
use super::epochs::{Advance, Checker};
use super::rejects::{self, Filed};
use super::report::{Overtaken, Report};
use super::{mailbox, stall, starts};
use crate::error::{Error, Result, State};
use crate::host::node::Node;
use crate::host::{Oid, boundary, plan_tree};
use crate::last_scan::{self, LastScan, PartitionReport, Totals};
use crate::offsets::ledger::{self, Settlement, Ticket};
use crate::offsets::{Change, Stored};
use crate::row;
use crate::steering::{self, Scanned};
use crate::table::Table;

pub struct Coordinator {
    pub table: Table,
    pub stored: Stored,
    /// Of the offsets that the scan starts at.
    pub lineages: BTreeMap<i32, Lineage>,
    /// `None` if the scan consumes nothing.
    pub ticket: Option<Ticket>,
    pub is_steered: bool,
}

/// The offsets and the rejects of a finished scan.
struct Consumed {
    table: Oid,
    stored: Stored,
    change: Change,
    token: String,
    /// Where bad records wait, and how many.
    rejects: [(Filed, u64); 2],
}

impl Settlement for Consumed {
    fn store(&self) -> Result<()> {
        self.stored.apply(&self.change)?;
        for (filed, count) in self.rejects {
            rejects::store(self.table, &self.token, count, filed)?;
        }
        Ok(())
    }
}

fn refused(text: String) -> Error {
    Error::new(State::INTERNAL, text).hint("Nothing was consumed.")
}

impl Coordinator {
    /// `own` is the report of this process, if it read.
    pub fn settle(mut self, node: &Node, assignment: &Assignment, own: Option<Report>) -> Result<()> {
        let (mut here, mut segments) = mailbox::collect(assignment)?;
        if self.ticket.is_some() && (here.is_incomplete || segments.is_incomplete) {
            return Err(refused(format!(
                "a segment that read \"{}\" left no report of how far it got",
                self.table.name
            )));
        }
        let were_replicas = self.keep_one_replica(&mut segments.reports)?;
        let is_remote = !here.reports.is_empty() || !segments.reports.is_empty();
        here.reports.extend(own);
        let reports = || here.reports.iter().chain(&segments.reports);
        let stalls: Vec<_> = reports().filter_map(|report| report.stall.as_ref()).collect();
        let partitions = self.merge(assignment, reports())?;
        let totals = Totals::of(&partitions);
        if self.table.has_offsets() {
            self.check_logs(assignment, &partitions, &stalls)?;
        }
        for Overtaken { partition, lost } in reports().flat_map(|report| &report.overtaken) {
            starts::move_up(&self.table, *partition, lost.clone())?;
        }
        self.tell_of_stalls(assignment, &stalls, totals)?;
        row::tell_of_doubts(reports().flat_map(|report| &report.doubts));
        self.tell_of_rejects(totals.rejected);
        self.remember(assignment, partitions.clone(), &stalls);

        let Some(ticket) = self.ticket else { return Ok(()) };
        if is_remote && totals.rows > 0 {
            self.warn_of_rows_in_flight(node);
        }
        let mut change = Change::new(&self.table, &assignment.topic)?;
        for read in partitions {
            change.set(read.partition, read.to, self.lineages.remove(&read.partition));
        }
        let filed = |reports: &[Report]| reports.iter().map(|report| report.filed_rejects).sum();
        let on_segments = if were_replicas { Filed::OnEachSegment } else { Filed::OnSegments };
        let consumed = Consumed {
            table: self.table.oid,
            change,
            stored: self.stored,
            token: assignment.token.clone(),
            rejects: [(Filed::Here, filed(&here.reports)), (on_segments, filed(&segments.reports))],
        };
        ledger::close(ticket, Rc::new(consumed));
        // Without its deadlock detector, Greenplum keeps kadb.offsets locked from then on, so a load stores them last.
        if self.is_steered { Ok(()) } else { ledger::store_closed(ticket) }
    }

    /// Fails unless all that was read is from the logs that the scan began with.
    fn check_logs(&mut self, assignment: &Assignment, partitions: &[PartitionReport], stalls: &[&Stall]) -> Result<()> {
        let is_in_reach = stalls.iter().all(|stall| matches!(stall.cause, Cause::Deleted | Cause::CutBack));
        if is_in_reach && (Totals::of(partitions).messages > 0 || !stalls.is_empty()) {
            self.check_topic_survived(assignment)?;
        }
        if stalls.iter().any(|stall| stall.cause == Cause::Deleted) {
            return Ok(());
        }
        let cut_short = stalls.iter().filter(|stall| stall.cause == Cause::CutBack);
        let cut_short: Vec<_> = cut_short.flat_map(|stall| &stall.partitions).collect();
        let advances: Vec<_> = partitions
            .iter()
            .map(|PartitionReport { partition, to, trail, .. }| Advance {
                partition: *partition,
                to: *to,
                trail,
                was_cut_short: cut_short.contains(&partition),
            })
            .collect();
        Checker::new(&self.table, &self.stored, &assignment.topic).check_read(&mut self.lineages, &advances)
    }

    fn tell_of_stalls(&self, assignment: &Assignment, stalls: &[&Stall], totals: Totals) -> Result<()> {
        for stall in stalls {
            let error = stall::error(&self.table, stall);
            if totals.messages == 0 && stall::hides_trouble(stalls, assignment.partitions.len()) {
                return Err(error);
            }
            boundary::warn(error);
        }
        Ok(())
    }

    /// A partition that could not be read to the last is not drained.
    fn remember(&self, assignment: &Assignment, mut partitions: Vec<PartitionReport>, stalls: &[&Stall]) {
        for read in &mut partitions {
            read.drained &= !assignment.task.cut_short.contains(&read.partition);
            read.drained &= !stalls.iter().any(|stall| stall.partitions.contains(&read.partition));
        }
        for unread in &assignment.unreadable {
            let (partition, from) = (unread.id, unread.offset);
            partitions.push(PartitionReport { partition, from, to: from, ..PartitionReport::default() });
        }
        partitions.sort_by_key(|read| read.partition);
        if self.is_steered {
            let (user, topic) = (assignment.user, assignment.topic.clone());
            steering::tell_of_scan(Scanned { user, topic, partitions: partitions.clone() });
        }
        last_scan::remember(LastScan { table: self.table.oid, partitions });
    }

    fn tell_of_rejects(&self, rejected: u64) {
        if rejected > 0 {
            let plural = if rejected == 1 { "" } else { "s" };
            let place = if self.ticket.is_some() { "; see kadb.rejects" } else { "" };
            boundary::notice(format!("{rejected} bad record{plural} of \"{}\" skipped{place}", self.table.name));
        }
    }

    fn warn_of_rows_in_flight(&self, node: &Node) {
        if node.stopped_early() || plan_tree::place(node).may_drop_rows {
            let text = format!(
                "rows of \"{}\" that were on their way between segments may be consumed without being returned",
                self.table.name
            );
            let hint =
                "Read cursors to their end, and bound a load with \"k_seg_batch\". A rollback keeps the messages.";
            boundary::warn(Error::new(State::WARNING, text).hint(hint));
        }
    }

    /// Returns whether the reports were those of replicas.
    fn keep_one_replica(&self, reports: &mut Vec<Report>) -> Result<bool> {
        if !reports.iter().any(|report| report.is_replica) {
            return Ok(false);
        }
        let read = |report: &Report| {
            report.partitions.iter().map(|read| (read.partition, read.to, read.rows)).collect::<Vec<_>>()
        };
        if self.ticket.is_some() && reports.iter().any(|report| read(report) != read(&reports[0])) {
            return Err(Error::new(
                State::SERIALIZATION,
                format!("the segments saw different rows of \"{}\"", self.table.name),
            )
            .hint("Nothing was consumed. Run the statement again."));
        }
        reports.truncate(1);
        Ok(true)
    }

    /// One entry for each partition of the assignment. A reader that the executor never asked
    /// for a row has left its partitions where they were.
    fn merge<'a>(
        &self,
        assignment: &Assignment,
        reports: impl Iterator<Item = &'a Report>,
    ) -> Result<Vec<PartitionReport>> {
        let mut read = BTreeMap::new();
        for report in reports.flat_map(|report| &report.partitions) {
            if read.insert(report.partition, report.clone()).is_some() {
                return Err(refused(format!(
                    "this plan reads partition {} of \"{}\" twice",
                    report.partition, self.table.name
                )));
            }
        }
        let entries = assignment.partitions.iter().map(|partition| {
            let (id, from, drained) = (partition.id, partition.backlog.start, partition.backlog.is_empty());
            read.remove(&id).unwrap_or(PartitionReport {
                partition: id,
                from,
                to: from,
                drained,
                ..PartitionReport::default()
            })
        });
        Ok(entries.collect())
    }

    /// librdkafka follows a topic that is re-created under it, and would mix the two logs. With
    /// the cluster out of reach the next scan finds that out, so the rows are kept.
    fn check_topic_survived(&self, assignment: &Assignment) -> Result<()> {
        let Some(then) = &assignment.topic.id else { return Ok(()) };
        match self.table.kafka()?.describe() {
            Ok(now) if now.id.as_ref().is_some_and(|now| now != then) => Err(Error::new(
                State::PREREQUISITE,
                format!("topic \"{}\" was re-created while it was being read", self.table.topic()?),
            )
            .hint(format!(
                "Nothing was consumed. To start over, call kadb.partitions_reset({}).",
                self.table.argument()
            ))),
            _ => Ok(()),
        }
    }
}
