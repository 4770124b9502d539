//! A foreign table with its options, and the questions about its topic.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use kadb_kafka::{Cluster, Position, Topic};

use crate::error::{Error, Result, State};
use crate::host::{self, Oid, catalog};
use crate::options::{Options, required, values};

pub type Offsets = BTreeMap<i32, i64>;

pub struct Table {
    pub oid: Oid,
    pub schema: String,
    pub name: String,
    pub owner: Oid,
    pub options: Options,
    /// `k_partitions`.
    chosen: Option<Vec<RangeInclusive<i32>>>,
}

impl Table {
    /// With the mapping of `user`.
    pub fn open(oid: Oid, user: Oid) -> Result<Self> {
        let found = catalog::foreign_table(oid, user).filter(|found| found.server.is_ours).ok_or_else(|| {
            Error::new(State::WRONG_OBJECT, format!("OID {oid} is not a foreign table of kadb_fdw"))
                .hint("Pass the table as 'schema.table'::regclass.")
        })?;
        let options = Options::of_table(&found.server, Some(&found.table))?;
        let chosen = options.parsed("k_partitions", values::partitions);
        Ok(Self { oid, schema: found.schema, name: found.table.name, owner: found.table.owner, options, chosen })
    }

    /// The table as the argument of a `kadb` function, for hints.
    pub fn argument(&self) -> String {
        let name = format!("{}.{}", catalog::quote_identifier(&self.schema), catalog::quote_identifier(&self.name));
        format!("{}::regclass", catalog::quote_literal(&name))
    }

    pub fn topic(&self) -> Result<&str> {
        required("k_topic", self.options.text("k_topic"))
    }

    pub fn source(&self) -> Result<String> {
        let brokers = self.options.text("bootstrap.servers").or(self.options.text("k_brokers"));
        Ok(format!("{} at {}", self.topic()?, brokers.unwrap_or_default()))
    }

    pub fn has_offsets(&self) -> bool {
        self.options.boolean("k_consume").unwrap_or(true)
    }

    pub fn initial_offset(&self) -> i64 {
        self.options.integer("k_initial_offset").unwrap_or(0)
    }

    pub fn has_automatic_offsets(&self) -> bool {
        self.options.boolean("k_automatic_offsets").unwrap_or(true)
    }

    pub fn batch(&self) -> Result<u64> {
        required("k_seg_batch", self.options.integer("k_seg_batch")).map(|batch| batch as u64)
    }

    pub fn reads(&self, partition: i32) -> bool {
        self.chosen.as_ref().is_none_or(|ranges| ranges.iter().any(|range| range.contains(&partition)))
    }

    /// Those of the topic's partitions that the table reads.
    pub fn partitions(&self, topic: &Topic) -> Result<Vec<i32>> {
        let partitions: Vec<_> = topic.partitions.iter().copied().filter(|partition| self.reads(*partition)).collect();
        if partitions.is_empty() && self.chosen.is_some() {
            return Err(Error::new(
                State::INVALID_VALUE,
                format!("topic \"{}\" has none of the partitions in \"k_partitions\"", self.topic()?),
            )
            .hint(format!("Its partitions are 0 to {}.", topic.partitions.last().unwrap_or(&0))));
        }
        Ok(partitions)
    }

    pub fn kafka_error(&self, error: kadb_kafka::Error) -> Error {
        Error::from_kafka(error, self.topic().unwrap_or_default())
    }

    pub fn kafka(&self) -> Result<Kafka> {
        Kafka::new(&self.options, self.topic()?)
    }
}

/// A cluster, asked about one topic.
pub struct Kafka {
    cluster: Cluster,
    topic: String,
}

impl Kafka {
    pub fn new(options: &Options, topic: &str) -> Result<Self> {
        Ok(Self {
            cluster: Cluster::new(options.kafka(topic)?, options.latency(), host::check_interrupts),
            topic: topic.to_owned(),
        })
    }

    pub fn ask<T>(&mut self, question: impl FnOnce(&mut Cluster) -> kadb_kafka::Result<T>) -> Result<T> {
        question(&mut self.cluster).map_err(|error| Error::from_kafka(error, &self.topic))
    }

    pub fn describe(&mut self) -> Result<Topic> {
        self.ask(Cluster::describe)
    }

    /// Has an entry for each of `partitions`.
    pub fn offsets(&mut self, partitions: &[i32], position: Position) -> Result<Offsets> {
        self.ask(|cluster| cluster.offsets(partitions, [position])).map(|[offsets]| offsets)
    }

    /// The starts and the ends of `partitions`.
    pub fn bounds(&mut self, partitions: &[i32]) -> Result<[Offsets; 2]> {
        self.ask(|cluster| cluster.offsets(partitions, [Position::Start, Position::End]))
    }
}
