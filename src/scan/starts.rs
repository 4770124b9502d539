//! Where each partition is read from, and where its backlog ends.

use std::collections::BTreeMap;
use std::ops::Range;

use kadb_kafka::{Bounds, Lineage, Position, Topic};

use super::assignment::{Partition, Unreadable};
use super::epochs::Checker;
use crate::error::{Error, Result, State};
use crate::host::boundary;
use crate::offsets::{Stored, places};
use crate::options::values::InitialOffset;
use crate::table::{Kafka, Offsets, Table};

#[derive(Default)]
pub struct Starts {
    pub partitions: Vec<Partition>,
    pub unreadable: Vec<Unreadable>,
    /// Of the offsets that `partitions` start at.
    pub lineages: BTreeMap<i32, Lineage>,
}

impl Starts {
    pub fn find(table: &Table, stored: &Stored, topic: &Topic, kafka: &mut Kafka) -> Result<Self> {
        let ids = to_be_read(table, stored, topic)?;
        let initial =
            if table.has_offsets() { places::initial(table, &stored.offsets, kafka, &ids)? } else { Offsets::new() };
        let answers = kafka.ask(|cluster| cluster.try_bounds(&ids))?;
        let mut finder = Finder { table, stored, initial, topic, kafka, checker: Checker::new(table, stored, topic) };
        let mut starts = Self::default();
        for (id, mut answer) in answers {
            if let (Ok(bounds), Some(lineage)) = (&answer, stored.lineage(id, topic))
                && let Err(stale) = lineage.check_leader(id, *bounds)
            {
                finder.kafka.distrust_client();
                answer = Err(stale);
            }
            match answer {
                Ok(bounds) if table.has_offsets() => finder.add(id, bounds, &mut starts)?,
                Ok(Bounds { start, end, .. }) => {
                    starts.partitions.push(Partition { id, backlog: start..end.max(start), turn: 0 });
                }
                Err(why) => starts.unreadable.push(Unreadable { id, offset: finder.wanted(id).unwrap_or(0), why }),
            }
        }
        Ok(starts)
    }
}

fn to_be_read(table: &Table, stored: &Stored, topic: &Topic) -> Result<Vec<i32>> {
    let (name, mut ids) = (table.topic()?, table.partitions(topic)?);
    for (id, offset) in stored.offsets.iter().filter(|(id, _)| topic.partitions.binary_search(id).is_err()) {
        boundary::notice(format!("topic \"{name}\" has no partition {id}; its offset ({offset}) is left unchanged"));
    }
    if table.has_offsets() && !table.options.reading.automatic_offsets {
        ids.retain(|id| stored.offsets.contains_key(id));
        if ids.is_empty() {
            let text = format!("kadb.offsets has no partitions of topic \"{name}\", so nothing is read");
            let hint = format!("Call kadb.partitions_obtain({}).", table.argument());
            boundary::warn(Error::new(State::WARNING, text).hint(hint));
        }
    }
    Ok(ids)
}

/// For a table with offsets.
struct Finder<'a> {
    table: &'a Table,
    stored: &'a Stored,
    initial: Offsets,
    topic: &'a Topic,
    kafka: &'a mut Kafka,
    checker: Checker<'a>,
}

impl Finder<'_> {
    /// `None` for the start of the log.
    fn wanted(&self, id: i32) -> Option<i64> {
        self.stored.offsets.get(&id).or(self.initial.get(&id)).copied()
    }

    /// Whether it still stands at the number in `k_initial_offset`, unread, while the table has others that do not.
    fn is_latecomer(&self, id: i32) -> bool {
        let is_unread = |id: i32| {
            self.wanted(id).map(InitialOffset::Number).as_ref() == Some(&self.table.options.reading.initial_offset)
                && self.stored.lineage(id, self.topic).is_none()
        };
        is_unread(id) && !self.stored.offsets.keys().all(|other| is_unread(*other))
    }

    fn add(&mut self, id: i32, bounds: Bounds, starts: &mut Starts) -> Result<()> {
        let (name, wanted) = (self.table.topic()?, self.wanted(id).unwrap_or(bounds.start));
        let lineage = self.stored.lineage(id, self.topic).filter(|_| wanted >= bounds.start);
        if let Some(lineage) = lineage {
            self.checker.check_stored(id, bounds, lineage)?;
        }
        if wanted < bounds.start {
            move_up(self.table, id, wanted..bounds.start)?;
        }
        // An offset within an open Kafka transaction is beyond `end` but not beyond the log.
        if wanted > bounds.end
            && let last = self.kafka.offsets(&[id], Position::UncommittedEnd)?[&id]
            && wanted > last
        {
            return self.leave_out(id, wanted, last);
        }
        if wanted > bounds.start && self.is_latecomer(id) {
            boundary::notice_of_skip(format!(
                "partition {id} of topic \"{name}\" is new, and \"k_initial_offset\" skips its offsets below {wanted}"
            ));
        }
        let from = wanted.max(bounds.start);
        starts.partitions.push(Partition { id, backlog: from..bounds.end.max(from), turn: self.stored.turn(id) });
        if let Some(epoch) = bounds.leader_epoch {
            let mut lineage = lineage.cloned().unwrap_or_else(|| Lineage::starting_at(from, epoch));
            lineage.checked_under = Some(epoch);
            starts.lineages.insert(id, lineage);
        }
        Ok(())
    }

    /// The partition's log ends at `last`, before the offset that is wanted.
    fn leave_out(&self, id: i32, wanted: i64, last: i64) -> Result<()> {
        let name = self.table.topic()?;
        if self.is_latecomer(id) {
            boundary::notice(format!(
                "partition {id} of topic \"{name}\" is new and ends at {last}; \"k_initial_offset\" skips its offsets \
                 below {wanted}, so it is not read yet"
            ));
            return Ok(());
        }
        let text = format!("offset {wanted} of partition {id} is beyond the end of topic \"{name}\", which is {last}");
        let table = self.table.argument();
        Err(Error::new(State::PREREQUISITE, text).hint(if self.stored.offsets.contains_key(&id) {
            format!("Call kadb.offsets_to_earliest({table}) or kadb.offsets_to_latest({table}).")
        } else {
            format!(
                "Change \"k_initial_offset\", or call kadb.seek({table}, 'earliest') or kadb.seek({table}, 'latest')."
            )
        }))
    }
}

fn below_start(table: &Table, partition: i32, lost: &Range<i64>) -> Result<String> {
    let (wanted, start, topic) = (lost.start, lost.end, table.topic()?);
    Ok(format!("offset {wanted} of partition {partition} is below the start of topic \"{topic}\", which is {start}"))
}

/// Fails unless the table may go on after offsets that retention has deleted before it read them.
pub fn check_move_up(table: &Table, partition: i32, lost: &Range<i64>) -> Result<()> {
    if !table.has_offsets() || table.options.reading.automatic_offsets {
        return Ok(());
    }
    Err(Error::new(State::PREREQUISITE, below_start(table, partition, lost)?).hint(format!(
        "The messages in between were deleted. Call kadb.offsets_to_earliest({}), or set k_automatic_offsets 'true'.",
        table.argument()
    )))
}

/// Checks that, and tells of it.
pub fn move_up(table: &Table, partition: i32, lost: Range<i64>) -> Result<()> {
    check_move_up(table, partition, &lost)?;
    boundary::notice_of_skip(format!("{}; reading goes on from there", below_start(table, partition, &lost)?));
    Ok(())
}
