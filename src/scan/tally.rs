//! Counts what became of each partition's records.

use kadb_kafka::{Message, Progress};

use super::assignment::Partition;
use crate::last_scan::{KeyChanges, PartitionReport};

#[derive(Clone, Copy, Default)]
struct Counts {
    rows: u64,
    rejected: u64,
}

pub struct Tally {
    /// By partition number.
    counts: Vec<Counts>,
    /// Good and bad, over all passes.
    pub records: u64,
    /// `None` unless they are asked for, which they are only for a topic of one partition.
    key_changes: Option<KeyChanges>,
}

impl Tally {
    pub fn new(partitions: &[Partition], notes_key_changes: bool) -> Self {
        let numbers = partitions.iter().map(|partition| partition.id as usize + 1).max().unwrap_or(0);
        Self {
            counts: vec![Counts::default(); numbers],
            records: 0,
            key_changes: notes_key_changes.then(KeyChanges::default),
        }
    }

    pub fn start_over(&mut self) {
        self.counts.fill(Counts::default());
    }

    #[inline]
    pub fn add_row(&mut self, message: Message) {
        self.counts[message.partition() as usize].rows += 1;
        self.add_record(message);
    }

    #[inline(always)]
    fn add_record(&mut self, message: Message) {
        self.records += 1;
        if let Some(changes) = &mut self.key_changes {
            changes.is_last_open = message.header(b"__debezium.newkey").is_some();
            changes.deletes.extend(changes.is_last_open.then(|| message.offset()));
        }
    }

    pub fn add_reject(&mut self, message: Message) {
        self.counts[message.partition() as usize].rejected += 1;
        self.add_record(message);
    }

    /// A message that is `unfinished` does not count as read.
    pub fn report(&self, progress: &Progress, unfinished: Option<Message>) -> PartitionReport {
        let Counts { rows, rejected } = self.counts[progress.partition as usize];
        let mut report = PartitionReport {
            partition: progress.partition,
            from: progress.start,
            to: progress.position,
            messages: progress.messages,
            bytes: progress.bytes,
            rows,
            rejected,
            drained: progress.position >= progress.end,
            trail: progress.trail.clone(),
            key_changes: self.key_changes.clone().unwrap_or_default(),
        };
        if let Some(message) = unfinished.filter(|message| message.partition() == progress.partition) {
            report.to = message.offset();
            report.messages -= 1;
            report.bytes -= message.payload().map_or(0, <[u8]>::len) as u64;
            report.drained = false;
            report.trail.end_before(report.to);
        }
        report
    }
}
