//! A table's offsets, with what is known about them.

use std::collections::BTreeMap;

use kadb_kafka::{Lineage, Mark, Topic};

use super::arrays::joined;
use super::change::{Change, TopicIdentity};
use super::ledger;
use super::origin::Origin;
use super::rows::{RestoredLineage, RestoredOffset, Rows, Texts, moved_meanwhile};
use crate::error::{Error, Result, State};
use crate::host::lock::{Lock, Mode};
use crate::host::{Oid, boundary, transaction};
use crate::own_tables;
use crate::table::{Offsets, Table};

/// Its offsets and its origin include what a dump has restored and nothing has moved into place yet.
#[derive(Clone, Default)]
pub struct Stored {
    pub offsets: Offsets,
    origin: Option<Origin>,
    rows: Rows,
}

impl Stored {
    /// As the transaction's snapshot shows them.
    pub fn read(table: &Table) -> Result<Self> {
        own_tables::run(|sql| Rows::read(table, |statement, parameters| sql.query(statement, parameters))).map(Self::of)
    }

    /// For `of_texts`, which may run in a process that cannot read the extension's tables.
    pub fn texts_of_all() -> Result<BTreeMap<Oid, Texts>> {
        own_tables::run(Rows::texts_of_all)
    }

    /// Not to be changed.
    pub fn of_texts(texts: &Texts) -> Self {
        Self::of(Rows::of_texts(texts))
    }

    /// Waits for the table's other readers, and holds them off until the transaction ends.
    pub fn lock(table: &Table) -> Result<Self> {
        Lock::of_foreign_table(table.oid).take(Mode::Exclusive);
        ledger::store_again(table.oid)?;
        own_tables::run(|sql| {
            let latest = Rows::read(table, |statement, parameters| sql.query_latest(statement, parameters))?;
            if transaction::has_one_snapshot()
                && Rows::read(table, |statement, parameters| sql.query(statement, parameters))? != latest
            {
                return Err(moved_meanwhile());
            }
            Ok(Self::of(latest))
        })
    }

    fn of(rows: Rows) -> Self {
        let (mut offsets, mut origin) = (Offsets::new(), rows.origin.clone());
        for RestoredOffset { partition, offset, topic } in &rows.restored_offsets {
            let highest = offsets.entry(*partition).or_insert(*offset);
            *highest = *offset.max(highest);
            if let (Some(topic), None) = (topic, &rows.origin) {
                origin.get_or_insert_with(|| Origin::new(topic.clone())).offsets.insert(*partition, *highest);
            }
        }
        // Rows of kadb.offsets beat restored ones.
        offsets.extend(rows.offsets.clone());
        for RestoredLineage { partition, offset, lineage } in &rows.restored_lineages {
            if let (Some(origin), Some(lineage)) = (&mut origin, lineage)
                && origin.offsets.get(partition) == Some(offset)
            {
                origin.lineages.entry(*partition).or_insert_with(|| lineage.clone());
            }
        }
        Self { offsets, origin, rows }
    }

    /// The name of the one whose source the table is.
    pub fn pipeline(&self) -> Option<&str> {
        self.rows.pipeline.as_deref()
    }

    /// For a consumer group. Partitions that the topic lacks are left out.
    pub fn marks(&self, topic: &Topic) -> BTreeMap<i32, Mark> {
        let known = self.offsets.iter().filter(|(partition, _)| topic.partitions.binary_search(partition).is_ok());
        let mark = |id: i32, offset: i64| Mark {
            offset: offset.max(0),
            epoch: self.lineage(id, topic).and_then(Lineage::epoch),
        };
        known.map(|(partition, offset)| (*partition, mark(*partition, *offset))).collect()
    }

    /// Lower for a partition that has waited longer.
    pub fn turn(&self, partition: i32) -> i64 {
        self.origin.as_ref().and_then(|origin| origin.turns.get(&partition)).copied().unwrap_or(0)
    }

    /// `None` for an offset that no scan has seen since it was set.
    pub fn lineage(&self, partition: i32, topic: &Topic) -> Option<&Lineage> {
        let origin = self.origin.as_ref().filter(|origin| origin.topic.id == topic.id)?;
        origin.lineages.get(&partition).filter(|_| origin.describes(partition, &self.offsets))
    }

    /// The SQL with which a user sets the offset of a partition that has one.
    pub fn statement_to_set(&self, table: &Table, partition: i32, offset: i64) -> String {
        let first = if self.rows.offsets.contains_key(&partition) { "" } else { "SELECT kadb.restore_offsets(); " };
        format!(
            "{first}UPDATE kadb.offsets SET off = {offset} WHERE ftoid = {} AND prt = {partition}",
            table.argument()
        )
    }

    /// Offsets of one topic mean nothing in another, even where that has them too.
    pub fn check_topic(&self, table: &Table, topic: &Topic) -> Result<()> {
        let (Some(origin), topic) = (&self.origin, TopicIdentity::of(table, topic)?) else { return Ok(()) };
        let partitions = joined(origin.left_behind(&topic, &self.offsets).iter().take(20));
        if partitions.is_empty() {
            return Ok(());
        }
        let (then, now) = (&origin.topic.name, &topic.name);
        let why = if then == now {
            format!("topic \"{now}\" was re-created or is on another cluster")
        } else {
            format!("the table now reads topic \"{now}\" instead of \"{then}\"")
        };
        let text = format!("{why}, so the stored offsets of partitions {partitions} no longer apply");
        Err(Error::new(State::PREREQUISITE, text).hint(format!(
            "To start over, call kadb.partitions_reset({}). kadb.offsets_to_earliest and its siblings, or an UPDATE \
             of kadb.offsets, also set them anew; kadb.partitions_clean drops those of partitions that are gone.",
            table.argument()
        )))
    }

    /// Needs the lock. A user's plain UPDATE does not take it, so a row that no longer holds the
    /// offset that was read fails the statement.
    pub fn apply(&self, change: &Change) -> Result<()> {
        let offsets = change.applied_to(&self.offsets);
        let mut origin = Origin::after(self.origin.as_ref(), &self.offsets, change);
        if let Some(origin) = origin.as_mut().filter(|_| !self.rows.keeps_lineages) {
            origin.lineages.clear();
        }
        if offsets == self.rows.offsets && origin == self.rows.origin && !self.rows.has_restored() {
            return Ok(());
        }
        // Greenplum's segments keep to the snapshot of REPEATABLE READ, so only now does it show
        // that another transaction has added the rows.
        boundary::replacing(State::DUPLICATE, moved_meanwhile, || {
            own_tables::run(|sql| self.rows.write(sql, &offsets, origin.as_ref()))
        })
    }
}
