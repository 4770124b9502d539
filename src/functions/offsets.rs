//! The functions that show, change and commit a table's offsets.

use std::collections::BTreeMap;

use kadb_kafka::{Lineage, Mark, Position, Topic};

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

/// A table, with its offsets and its topic as they are now.
struct Subject {
    table: Table,
    stored: Stored,
    topic: Topic,
    kafka: Kafka,
}

impl Subject {
    fn new(table: Table, get_offsets: fn(&Table) -> Result<Stored>) -> Result<Self> {
        let (mut kafka, stored) = (table.kafka()?, get_offsets(&table)?);
        Ok(Self { topic: kafka.describe()?, table, stored, kafka })
    }
}

fn return_offsets(call: &Call, offsets: impl IntoIterator<Item = (i32, i64)>) -> Result<()> {
    let mut rows = call.rows()?;
    for (partition, offset) in offsets {
        rows.push(&[call.oid(0).into(), partition.into(), offset].map(Value::Integer));
    }
    Ok(())
}

/// Takes the lock, then stores the change that `edit` makes from the stored offsets and the topic.
fn update(call: &Call, edit: impl FnOnce(&mut Subject, &mut Change) -> Result<()>) -> Result<()> {
    let mut subject = Subject::new(owned(call)?, Stored::lock)?;
    let mut change = Change::new(&subject.table, &subject.topic)?;
    edit(&mut subject, &mut change)?;
    subject.stored.apply(&change)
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
    update(call, |Subject { table, stored, topic, .. }, change| {
        for (partition, offset) in initial(table, topic)? {
            if !stored.offsets.contains_key(&partition) {
                change.set(partition, offset, None);
            }
        }
        Ok(())
    })
}

pub fn partitions_clean(call: &Call) -> Result<()> {
    update(call, |Subject { stored, topic, .. }, change| {
        for partition in stored.offsets.keys().filter(|partition| topic.partitions.binary_search(partition).is_err()) {
            change.delete(*partition);
        }
        Ok(())
    })
}

pub fn partitions_reset(call: &Call) -> Result<()> {
    update(call, |Subject { table, stored, topic, .. }, change| {
        for partition in stored.offsets.keys() {
            change.delete(*partition);
        }
        for (partition, offset) in initial(table, topic)? {
            change.set(partition, offset, None);
        }
        Ok(())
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

fn without_epochs(offsets: Offsets) -> BTreeMap<i32, Mark> {
    offsets.into_iter().map(|(partition, offset)| (partition, Mark { offset, epoch: None })).collect()
}

/// Leaves out the partitions for which Kafka has no such offset.
fn look_up(target: Target, Subject { table, stored, topic, kafka }: &mut Subject) -> Result<BTreeMap<i32, Mark>> {
    let partitions = existing(table, stored, topic);
    let (found, why) = match target {
        Target::Earliest => return Ok(without_epochs(kafka.offsets(&partitions, Position::Start)?)),
        Target::Latest => {
            let ends = kafka.bounds(&partitions)?.into_iter();
            return Ok(ends.map(|(id, log)| (id, Mark { offset: log.end, epoch: log.leader_epoch })).collect());
        }
        Target::Committed => {
            let group = table.options.kafka.consumer_group()?;
            (kafka.ask(|cluster| cluster.committed(group, &partitions))?, "has no committed offset")
        }
        Target::Timestamp(millis) => {
            // The ends are taken first, so that a message that arrives in between is not skipped.
            let logs = kafka.bounds(&partitions)?;
            let resolve = |(partition, offset): (i32, i64)| match (offset, logs[&partition]) {
                (0.., _) => Some((partition, offset)),
                (_, log) => (log.start < log.end).then_some((partition, log.end)),
            };
            let found = kafka.offsets(&partitions, Position::Time(millis))?;
            (without_epochs(found.into_iter().filter_map(resolve).collect()), "is empty")
        }
    };
    for partition in partitions.into_iter().filter(|partition| !found.contains_key(partition)) {
        left_unchanged(partition, why, stored);
    }
    Ok(found)
}

/// The `load_offsets_*` functions.
pub fn show(call: &Call, target: Target) -> Result<()> {
    let mut subject = Subject::new(with_offsets(readable(call)?)?, Stored::read)?;
    let mut offsets = subject.stored.offsets.clone();
    offsets.extend(look_up(target, &mut subject)?.into_iter().map(|(partition, mark)| (partition, mark.offset)));
    return_offsets(call, offsets)
}

/// The `offsets_to_*` functions.
pub fn set(call: &Call, target: Target) -> Result<()> {
    update(call, |subject, change| {
        for (partition, mark) in look_up(target, subject)? {
            change.set(partition, mark.offset, Lineage::of_mark(mark));
        }
        Ok(())
    })
}

pub fn commit_offsets(call: &Call) -> Result<()> {
    let table = owned(call)?;
    let group = table.options.kafka.consumer_group()?.to_owned();
    let Subject { table, stored, topic, mut kafka } = Subject::new(table, Stored::lock)?;
    stored.check_topic(&table, &topic)?;
    let mut marks = BTreeMap::new();
    for partition in existing(&table, &stored, &topic) {
        let epoch = stored.lineage(partition, &topic).and_then(Lineage::epoch);
        marks.insert(partition, Mark { offset: stored.offsets[&partition].max(0), epoch });
    }
    Ok(kafka.ask(|cluster| cluster.commit(&group, &marks))?)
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
