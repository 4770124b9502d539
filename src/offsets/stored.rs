//! A table's rows in `kadb.offsets`, and what is known about them in `kadb.origins`.

use std::collections::BTreeMap;
use std::fmt::Display;

use kadb_kafka::Topic;

use super::ledger;
use crate::error::{Error, Result, State};
use crate::host::spi::{Rows, Sql, number, oid_literal};
use crate::host::{Oid, boundary, transaction};
use crate::own_tables;
use crate::table::{Offsets, Table};

/// The topic that offsets were taken from. An offset that differs from the one noted here was
/// set by a user since, who then answers for it.
#[derive(Clone, Default, PartialEq)]
struct Origin {
    topic: String,
    topic_id: Option<String>,
    offsets: Offsets,
    /// When each partition last moved, counted in stores.
    turns: BTreeMap<i32, i64>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Stored {
    /// With those that wait in `kadb.restored_offsets`.
    pub offsets: Offsets,
    /// As `kadb.offsets` has them.
    rows: Offsets,
    origin: Option<Origin>,
    has_origin_row: bool,
    /// Schema and name, if restored offsets wait under them.
    restored: Option<[String; 2]>,
    table: Oid,
}

/// A change of offsets.
#[derive(Clone, Default)]
pub struct Change {
    /// New offsets, and `None` for rows to delete.
    pub offsets: BTreeMap<i32, Option<i64>>,
    /// The name and id of the topic that the new offsets belong to.
    pub topic: Option<(String, Option<String>)>,
}

impl Change {
    pub fn new(table: &Table, topic: &Topic, offsets: impl IntoIterator<Item = (i32, Option<i64>)>) -> Result<Self> {
        Ok(Self { offsets: offsets.into_iter().collect(), topic: Some((table.topic()?.to_owned(), topic.id.clone())) })
    }
}

fn moved_meanwhile() -> Error {
    Error::new(State::SERIALIZATION, "the table's offsets were changed by another statement in the meantime")
        .hint("Nothing was consumed. Run the transaction again.")
}

fn joined<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

/// An array that is indexed by partition, so that one statement needs no join.
fn array(values: &BTreeMap<i32, i64>) -> String {
    let Some(last) = values.keys().next_back().filter(|last| **last >= 0) else { return "'{}'::bigint[]".into() };
    let elements = (0..=*last).map(|partition| values.get(&partition).map_or("NULL".into(), i64::to_string));
    format!("'[0:{last}]={{{}}}'::bigint[]", joined(elements))
}

fn parse_array(text: &Option<String>) -> BTreeMap<i32, i64> {
    let elements = text.as_deref().and_then(|text| text.split_once('{')?.1.strip_suffix('}')).unwrap_or_default();
    elements.split(',').zip(0..).filter_map(|(element, partition)| Some((partition, element.parse().ok()?))).collect()
}

impl Stored {
    /// As the transaction's snapshot shows them.
    pub fn read(table: &Table) -> Result<Self> {
        own_tables::run(|sql| Self::query(table, |statement, parameters| sql.query(statement, parameters)))
    }

    /// Waits for the table's other readers, and holds them off until the transaction ends.
    pub fn lock(table: &Table) -> Result<Self> {
        transaction::lock_foreign_table_entry(table.oid);
        ledger::store_again(table.oid)?;
        own_tables::run(|sql| {
            let latest = Self::query(table, |statement, parameters| sql.query_latest(statement, parameters))?;
            if transaction::has_one_snapshot()
                && Self::query(table, |statement, parameters| sql.query(statement, parameters))? != latest
            {
                return Err(moved_meanwhile());
            }
            Ok(latest)
        })
    }

    fn query(table: &Table, run: impl Fn(&str, &[&str]) -> Result<Rows>) -> Result<Self> {
        let oid = oid_literal(table.oid);
        let statement = format!(
            "SELECT 'offset', prt, off, NULL::text, NULL::text, NULL::bigint[], NULL::bigint[] FROM kadb.offsets WHERE ftoid = {oid}
             UNION ALL SELECT 'origin', NULL, NULL, topic, topic_id, offsets, turns FROM kadb.origins WHERE ftoid = {oid}
             UNION ALL SELECT 'restored', prt, off, topic, topic_id, NULL, NULL FROM kadb.restored_offsets
                       WHERE schema_name = $1 AND table_name = $2"
        );
        let mut rows = run(&statement, &[&table.schema, &table.name])?;
        // Rows of kadb.offsets come first, as they beat restored ones.
        rows.sort();
        let mut stored = Self { table: table.oid, ..Self::default() };
        for row in rows {
            let [Some(kind), partition, offset, topic, topic_id, offsets, turns] = &row[..] else { continue };
            let origin = topic.clone().map(|topic| Origin {
                topic,
                topic_id: topic_id.clone(),
                offsets: parse_array(offsets),
                turns: parse_array(turns),
            });
            match (kind.as_str(), number(partition).zip(number(offset))) {
                ("offset", Some((partition, offset))) => _ = stored.rows.insert(partition, offset),
                ("origin", _) => (stored.origin, stored.has_origin_row) = (origin, true),
                (_, Some((partition, offset))) => {
                    stored.restored = Some([table.schema.clone(), table.name.clone()]);
                    let offset = *stored
                        .offsets
                        .entry(partition)
                        .and_modify(|known| *known = offset.max(*known))
                        .or_insert(offset);
                    if let Some(origin) = origin.filter(|_| !stored.has_origin_row) {
                        stored.origin.get_or_insert(origin).offsets.insert(partition, offset);
                    }
                }
                _ => {}
            }
        }
        stored.offsets.extend(stored.rows.clone());
        Ok(stored)
    }

    /// Lower for a partition that has waited longer.
    pub fn turn(&self, partition: i32) -> i64 {
        self.origin.as_ref().and_then(|origin| origin.turns.get(&partition)).copied().unwrap_or(0)
    }

    /// The origin, if it is not this topic, and the partitions whose offsets still come from it.
    fn foreign(&self, name: &str, id: Option<&String>) -> Option<(&Origin, Vec<i32>)> {
        let origin = self.origin.as_ref()?;
        let is_other = origin.topic != name || origin.topic_id.as_ref().zip(id).is_some_and(|(then, now)| then != now);
        let inherited = self
            .offsets
            .iter()
            .filter(|(partition, offset)| **offset > 0 && origin.offsets.get(partition) == Some(offset));
        is_other.then(|| (origin, inherited.map(|(partition, _)| *partition).collect()))
    }

    /// Offsets of one topic mean nothing in another, even where that has them too.
    pub fn check_topic(&self, table: &Table, topic: &Topic) -> Result<()> {
        let name = table.topic()?;
        let Some((origin, partitions)) = self.foreign(name, topic.id.as_ref()).filter(|foreign| !foreign.1.is_empty())
        else {
            return Ok(());
        };
        let why = if origin.topic == name {
            format!("topic \"{name}\" was re-created or is on another cluster")
        } else {
            format!("the table now reads topic \"{name}\" instead of \"{}\"", origin.topic)
        };
        Err(Error::new(
            State::PREREQUISITE,
            format!(
                "{why}, so the stored offsets of partitions {} no longer apply",
                joined(partitions.iter().take(20))
            ),
        )
        .hint(format!(
            "To start over, call kadb.partitions_reset({}). kadb.offsets_to_earliest and its siblings, or an UPDATE \
                 of kadb.offsets, also set them anew; kadb.partitions_clean drops those of partitions that are gone.",
            table.argument()
        )))
    }

    fn origin_after(&self, change: &Change, offsets: &Offsets) -> Option<Origin> {
        let Some((topic, topic_id)) = change.topic.clone() else { return self.origin.clone() };
        let is_untouched = |partition: &i32| !change.offsets.contains_key(partition);
        if let Some((old, _)) =
            self.foreign(&topic, topic_id.as_ref()).filter(|(_, inherited)| inherited.iter().any(is_untouched))
        {
            let mut origin = old.clone();
            origin.offsets.retain(|partition, _| is_untouched(partition));
            return Some(origin);
        }
        // Users may add rows for any number, and the arrays are as long as the highest.
        const PARTITIONS: std::ops::Range<i32> = 0..1 << 20;
        let offsets: Offsets = offsets.range(PARTITIONS).map(|(partition, offset)| (*partition, *offset)).collect();
        let next = self.origin.iter().flat_map(|origin| origin.turns.values()).max().unwrap_or(&0) + 1;
        let turn = |partition: &i32, offset: &i64| {
            if offset > self.offsets.get(partition).unwrap_or(&0) { next } else { self.turn(*partition) }
        };
        let turns = offsets.iter().map(|(partition, offset)| (*partition, turn(partition, offset))).collect();
        Some(Origin { topic, topic_id, offsets, turns })
    }

    /// Needs the lock. A user's plain UPDATE does not take it, so a row that no longer holds the
    /// offset that was read fails the statement.
    pub fn apply(&self, change: &Change) -> Result<()> {
        let mut after = self.offsets.clone();
        for (partition, offset) in &change.offsets {
            match offset {
                Some(offset) => after.insert(*partition, *offset),
                None => after.remove(partition),
            };
        }
        let origin = self.origin_after(change, &after);
        if after == self.rows && origin == self.origin && self.restored.is_none() {
            return Ok(());
        }
        let (mut old, mut new, mut added) = (Offsets::new(), Offsets::new(), Vec::new());
        let oid = oid_literal(self.table);
        for (partition, offset) in &after {
            match self.rows.get(partition) {
                Some(before) if before != offset => {
                    old.insert(*partition, *before);
                    new.insert(*partition, *offset);
                }
                Some(_) => {}
                None => added.push(format!("({oid},{partition},{offset})")),
            }
        }
        let deleted = joined(self.rows.keys().filter(|partition| !after.contains_key(partition)));
        let write = |sql: &Sql| {
            // The UPDATE comes first even with nothing to update. Without its deadlock detector
            // Greenplum locks the whole table for it, and two transactions that had both inserted
            // before would wait for each other.
            let update = format!(
                "UPDATE kadb.offsets SET off = ({})[prt] WHERE ftoid = {oid} AND off = ({})[prt]",
                array(&new),
                array(&old)
            );
            if sql.execute(&update, &[])? != new.len() as u64 {
                return Err(moved_meanwhile());
            }
            if !added.is_empty() {
                sql.execute(&format!("INSERT INTO kadb.offsets VALUES {}", added.join(",")), &[])?;
            }
            if !deleted.is_empty() {
                sql.execute(&format!("DELETE FROM kadb.offsets WHERE ftoid = {oid} AND prt IN ({deleted})"), &[])?;
            }
            if let Some([schema, name]) = &self.restored {
                sql.execute(
                    "DELETE FROM kadb.restored_offsets WHERE schema_name = $1 AND table_name = $2",
                    &[schema, name],
                )?;
            }
            let Some(origin) = &origin else { return Ok(()) };
            let values = format!("$1, nullif($2, ''), {}, {}", array(&origin.offsets), array(&origin.turns));
            let statement = if self.has_origin_row {
                format!("UPDATE kadb.origins SET (topic, topic_id, offsets, turns) = ({values}) WHERE ftoid = {oid}")
            } else {
                format!("INSERT INTO kadb.origins VALUES ({oid}, {values})")
            };
            sql.execute(&statement, &[&origin.topic, origin.topic_id.as_deref().unwrap_or_default()]).map(drop)
        };
        // Greenplum's segments keep to the snapshot of REPEATABLE READ, so only now does it show
        // that another transaction has added the rows.
        boundary::replacing(State::DUPLICATE, moved_meanwhile, || own_tables::run(write))
    }
}
