//! Finds logs that were cut back, as an unclean leader election does, before a scan and after it.
//! While a partition keeps its leader, that takes no request.

use std::collections::BTreeMap;
use std::ops::Range;

use kadb_kafka::{Bounds, Lineage, Probe, Span, Topic};

use crate::error::{Error, Result, State};
use crate::host;
use crate::offsets::Stored;
use crate::table::Table;

const RUN_AGAIN: &str = "Nothing was consumed, and the stored offset still holds. Run the statement again.";

/// What a scan did in one partition.
pub struct Advance<'a> {
    pub partition: i32,
    pub to: i64,
    pub spans: &'a [Span],
    /// A fetch found that the log no longer reaches its offset.
    pub was_cut_short: bool,
}

pub struct Checker<'a> {
    table: &'a Table,
    stored: &'a Stored,
    topic: &'a Topic,
    /// Made when there is first something to ask.
    probe: Option<Probe>,
}

impl<'a> Checker<'a> {
    pub fn new(table: &'a Table, stored: &'a Stored, topic: &'a Topic) -> Self {
        Self { table, stored, topic, probe: None }
    }

    /// Before a scan, for a partition with a stored offset.
    pub fn check_stored(&mut self, partition: i32, bounds: Bounds, lineage: &Lineage) -> Result<()> {
        let (position, count) = (self.stored.offsets[&partition], lineage.spans().len());
        if lineage.checked_under == bounds.leader_epoch && position <= bounds.end {
            return Ok(());
        }
        self.check(partition, bounds, lineage, count - 1..count, position)
    }

    /// After a scan. It adds what was read to `lineages`. Messages of the same epoch as those
    /// before them come from the same log, so only the start of another epoch is in doubt.
    pub fn check_read(mut self, lineages: &mut BTreeMap<i32, Lineage>, advances: &[Advance]) -> Result<()> {
        let mut doubts = BTreeMap::new();
        for advance in advances {
            let Some(lineage) = lineages.get_mut(&advance.partition) else { continue };
            let count_before = lineage.spans().len();
            lineage.extend(advance.spans);
            if lineage.goes_back_after(count_before - 1) {
                let (partition, topic) = (advance.partition, self.table.topic()?);
                let text = format!("partition {partition} of topic \"{topic}\" was read from a former leader");
                let hint =
                    format!("{RUN_AGAIN} If this goes on, the log was replaced, and its offset must be set anew.");
                return Err(Error::new(State::SERIALIZATION, text).hint(hint));
            }
            if lineage.spans().len() > count_before || advance.was_cut_short {
                doubts.insert(advance.partition, (advance, count_before - 1));
            }
        }
        if doubts.is_empty() {
            return Ok(());
        }
        let mut kafka = self.table.kafka()?;
        let topic = kafka.describe()?;
        let mut checker = Checker { topic: &topic, probe: self.probe.take(), ..self };
        for (partition, bounds) in kafka.bounds(&doubts.keys().copied().collect::<Vec<_>>())? {
            let ((advance, first), Some(lineage)) = (doubts[&partition], lineages.get_mut(&partition)) else {
                continue;
            };
            let suspects = if lineage.checked_under != bounds.leader_epoch || advance.was_cut_short {
                first..lineage.spans().len()
            } else if lineage.spans()[first].offsets.is_empty() {
                continue;
            } else {
                // One leader gave all that is new. The messages before may be from one that did not
                // know that it had been replaced.
                first..first + 1
            };
            checker.check(partition, bounds, lineage, suspects, advance.to)?;
        }
        Ok(())
    }

    fn check(&mut self, id: i32, bounds: Bounds, lineage: &Lineage, suspects: Range<usize>, to: i64) -> Result<()> {
        let (table, failure) = (self.table, |error| self.table.kafka_error(error));
        let probe = match &mut self.probe {
            Some(probe) => probe,
            none => none.insert(
                Probe::new(table.kafka_settings()?, self.topic, table.options.reading.latency, host::check_interrupts)
                    .map_err(failure)?,
            ),
        };
        match probe.divergence(id, bounds, lineage, suspects, to).map_err(failure)? {
            Some(offset) => Err(self.diverged(id, offset)?),
            None => Ok(()),
        }
    }

    fn diverged(&self, partition: i32, offset: i64) -> Result<Error> {
        let log = format!("the log of partition {partition} of topic \"{}\"", self.table.topic()?);
        Ok(match self.stored.offsets.get(&partition).filter(|stored| **stored > offset) {
            Some(stored) => Error::new(
                State::PREREQUISITE,
                format!("{log} was cut back and diverged at offset {offset}, and the table has read up to {stored}"),
            )
            .hint(format!(
                "Kafka has lost what was read from offset {offset} on, as after an unclean leader election. To go on \
                 with the messages that are there now, run: {}",
                self.stored.statement_to_set(self.table, partition, offset)
            )),
            None => Error::new(
                State::SERIALIZATION,
                format!("{log} was cut back and diverged at offset {offset} while it was being read"),
            )
            .hint(RUN_AGAIN),
        })
    }
}
