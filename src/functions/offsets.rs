//! The functions that show, change and commit a table's offsets.

use kadb_kafka::{Position, Topic};

use super::access::{owned, readable, with_offsets};
use crate::error::Result;
use crate::host::function::{Call, Value};
use crate::host::spi::number;
use crate::host::{boundary, catalog};
use crate::offsets::{Change, Stored};
use crate::own_tables;
use crate::table::{Kafka, Offsets, Table};

#[derive(Clone, Copy)]
pub enum Target {
    Earliest,
    Latest,
    Committed,
    /// Milliseconds since 1970.
    Timestamp(i64),
}

impl Target {
    pub fn at_timestamp(call: &Call) -> Self {
        Self::Timestamp(call.bigint(1))
    }
}

fn return_offsets(call: &Call, offsets: impl IntoIterator<Item = (i32, i64)>) -> Result<()> {
    let mut rows = call.rows()?;
    for (partition, offset) in offsets {
        rows.push(&[call.oid(0).into(), partition.into(), offset].map(Value::Integer));
    }
    Ok(())
}

/// Takes the lock, then stores what `change` makes of the stored offsets and the topic.
fn update(
    call: &Call,
    change: impl FnOnce(&Table, &Stored, &Topic, &mut Kafka) -> Result<Vec<(i32, Option<i64>)>>,
) -> Result<()> {
    let table = owned(call)?;
    let (mut kafka, stored) = (table.kafka()?, Stored::lock(&table)?);
    let topic = kafka.describe()?;
    stored.apply(&Change::new(&table, &topic, change(&table, &stored, &topic, &mut kafka)?)?)
}

fn initial(table: &Table, topic: &Topic) -> Result<Offsets> {
    Ok(table
        .partitions(topic)?
        .into_iter()
        .map(|partition| (partition, table.options.reading.initial_offset))
        .collect())
}

pub fn load_partitions(call: &Call) -> Result<()> {
    let table = readable(call)?;
    return_offsets(call, initial(&table, &table.kafka()?.describe()?)?)
}

pub fn partitions_obtain(call: &Call) -> Result<()> {
    update(call, |table, stored, topic, _| {
        let new = initial(table, topic)?.into_iter().filter(|(partition, _)| !stored.offsets.contains_key(partition));
        Ok(new.map(|(partition, offset)| (partition, Some(offset))).collect())
    })
}

pub fn partitions_clean(call: &Call) -> Result<()> {
    update(call, |_, stored, topic, _| {
        Ok(stored
            .offsets
            .keys()
            .filter(|partition| topic.partitions.binary_search(partition).is_err())
            .map(|partition| (*partition, None))
            .collect())
    })
}

pub fn partitions_reset(call: &Call) -> Result<()> {
    update(call, |table, stored, topic, _| {
        let fresh = initial(table, topic)?.into_iter().map(|(partition, offset)| (partition, Some(offset)));
        Ok(stored.offsets.keys().map(|partition| (*partition, None)).chain(fresh).collect())
    })
}

fn left_unchanged(partition: i32, why: &str, stored: &Stored) {
    boundary::notice(format!(
        "partition {partition} {why}; its offset ({}) is left unchanged",
        stored.offsets[&partition]
    ));
}

/// The stored partitions that Kafka has.
fn existing(table: &Table, stored: &Stored, topic: &Topic) -> Vec<i32> {
    if stored.offsets.is_empty() {
        boundary::notice(format!(
            "kadb.offsets has no partitions of \"{}\" yet; call kadb.partitions_obtain({}) first",
            table.name,
            table.argument()
        ));
    }
    let (found, absent): (Vec<_>, Vec<_>) =
        stored.offsets.keys().partition(|partition| topic.partitions.binary_search(partition).is_ok());
    for partition in absent {
        left_unchanged(partition, "does not exist in Kafka", stored);
    }
    found
}

/// Leaves out the partitions for which Kafka has no such offset.
fn look_up(target: Target, table: &Table, stored: &Stored, topic: &Topic, kafka: &mut Kafka) -> Result<Offsets> {
    let partitions = existing(table, stored, topic);
    let (found, why) = match target {
        Target::Earliest => return Ok(kafka.offsets(&partitions, Position::Start)?),
        Target::Latest => return Ok(kafka.offsets(&partitions, Position::End)?),
        Target::Committed => {
            let group = table.options.kafka.consumer_group()?;
            (kafka.ask(|cluster| cluster.committed(group, &partitions))?, "has no committed offset")
        }
        Target::Timestamp(millis) => {
            // The ends are taken first, so that a message that arrives in between is not skipped.
            let [starts, ends] = kafka.bounds(&partitions)?;
            let resolve = |(partition, offset): (i32, i64)| match offset {
                0.. => Some((partition, offset)),
                _ => (starts[&partition] < ends[&partition]).then_some((partition, ends[&partition])),
            };
            (kafka.offsets(&partitions, Position::Time(millis))?.into_iter().filter_map(resolve).collect(), "is empty")
        }
    };
    for partition in partitions.into_iter().filter(|partition| !found.contains_key(partition)) {
        left_unchanged(partition, why, stored);
    }
    Ok(found)
}

/// The `load_offsets_*` functions.
pub fn show(call: &Call, target: Target) -> Result<()> {
    let table = with_offsets(readable(call)?)?;
    let (mut kafka, stored) = (table.kafka()?, Stored::read(&table)?);
    let mut offsets = stored.offsets.clone();
    offsets.extend(look_up(target, &table, &stored, &kafka.describe()?, &mut kafka)?);
    return_offsets(call, offsets)
}

/// The `offsets_to_*` functions.
pub fn set(call: &Call, target: Target) -> Result<()> {
    update(call, |table, stored, topic, kafka| {
        Ok(look_up(target, table, stored, topic, kafka)?
            .into_iter()
            .map(|(partition, offset)| (partition, Some(offset)))
            .collect())
    })
}

pub fn commit_offsets(call: &Call) -> Result<()> {
    let table = owned(call)?;
    let (group, mut kafka, stored) = (table.options.kafka.consumer_group()?, table.kafka()?, Stored::lock(&table)?);
    let topic = kafka.describe()?;
    stored.check_topic(&table, &topic)?;
    let offsets: Vec<_> = existing(&table, &stored, &topic)
        .into_iter()
        .map(|partition| (partition, stored.offsets[&partition].max(0)))
        .collect();
    Ok(kafka.ask(|cluster| cluster.commit(group, &offsets))?)
}

/// Moves restored offsets to the tables that now bear their names, as far as the user owns them.
pub fn restore_offsets(_: &Call) -> Result<()> {
    let statement = "SELECT t.ftoid FROM kadb.tables AS t
                     WHERE (t.schema_name, t.table_name) IN (SELECT schema_name, table_name FROM kadb.restored_offsets) ORDER BY 1";
    for oid in own_tables::run(|sql| sql.query(statement, &[]))?.iter().flatten().filter_map(number) {
        // A table with unusable options takes its offsets when it is first read.
        if let Some(table) = Table::open(oid, catalog::current_user())
            .ok()
            .filter(|table| catalog::acts_for(catalog::current_user(), table.owner))
        {
            Stored::lock(&table)?.apply(&Change::default())?;
        }
    }
    Ok(())
}
