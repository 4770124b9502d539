//! The offsets that a place in the log comes to, and where a partition without a stored one starts.

use std::collections::BTreeMap;

use kadb_kafka::{Mark, Position};

use crate::error::{Error, Result, State};
use crate::host::boundary;
use crate::options::values::{InitialOffset, Place};
use crate::table::{Kafka, Offsets, Table};

pub type Marks = BTreeMap<i32, Mark>;

fn without_epochs(offsets: Offsets) -> Marks {
    offsets.into_iter().map(|(partition, offset)| (partition, Mark { offset, epoch: None })).collect()
}

/// Leaves out the partitions for which the consumer group has committed nothing.
pub fn locate(place: &Place, table: &Table, kafka: &mut Kafka, partitions: &[i32]) -> Result<Marks> {
    match place {
        Place::Earliest => Ok(without_epochs(kafka.offsets(partitions, Position::Start)?)),
        Place::Latest => {
            let logs = kafka.bounds(partitions)?.into_iter();
            Ok(logs.map(|(partition, log)| (partition, Mark { offset: log.end, epoch: log.leader_epoch })).collect())
        }
        Place::Committed => {
            let group = table.options.kafka.consumer_group()?;
            Ok(kafka.ask(|cluster| cluster.committed(group, partitions))?)
        }
        Place::Time(time) => match Place::millis(time) {
            Some(millis) => at_time(millis, kafka, partitions),
            None => Err(Error::new(State::INVALID_VALUE, format!("\"{time}\" is no place in a log"))
                .hint(format!("It must be {}.", Place::EXPECTED))),
        },
    }
}

/// The first message at or after the time, or else the end.
pub fn at_time(millis: i64, kafka: &mut Kafka, partitions: &[i32]) -> Result<Marks> {
    // The ends are taken first, so that a message that arrives in between is not skipped.
    let ends = kafka.offsets(partitions, Position::End)?;
    let found = kafka.offsets(partitions, Position::Time(millis))?.into_iter();
    Ok(without_epochs(found.map(|(id, offset)| (id, if offset < 0 { ends[&id] } else { offset })).collect()))
}

/// As `locate`, but a partition for which nothing is committed is read from its start.
pub fn locate_or_start(place: &Place, table: &Table, kafka: &mut Kafka, partitions: &[i32]) -> Result<Marks> {
    let mut marks = locate(place, table, kafka, partitions)?;
    let others: Vec<_> = partitions.iter().copied().filter(|partition| !marks.contains_key(partition)).collect();
    for partition in &others {
        boundary::notice(format!(
            "partition {partition} has no committed offset, so \"{}\" reads it from its start",
            table.name
        ));
    }
    marks.extend(locate(&Place::Earliest, table, kafka, &others)?);
    Ok(marks)
}

/// What `k_initial_offset` comes to for those of `partitions` that `stored` lacks. It leaves out
/// those that are to be read from their start.
pub fn initial(table: &Table, stored: &Offsets, kafka: &mut Kafka, partitions: &[i32]) -> Result<Offsets> {
    let new = partitions.iter().copied().filter(|partition| !stored.contains_key(partition));
    match &table.options.reading.initial_offset {
        InitialOffset::Number(offset) => Ok(new.map(|partition| (partition, *offset)).collect()),
        InitialOffset::Place(place) if stored.is_empty() && *place != Place::Earliest => {
            let marks = locate_or_start(place, table, kafka, partitions)?;
            Ok(marks.into_iter().map(|(partition, mark)| (partition, mark.offset)).collect())
        }
        InitialOffset::Place(_) => Ok(Offsets::new()),
    }
}
