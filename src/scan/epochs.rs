//! Finds logs that were cut back, as an unclean leader election does, before a scan and after it.
//! While a partition keeps its leader, that takes no request.

use std::collections::BTreeMap;
use std::ops::Range;

use kadb_kafka::{Bounds, Lineage, Probe, Topic, Trail};

use crate::error::{Error, Result, State};
use crate::host;
use crate::offsets::Stored;
use crate::table::Table;

const RUN_AGAIN: &str = "Nothing was consumed, and the stored offset still holds. Run the statement again.";

/// What a scan did in one partition.
pub struct Advance<'a> {
    pub partition: i32,
    pub to: i64,
    pub trail: &'a Trail,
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
        let position = self.stored.offsets[&partition];
        if lineage.checked_under == bounds.leader_epoch && position <= bounds.end {
            return Ok(());
        }
        self.check(partition, bounds, lineage, lineage.last_span(), position)
    }

    /// After a scan. It adds what was read to `lineages`.
    pub fn check_read(mut self, lineages: &mut BTreeMap<i32, Lineage>, advances: &[Advance]) -> Result<()> {
        let mut doubts = BTreeMap::new();
        for advance in advances {
            let Some(lineage) = lineages.get_mut(&advance.partition) else { continue };
            let extension = lineage.extend(advance.trail);
            if lineage.goes_back_in(extension) {
                let (partition, topic) = (advance.partition, self.table.topic()?);
                let text = format!("partition {partition} of topic \"{topic}\" was read from a former leader");
                let hint =
                    format!("{RUN_AGAIN} If this goes on, the log was replaced, and its offset must be set anew.");
                return Err(Error::new(State::SERIALIZATION, text).hint(hint));
            }
            if extension.is_in_doubt() || advance.was_cut_short {
                doubts.insert(advance.partition, (advance, extension));
            }
        }
        if doubts.is_empty() {
            return Ok(());
        }
        let mut kafka = self.table.kafka()?;
        let topic = kafka.describe()?;
        let mut checker = Checker { topic: &topic, probe: self.probe.take(), ..self };
        for (partition, bounds) in kafka.bounds(&doubts.keys().copied().collect::<Vec<_>>())? {
            let ((advance, extension), Some(lineage)) = (doubts[&partition], lineages.get_mut(&partition)) else {
                continue;
            };
            let is_log_steady = lineage.checked_under == bounds.leader_epoch && !advance.was_cut_short;
            if let Some(suspects) = lineage.suspects(extension, is_log_steady) {
                checker.check(partition, bounds, lineage, suspects, advance.to)?;
            }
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
