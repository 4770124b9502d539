//! `kadb.suggest_table`: a table definition from a topic's newest messages.

use std::time::Instant;

use kadb_decode::infer::{self, Column};
use kadb_decode::registry::NoRegistry;
use kadb_kafka::{Event, Limits, Parts, Reader, Stretch};

use crate::error::{Error, KafkaFailure, Result, State};
use crate::host::catalog::{self, quote_identifier, quote_literal};
use crate::host::datum::Datum;
use crate::host::function::Call;
use crate::host::spi::oid_literal;
use crate::host::{self, boundary};
use crate::options::{self, Options, values};
use crate::own_tables;
use crate::table::Kafka;

const SAMPLE_MESSAGES: u64 = 200;
const SAMPLE_BYTES: usize = 16 << 20;
const NAME_BYTES: usize = 63;
const SYSTEM_COLUMNS: [&str; 8] = ["tableoid", "xmin", "xmax", "cmin", "cmax", "ctid", "oid", "gp_segment_id"];

pub fn suggest_table(call: &Call) -> Result<Datum> {
    let (name, topic, user) = (call.text(0), call.text(1), catalog::current_user());
    let server = catalog::server(&name, user).filter(|server| server.is_ours).ok_or_else(|| {
        Error::new(State::UNDEFINED_OBJECT, format!("\"{name}\" is not a server of kadb_fdw"))
            .hint("Create it with CREATE SERVER.")
    })?;
    let may_use = format!("SELECT 1 WHERE has_server_privilege({}, $1, 'USAGE')", oid_literal(user));
    if own_tables::run(|sql| sql.execute(&may_use, &[&name]))? == 0 {
        return Err(Error::new(State::PRIVILEGE, format!("permission denied for foreign server \"{name}\""))
            .hint("This function needs USAGE on it."));
    }
    values::topic(&topic).map_err(|why| Error::new(State::INVALID_VALUE, format!("invalid topic: {why}")))?;
    let options = options::of_table(&server, None)?;
    let payloads = sample(&options, &topic)?;
    let mut registry = options::registry(&options, &topic)?.unwrap_or_else(|| Box::new(NoRegistry));
    let mut suggestion = infer::suggest(&payloads, &mut *registry)?;
    if suggestion.options[0].1 == "binary" {
        boundary::notice(
            "the messages are neither UTF-8 text nor self-describing; see \"encoding\", \"avro_framing\" and \"protobuf_schema\"",
        );
    }
    let table = shortened(&topic, "");
    suggestion.options.insert(0, ("k_topic", topic.clone()));
    if options.kafka.consumer_group().is_err() {
        suggestion.options.push(("k_consumer_group", format!("kadb_{topic}")));
    }
    if options.reading.batch.is_none() {
        suggestion.options.push(("k_seg_batch", "100000".into()));
    }
    if options.reading.timeout.is_none() {
        suggestion.options.push(("k_timeout_ms", "1000".into()));
    }
    let options: Vec<_> =
        suggestion.options.iter().map(|(name, value)| format!("    {name} {}", literal(value))).collect();
    let (table, server) = (quote_identifier(&table), quote_identifier(&name));
    let (columns, options) = (columns(&suggestion.columns).join(",\n"), options.join(",\n"));
    Ok(call
        .text_result(&format!("CREATE FOREIGN TABLE {table} (\n{columns}\n) SERVER {server} OPTIONS (\n{options}\n);")))
}

fn literal(value: &str) -> String {
    if value == "\t" { "E'\\t'".into() } else { quote_literal(value) }
}

/// The newest payloads that are not empty, oldest first.
fn sample(options: &Options, name: &str) -> Result<Vec<Vec<u8>>> {
    let mut kafka = Kafka::new(options, name)?;
    let topic = kafka.describe()?;
    let logs = kafka.bounds(&topic.partitions)?;
    let filled = logs.iter().filter(|(_, log)| log.end > log.start).take(10);
    let each = SAMPLE_MESSAGES as i64 / filled.clone().count().max(1) as i64;
    let stretches = filled.map(|(partition, log)| Stretch {
        partition: *partition,
        offsets: std::iter::once(log.start.max(log.end - each)..log.end).collect(),
    });
    let limits = Limits {
        batch: SAMPLE_MESSAGES,
        deadline: Instant::now(),
        patience: options.reading.latency,
        latency: options.reading.latency,
    };
    let mut reader = Reader::new(
        options::kafka_settings(options, name)?,
        topic,
        stretches.collect(),
        limits,
        Parts::WithoutHeaders,
        (),
    )
    .map_err(|error| KafkaFailure::new(name, error))?;
    let (mut found, mut bytes) = (Vec::new(), 0);
    while bytes < SAMPLE_BYTES {
        host::check_interrupts();
        match (reader.poll().map_err(|error| KafkaFailure::new(name, error))?, reader.message()) {
            (Event::Done, _) => break,
            (Event::Message, Some(message)) => {
                found.extend(
                    message
                        .payload()
                        .filter(|payload| !payload.is_empty())
                        .map(|payload| (message.timestamp(), payload.to_vec())),
                );
                bytes += message.payload().map_or(0, <[u8]>::len);
            }
            _ => {}
        }
    }
    if found.is_empty() {
        return Err(Error::new(State::PREREQUISITE, format!("topic \"{name}\" gave no messages to learn from"))
            .hint("Produce some first."));
    }
    found.sort_by_key(|message| message.0);
    Ok(found.into_iter().map(|message| message.1).collect())
}

/// A name that the server does not cut.
fn shortened(name: &str, suffix: &str) -> String {
    let mut name: String = name.chars().take(NAME_BYTES).collect();
    while catalog::name_bytes(&name) + suffix.len() > NAME_BYTES {
        name.pop();
    }
    name + suffix
}

/// A column whose name had to change names its field.
fn columns(columns: &[Column]) -> Vec<String> {
    let mut taken: Vec<_> = SYSTEM_COLUMNS.into_iter().chain([""]).map(String::from).collect();
    let define = |column: &Column| {
        let mut candidates = (1..)
            .map(|number| shortened(&column.name, &if number == 1 { String::new() } else { format!("_{number}") }));
        let name = candidates.find(|name| !taken.contains(name)).unwrap_or_default();
        let field = column.field.as_ref().filter(|field| name != column.name || *field == "$");
        let options = field.map(|field| format!(" OPTIONS (field {})", quote_literal(field))).unwrap_or_default();
        let definition = format!("    {} {}{options}", quote_identifier(&name), column.sql_type);
        taken.push(name);
        definition
    };
    columns.iter().map(define).collect()
}
