//! `kadb.topics`, `kadb.suggest_table`, `kadb.create_tables` and `IMPORT FOREIGN SCHEMA`.

use super::definition::{Definition, table_name};
use super::server::Server;
use crate::error::{Error, Result, State};
use crate::host::datum::Datum;
use crate::host::function::{Call, Value};
use crate::host::spi::Sql;
use crate::host::wrapper::Import;
use crate::host::{boundary, catalog};
use crate::table::Kafka;

pub fn topics(call: &Call) -> Result<()> {
    let (server, mut rows) = (Server::open(call.text(0))?, call.rows()?);
    for topic in server.topics()? {
        let messages = span_of_offsets(&server, &topic.name)?;
        rows.push(&[Value::Text(&topic.name), Value::Integer(topic.partitions as i64), Value::integer(messages)]);
    }
    Ok(())
}

/// `None` if a partition does not say.
fn span_of_offsets(server: &Server, topic: &str) -> Result<Option<i64>> {
    let mut kafka = Kafka::new(&server.options, topic)?;
    let logs = kafka.describe().and_then(|topic| kafka.ask(|cluster| cluster.try_bounds(&topic.partitions)));
    Ok(logs.ok().and_then(|logs| logs.into_values().map(|log| log.ok().map(|log| log.end - log.start)).sum()))
}

pub fn suggest_table(call: &Call) -> Result<Datum> {
    let (server, topic) = (Server::open(call.text(0))?, call.text(1));
    Ok(call.text_result(&Definition::new(&server, &topic)?.statement(None)))
}

/// `None` if the topic has its table already.
fn statement_for(server: &Server, topic: &str, schema: &str) -> Result<Option<String>> {
    let name = table_name(topic);
    let Some(existing) = catalog::relation(schema, &name) else {
        return Ok(Some(Definition::new(server, topic)?.complete()?.statement(Some(schema))));
    };
    let is_of_topic = catalog::foreign_table(existing, catalog::current_user()).is_some_and(|found| {
        found.server.server.name == server.name && found.table.options.contains(&("k_topic".into(), topic.into()))
    });
    if !is_of_topic {
        return Err(Error::new(
            State::DUPLICATE_TABLE,
            format!("relation \"{name}\" already exists, and is left alone"),
        )
        .hint("Choose another schema, or run what kadb.suggest_table() gives under another name."));
    }
    boundary::notice(format!("foreign table \"{name}\" already exists, and is left alone"));
    Ok(None)
}

/// The tables are created with the caller's rights.
pub fn create_tables(call: &Call) -> Result<()> {
    let (server, schema, mut rows) = (Server::open(call.text(0))?, call.text(2), call.rows()?);
    for topic in server.topics_like(&call.text(1))? {
        match statement_for(&server, &topic, &schema) {
            Ok(statement) => {
                if let Some(statement) = statement {
                    Sql::run_as(catalog::current_user(), |sql| sql.execute(&statement, &[]))?;
                }
                rows.push(&[Value::Text(&topic), Value::Text(&table_name(&topic)), Value::Null]);
            }
            Err(error) => rows.push(&[Value::Text(&topic), Value::Null, Value::Text(&error.with_its_hint())]),
        }
    }
    Ok(())
}

/// Kafka has no schemas, so the remote one's name is a pattern. A plain word that is no topic's name stands for all.
pub fn import(import: &Import) -> Result<Vec<String>> {
    let server = Server::open(import.server.clone())?;
    let mut topics = server.topics_like(&import.remote_schema)?;
    if topics.is_empty() && !import.remote_schema.contains('%') {
        topics = server.topics_like("%")?;
    }
    let (mut names, mut statements) = (Vec::new(), Vec::new());
    for topic in topics {
        let name = table_name(&topic);
        if !import.wants(&name) || names.contains(&name) {
            continue;
        }
        match statement_for(&server, &topic, &import.local_schema) {
            Ok(statement) => statements.extend(statement),
            Err(error) => boundary::warn(error.at(format_args!("topic \"{topic}\" gets no table"))),
        }
        names.push(name);
    }
    Ok(statements)
}
