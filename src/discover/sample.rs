//! A topic's newest messages.

use std::time::Instant;

use kadb_decode::infer::{Piece, Samples};
use kadb_decode::registry::{self, Part};
use kadb_kafka::{Event, Limits, Message, Parts, Reader, Stretch, Topic};

use crate::error::{Error, KafkaFailure, Result, State};
use crate::host;
use crate::options::{self, Options};
use crate::table::Kafka;

const MESSAGES: i64 = 200;
const PARTITIONS: usize = 10;
const BYTES: usize = 16 << 20;

struct Sampled {
    timestamp: Option<i64>,
    key: Option<Piece>,
    value: Option<Piece>,
    is_tombstone: bool,
}

impl Sampled {
    fn of(message: Message) -> Result<Self> {
        let piece = |bytes: Option<&[u8]>, part: Part| {
            let id_header = message.header(part.id_header()).map(<[u8]>::to_vec);
            bytes.filter(|bytes| !bytes.is_empty()).map(|bytes| Piece { bytes: bytes.to_vec(), id_header })
        };
        let is_binary = message.payload().is_some_and(|payload| !payload.starts_with(b"{"));
        if let Some(fault) =
            message.headers().find_map(|(name, _)| registry::foreign_header(name, Part::Value)).filter(|_| is_binary)
        {
            return Err(fault.into());
        }
        Ok(Self {
            timestamp: message.timestamp(),
            key: piece(message.key(), Part::Key),
            value: piece(message.payload(), Part::Value),
            is_tombstone: message.payload().is_none(),
        })
    }
}

pub fn sample(options: &Options, name: &str) -> Result<Samples> {
    let mut kafka = Kafka::new(options, name)?;
    let topic = kafka.describe()?;
    let logs = kafka.ask(|cluster| cluster.try_bounds(&topic.partitions))?;
    let filled = logs.iter().filter_map(|(id, log)| Some((*id, *log.as_ref().ok().filter(|log| log.end > log.start)?)));
    let filled: Vec<_> = filled.take(PARTITIONS).collect();
    if let (Some(Err(error)), true) = (logs.into_values().find(|log| log.is_err()), filled.is_empty()) {
        return Err(KafkaFailure::new(name, error).into());
    }
    let each = MESSAGES / filled.len().max(1) as i64;
    let mut found = Vec::new();
    // The newest offsets may hold only tombstones or aborted transactions.
    for reach in [each, i64::MAX] {
        let stretches = filled.iter().map(|(partition, log)| Stretch {
            partition: *partition,
            offsets: std::iter::once(log.start.max(log.end - reach)..log.end).collect(),
        });
        found = read(options, name, &topic, stretches.collect())?;
        if found.iter().any(|message| message.value.is_some()) {
            break;
        }
    }
    found.sort_by_key(|message| message.timestamp);
    let mut samples = Samples::default();
    for Sampled { key, value, is_tombstone, .. } in found {
        samples.keys.extend(key);
        samples.values.extend(value);
        samples.has_tombstones |= is_tombstone;
    }
    if samples.values.is_empty() {
        return Err(Error::new(State::PREREQUISITE, format!("topic \"{name}\" gave no messages to learn from"))
            .hint("Produce some first."));
    }
    Ok(samples)
}

fn read(options: &Options, name: &str, topic: &Topic, stretches: Vec<Stretch>) -> Result<Vec<Sampled>> {
    let (latency, failure) = (options.reading.latency, |error| KafkaFailure::new(name, error));
    let limits = Limits { batch: MESSAGES as u64, deadline: Instant::now(), patience: latency, latency };
    let settings = options::kafka_settings(options, name)?;
    let mut reader = Reader::new(settings, topic.clone(), stretches, limits, Parts::All, ()).map_err(failure)?;
    let (mut found, mut bytes) = (Vec::new(), 0);
    while bytes < BYTES {
        host::check_interrupts();
        match (reader.poll().map_err(failure)?, reader.message()) {
            (Event::Done, _) => break,
            (Event::Message, Some(message)) => {
                bytes += message.payload().unwrap_or_default().len() + message.key().unwrap_or_default().len();
                found.push(Sampled::of(message)?);
            }
            _ => {}
        }
    }
    Ok(found)
}
