//! What this transaction writes to Kafka, and how that commits.
//!
//! Kafka cannot take part in a two-phase commit, as no other process can resume its transactions.
//! So it commits first: a crash in between can double messages, but never lose them.
//!
//! On Greenplum the coordinator has all segments flush, and only then commit. A segment's own
//! commit proves nothing, and would not let one segment's failure hold back the others.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::ops::RangeInclusive;
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use kadb_kafka::{Beginning, Destination, Producer, Purpose, Record, Settings, Topic};

use crate::error::{Error, KafkaFailure, Result, State};
use crate::host::datum::Datum;
use crate::host::function::Call;
use crate::host::transaction::{self, Follower, Level, Outcome};
use crate::host::{self, Role};
use crate::own_tables;
use crate::table::Table;

/// Within the data directory. Backups leave it out.
const ID_DIRECTORY: &str = "pg_stat_tmp";

/// How long a COMMIT waits, once all is safe, so that the next statement can read what it wrote.
const VISIBILITY_PATIENCE: Duration = Duration::from_millis(500);

/// `None` once it has committed or given up.
type Shared = Rc<RefCell<Option<Producer>>>;

#[derive(Default)]
struct Writes {
    /// One for each cluster and login, with a topic to name in errors.
    producers: Vec<(String, Shared)>,
    /// The topics as this transaction first saw them.
    topics: Vec<(Settings, Topic)>,
    /// The lowest and the highest savepoint in which something was written. Greenplum's coordinator counts every INSERT.
    levels: Option<RangeInclusive<Level>>,
    /// A rollback to a savepoint has undone some of it, which Kafka cannot do.
    is_spoiled: bool,
    /// From Kafka's commit on, also those of the segments.
    beginnings: Vec<Beginning>,
}

/// `work` must not call the server, whose callbacks come back here.
fn with_writes<T>(work: impl FnOnce(&mut Writes) -> T) -> T {
    // Never dropped: the process's exit must not wait for brokers.
    thread_local!(static WRITES: ManuallyDrop<RefCell<Writes>> = ManuallyDrop::default());
    WRITES.with(|writes| work(&mut writes.borrow_mut()))
}

/// Whether a rollback to a savepoint past another INSERT would now fail the transaction.
pub fn has_written() -> bool {
    with_writes(|writes| writes.levels.is_some())
}

fn check_unspoiled() -> Result<()> {
    if !with_writes(|writes| writes.is_spoiled) {
        return Ok(());
    }
    Err(Error::new(
        State::TRANSACTION_STATE,
        "a rollback to a savepoint has undone only some of what this transaction wrote to Kafka",
    )
    .hint("Kafka cannot do that, so none of it is published. Roll the transaction back, and run it again."))
}

fn note_writing() -> Result<()> {
    check_unspoiled()?;
    let level = transaction::level();
    with_writes(|writes| {
        let (lowest, highest) = writes.levels.take().map_or((level, level), RangeInclusive::into_inner);
        writes.levels = Some(lowest.min(level)..=highest.max(level));
    });
    Ok(())
}

/// Fails if the topic does not exist.
fn topic_of(table: &Table) -> Result<Topic> {
    let settings = table.kafka_settings()?;
    if let Some(known) = with_writes(|writes| writes.topics.iter().find(|(known, _)| *known == settings).cloned()) {
        return Ok(known.1);
    }
    let topic = table.kafka()?.describe()?;
    with_writes(|writes| writes.topics.push((settings, topic.clone())));
    Ok(topic)
}

/// For the process that starts an INSERT.
pub fn announce(table: &Table) -> Result<()> {
    topic_of(table)?;
    if host::role() == Role::Coordinator && table.options.writing.transactional {
        host::join_segments();
        note_writing()?;
    }
    Ok(())
}

/// A statement's way to its topic.
pub struct Line {
    producer: Shared,
    destination: Destination,
    topic: String,
    partitions: usize,
    is_transactional: bool,
}

/// For a process that has a row to write.
pub fn open(table: &Table) -> Result<Line> {
    let (topic, name, writing) = (topic_of(table)?, table.topic()?, &table.options.writing);
    let mut settings = Settings { topic: String::new(), purpose: Purpose::Writing, ..table.kafka_settings()? };
    if writing.transactional {
        note_writing()?;
        settings.purpose = Purpose::WritingInTransactions(writing.transactional_id_prefix.clone());
    }
    let has_settings =
        |shared: &&Shared| shared.borrow().as_ref().is_some_and(|producer| *producer.settings() == settings);
    let known = with_writes(|writes| writes.producers.iter().map(|(_, shared)| shared).find(has_settings).cloned());
    let producer = match known {
        Some(known) => known,
        None => {
            let new = Producer::begin(settings, (name, &topic), Path::new(ID_DIRECTORY), host::check_interrupts);
            let new = Rc::new(RefCell::new(Some(new.map_err(|error| table.kafka_error(error))?)));
            // Without a transaction, a producer lasts for its statement.
            if writing.transactional {
                with_writes(|writes| writes.producers.push((name.to_owned(), new.clone())));
            }
            new
        }
    };
    let destination = with_producer(&producer, name, |producer| producer.destination(name, &topic))?;
    Ok(Line {
        producer,
        destination,
        topic: name.to_owned(),
        partitions: topic.partitions.len(),
        is_transactional: writing.transactional,
    })
}

#[inline]
fn with_producer<T>(
    shared: &Shared,
    topic: &str,
    work: impl FnOnce(&mut Producer) -> kadb_kafka::Result<T>,
) -> Result<T> {
    match shared.borrow_mut().as_mut() {
        Some(producer) => Ok(work(producer).map_err(|error| KafkaFailure::new(topic, error))?),
        None => check_unspoiled().and(Err(Error::new(State::TRANSACTION_STATE, "the Kafka transaction has ended"))),
    }
}

fn commit(shared: &Shared, topic: &str) -> Result<()> {
    Ok(shared.take().map_or(Ok(()), Producer::commit).map_err(|error| KafkaFailure::new(topic, error))?)
}

impl Line {
    #[inline]
    pub fn send(&self, record: &Record) -> Result<()> {
        if let Some(partition) = record.partition.filter(|partition| *partition as usize >= self.partitions) {
            let text = format!("topic \"{}\" has no partition {partition}", self.topic);
            return Err(Error::new(State::INVALID_VALUE, text)
                .hint(format!("Its partitions are 0 to {}.", self.partitions.max(1) - 1)));
        }
        with_producer(&self.producer, &self.topic, |producer| producer.send(self.destination, record))
    }

    /// Without a transaction it always waits for the brokers.
    pub fn close(self, waits: bool) -> Result<()> {
        match (self.is_transactional, waits) {
            (true, true) => with_producer(&self.producer, &self.topic, |producer| producer.flush()),
            (true, false) => with_producer(&self.producer, &self.topic, |producer| producer.check()),
            (false, _) => commit(&self.producer, &self.topic),
        }
    }
}

fn producers() -> Vec<(String, Shared)> {
    with_writes(|writes| writes.producers.clone())
}

fn flush_all() -> Result<Vec<Beginning>> {
    check_unspoiled()?;
    let mut beginnings = Vec::new();
    for (topic, producer) in producers() {
        with_producer(&producer, &topic, |producer| producer.flush())?;
        beginnings.extend(with_producer(&producer, &topic, |producer| producer.beginnings())?);
    }
    Ok(beginnings)
}

/// Has all segments flush, and only then commit.
fn commit_on_segments() -> Result<Vec<Beginning>> {
    let answers = own_tables::run(|sql| sql.on_segments("kadb.flush_writes()"))?;
    own_tables::run(|sql| sql.call_on_segments("kadb.commit_writes()"))?;
    let texts = answers.into_iter().flatten().flatten();
    Ok(texts.flat_map(|text| serde_json::from_str::<Vec<_>>(&text).unwrap_or_default()).collect())
}

fn commit_all() -> Result<()> {
    for (topic, producer) in producers() {
        commit(&producer, &topic)
            .map_err(|error| error.at("it is not known whether Kafka has committed the messages"))?;
    }
    with_writes(|writes| (writes.producers, writes.levels) = (Vec::new(), None));
    Ok(())
}

/// `kadb.flush_writes()`.
pub fn flush_writes(call: &Call) -> Result<Datum> {
    Ok(call.text_result(&serde_json::to_string(&flush_all()?).unwrap_or_default()))
}

/// `kadb.commit_writes()`.
pub fn commit_writes(_: &Call) -> Result<()> {
    commit_all()
}

/// It must be the last that can fail a commit.
pub struct Outbox;

impl Follower for Outbox {
    fn before_commit(&self, intended: Outcome) -> Result<()> {
        check_unspoiled()?;
        if !has_written() {
            return Ok(());
        } else if host::role() == Role::Segment {
            return Err(Error::new(
                State::INTERNAL,
                "the coordinator has not committed what this segment wrote to Kafka",
            ));
        } else if intended == Outcome::Prepared {
            return Err(Error::new(State::NOT_SUPPORTED, "a transaction that has written to Kafka cannot be prepared"));
        }
        let mut beginnings = flush_all()?;
        if host::role() == Role::Coordinator {
            beginnings.extend(commit_on_segments()?);
        }
        commit_all()?;
        with_writes(|writes| writes.beginnings = beginnings);
        Ok(())
    }

    /// A producer that is dropped aborts its transaction.
    fn ended(&self, outcome: Outcome) {
        let Writes { producers, topics, beginnings, .. } = with_writes(std::mem::take);
        for (_, producer) in producers {
            drop(producer.try_borrow_mut().map(|mut producer| producer.take()));
        }
        if outcome == Outcome::Committed && !beginnings.is_empty() {
            let deadline = Instant::now() + VISIBILITY_PATIENCE;
            for (settings, _) in topics {
                kadb_kafka::wait_until_visible(settings, &beginnings, deadline);
            }
        }
    }

    fn savepoint_rolled_back(&self, level: Level) {
        let Some(levels) = with_writes(|writes| writes.levels.clone()).filter(|levels| *levels.end() >= level) else {
            return;
        };
        self.ended(Outcome::RolledBack);
        with_writes(|writes| writes.is_spoiled = *levels.start() < level);
    }
}
