//! A foreign table with its options, and the questions about its topic.

use std::collections::BTreeMap;

use kadb_kafka::{Bounds, Cluster, Position, Topic};

use crate::error::{Error, KafkaFailure, Result, State};
use crate::host::{self, Oid, catalog};
use crate::options::{self, Options, required};

pub type Offsets = BTreeMap<i32, i64>;

pub struct Table {
    pub oid: Oid,
    pub schema: String,
    pub name: String,
    pub owner: Oid,
    pub options: Options,
}

impl Table {
    /// With the mapping of `user`.
    pub fn open(oid: Oid, user: Oid) -> Result<Self> {
        let found = catalog::foreign_table(oid, user).filter(|found| found.server.is_ours).ok_or_else(|| {
            Error::new(State::WRONG_OBJECT, format!("OID {oid} is not a foreign table of kadb_fdw"))
                .hint("Pass the table as 'schema.table'::regclass.")
        })?;
        let options = options::of_table(&found.server, Some(&found.table))?;
        Ok(Self { oid, schema: found.schema, name: found.table.name, owner: found.table.owner, options })
    }

    pub fn qualified_name(&self) -> String {
        format!("{}.{}", catalog::quote_identifier(&self.schema), catalog::quote_identifier(&self.name))
    }

    /// The table as the argument of a `kadb` function, for hints.
    pub fn argument(&self) -> String {
        format!("{}::regclass", catalog::quote_literal(&self.qualified_name()))
    }

    pub fn topic(&self) -> Result<&str> {
        required("k_topic", self.options.reading.topic.as_deref())
    }

    pub fn source(&self) -> Result<String> {
        Ok(format!("{} at {}", self.topic()?, self.options.kafka.brokers().unwrap_or_default()))
    }

    pub fn has_offsets(&self) -> bool {
        self.options.reading.consume
    }

    fn reads(&self, partition: i32) -> bool {
        self.options.reading.partitions.as_ref().is_none_or(|chosen| chosen.contains(partition))
    }

    /// Those of the topic's partitions that the table reads.
    pub fn partitions(&self, topic: &Topic) -> Result<Vec<i32>> {
        let partitions: Vec<_> = topic.partitions.iter().copied().filter(|partition| self.reads(*partition)).collect();
        if partitions.is_empty() && self.options.reading.partitions.is_some() {
            return Err(Error::new(
                State::INVALID_VALUE,
                format!("topic \"{}\" has none of the partitions in \"k_partitions\"", self.topic()?),
            )
            .hint(format!("Its partitions are 0 to {}.", topic.partitions.last().unwrap_or(&0))));
        }
        Ok(partitions)
    }

    pub fn kafka_error(&self, error: kadb_kafka::Error) -> Error {
        KafkaFailure::new(self.topic().unwrap_or_default(), error).into()
    }

    pub fn kafka_settings(&self) -> Result<kadb_kafka::Settings> {
        options::kafka_settings(&self.options, self.topic()?)
    }

    pub fn kafka(&self) -> Result<Kafka> {
        Kafka::new(&self.options, self.topic()?)
    }
}

type Answer<T> = std::result::Result<T, KafkaFailure>;

/// A cluster, asked about one topic.
pub struct Kafka {
    cluster: Cluster,
    topic: String,
}

impl Kafka {
    pub fn new(options: &Options, topic: &str) -> Result<Self> {
        Ok(Self {
            cluster: Cluster::new(
                options::kafka_settings(options, topic)?,
                options.reading.latency,
                host::check_interrupts,
            ),
            topic: topic.to_owned(),
        })
    }

    pub fn ask<T>(&mut self, question: impl FnOnce(&mut Cluster) -> kadb_kafka::Result<T>) -> Answer<T> {
        question(&mut self.cluster).map_err(|error| KafkaFailure::new(&self.topic, error))
    }

    pub fn distrust_client(&mut self) {
        self.cluster.distrust_client();
    }

    pub fn describe(&mut self) -> Answer<Topic> {
        self.ask(Cluster::describe)
    }

    /// Has an entry for each of `partitions`.
    pub fn offsets(&mut self, partitions: &[i32], position: Position) -> Answer<Offsets> {
        self.ask(|cluster| cluster.offsets(partitions, position))
    }

    /// Has an entry for each of `partitions`.
    pub fn bounds(&mut self, partitions: &[i32]) -> Answer<BTreeMap<i32, Bounds>> {
        self.ask(|cluster| cluster.bounds(partitions))
    }
}
