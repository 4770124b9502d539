//! The coordinator's last step: from the readers' reports to new offsets.

use std::collections::BTreeMap;

use super::assign::{Assignment, Mode};
use super::rejects::Filed;
use super::report::{PartitionReport, Report};
use super::{mailbox, rejects, session};
use crate::error::{Error, Result, State};
use crate::host::node::Node;
use crate::host::{Oid, boundary, plan_tree};
use crate::offsets::{Change, Stored};
use crate::table::Table;

pub struct Coordinator {
    pub table: Table,
    pub stored: Stored,
    pub mode: Mode,
}

/// All that a finished scan writes. It can be written again after a rollback to a savepoint.
pub struct Settlement {
    table: Oid,
    stored: Stored,
    change: Change,
    token: String,
    /// Filed on the coordinator's host, and on the segments.
    rejects: [u64; 2],
    /// Several segments have filed the same rejects.
    replicas: bool,
}

impl Settlement {
    pub fn store(&self) -> Result<()> {
        self.stored.apply(&self.change)?;
        rejects::store(self.table, &self.token, self.rejects[0], Filed::Here)?;
        rejects::store(
            self.table,
            &self.token,
            self.rejects[1],
            if self.replicas { Filed::OnEachSegment } else { Filed::OnSegments },
        )
    }
}

fn refused(text: String) -> Error {
    Error::new(State::INTERNAL, text).hint("Nothing was consumed.")
}

impl Coordinator {
    /// `own` is the report of this process, if it read. `None` if the scan stores nothing.
    pub fn settle(self, node: &Node, assignment: &Assignment, own: Option<Report>) -> Result<Option<Settlement>> {
        let (mut here, mut segments) = mailbox::collect(assignment)?;
        let name = &self.table.name;
        if self.mode == Mode::Consume && (here.is_incomplete || segments.is_incomplete) {
            return Err(refused(format!("a segment that read \"{name}\" left no report of how far it got")));
        }
        let replicas = self.keep_one_replica(&mut segments.reports)?;
        let is_remote = !here.reports.is_empty() || !segments.reports.is_empty();
        here.reports.extend(own);
        let reports = || here.reports.iter().chain(&segments.reports);
        let partitions = self.merge(assignment, reports())?;
        let sum = |count: fn(&PartitionReport) -> u64| partitions.iter().map(count).sum::<u64>();
        if let rejected @ 1.. = sum(|partition| partition.rejected) {
            let place = if self.mode == Mode::Consume { "; see kadb.rejects" } else { "" };
            boundary::notice(format!(
                "{rejected} bad record{} of \"{name}\" skipped{place}",
                if rejected == 1 { "" } else { "s" }
            ));
        }
        session::remember(self.table.oid, partitions.clone());
        if self.mode != Mode::Consume {
            return Ok(None);
        }
        if is_remote
            && sum(|partition| partition.rows) > 0
            && (node.stopped_early() || plan_tree::place(node).may_drop_rows)
        {
            boundary::warn(Error::new(State::WARNING, format!("rows of \"{name}\" that were on their way between segments may be consumed without being returned"))
                .hint("Read cursors to their end, and bound a load with \"k_seg_batch\". A rollback keeps the messages."));
        }
        if sum(|partition| partition.messages) > 0 && !reports().any(|report| report.stalled) {
            self.check_topic_survived(assignment)?;
        }
        let change = Change::new(
            &self.table,
            &assignment.topic,
            partitions.iter().map(|partition| (partition.partition, Some(partition.to))),
        )?;
        let rejects =
            [&here, &segments].map(|collected| collected.reports.iter().map(|report| report.filed_rejects).sum());
        Ok(Some(Settlement {
            table: self.table.oid,
            stored: self.stored,
            change,
            token: assignment.token.clone(),
            rejects,
            replicas,
        }))
    }

    /// Returns whether the reports were those of replicas.
    fn keep_one_replica(&self, reports: &mut Vec<Report>) -> Result<bool> {
        if !reports.iter().any(|report| report.is_replica) {
            return Ok(false);
        }
        let read = |report: &Report| {
            report.partitions.iter().map(|read| (read.partition, read.to, read.rows)).collect::<Vec<_>>()
        };
        if self.mode == Mode::Consume && reports.iter().any(|report| read(report) != read(&reports[0])) {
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
