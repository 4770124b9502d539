//! The functions that show, change and commit a table's offsets.

use kadb_kafka::{Lineage, Position, Topic};

use super::access::{owned, readable, with_offsets};
use crate::error::Result;
use crate::host::function::{Call, Value};
use crate::host::spi::number;
use crate::host::{boundary, catalog};
use crate::offsets::places::{self, Marks};
use crate::offsets::{Change, Stored};
use crate::options::values::Place;
use crate::own_tables;
use crate::table::{Kafka, Offsets, Table};

pub enum Target {
    Place(Place),
    /// Milliseconds since 1970.
    Timestamp(i64),
}

impl Target {
    pub const EARLIEST: Self = Self::Place(Place::Earliest);
    pub const LATEST: Self = Self::Place(Place::Latest);
    pub const COMMITTED: Self = Self::Place(Place::Committed);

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

/// For the partitions that `stored` lacks.
fn initial(table: &Table, stored: &Offsets, topic: &Topic, kafka: &mut Kafka) -> Result<Offsets> {
    let mut partitions = table.partitions(topic)?;
    let mut offsets = places::initial(table, stored, kafka, &partitions)?;
    partitions.retain(|partition| !stored.contains_key(partition) && !offsets.contains_key(partition));
    offsets.extend(kafka.offsets(&partitions, Position::Start)?);
    Ok(offsets)
}

pub fn load_partitions(call: &Call) -> Result<()> {
    let table = readable(call)?;
    let mut kafka = table.kafka()?;
    return_offsets(call, initial(&table, &Offsets::new(), &kafka.describe()?, &mut kafka)?)
}

pub fn partitions_obtain(call: &Call) -> Result<()> {
    update(call, |Subject { table, stored, topic, kafka }, change| {
        for (partition, offset) in initial(table, &stored.offsets, topic, kafka)? {
            change.set(partition, offset, None);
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
    update(call, |Subject { table, stored, topic, kafka }, change| {
        for partition in stored.offsets.keys() {
            change.delete(*partition);
        }
        for (partition, offset) in initial(table, &Offsets::new(), topic, kafka)? {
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
            "kadb.offsets has no partitions of \"{0}\" yet, so nothing is done; use kadb.seek({1}, ...), or call \
             kadb.partitions_obtain({1}) first",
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
fn look_up(target: Target, Subject { table, stored, topic, kafka }: &mut Subject) -> Result<Marks> {
    let partitions = existing(table, stored, topic);
    let (found, why) = match target {
        Target::Place(place) => (places::locate(&place, table, kafka, &partitions)?, "has no committed offset"),
        Target::Timestamp(millis) => {
            let logs = kafka.bounds(&partitions)?;
            let filled: Vec<_> = logs.into_iter().filter(|(_, log)| log.start < log.end).map(|(id, _)| id).collect();
            (places::at_time(millis, kafka, &filled)?, "is empty")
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

/// Unlike `set`, it takes all partitions that the table reads. One for which nothing is committed keeps its offset.
pub fn seek(call: &Call) -> Result<()> {
    let (place, mut marks) = (Place::parse(&call.text(1)), Marks::new());
    update(call, |Subject { table, stored, topic, kafka }, change| {
        let is_of_this_topic = stored.check_topic(table, topic).is_ok();
        let (known, new): (Vec<_>, Vec<_>) =
            table.partitions(topic)?.into_iter().partition(|id| is_of_this_topic && stored.offsets.contains_key(id));
        marks = places::locate(&place, table, kafka, &known)?;
        for partition in known.into_iter().filter(|partition| !marks.contains_key(partition)) {
            left_unchanged(partition, "has no committed offset", stored);
        }
        marks.extend(places::locate_or_start(&place, table, kafka, &new)?);
        // The offsets of another topic's partitions would keep the table from being read.
        for partition in stored.offsets.keys().filter(|_| !is_of_this_topic) {
            change.delete(*partition);
        }
        for (partition, mark) in &marks {
            change.set(*partition, mark.offset, Lineage::of_mark(*mark));
        }
        Ok(())
    })?;
    return_offsets(call, marks.into_iter().map(|(partition, mark)| (partition, mark.offset)))
}

pub fn commit_offsets(call: &Call) -> Result<()> {
    let table = owned(call)?;
    let group = table.options.kafka.consumer_group()?.to_owned();
    let Subject { table, stored, topic, mut kafka } = Subject::new(table, Stored::lock)?;
    stored.check_topic(&table, &topic)?;
    // For its notices.
    existing(&table, &stored, &topic);
    Ok(kafka.ask(|cluster| cluster.commit(&group, &stored.marks(&topic)))?)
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
