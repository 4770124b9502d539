//! The functions for monitoring. They change nothing and take no lock on offsets.

use std::collections::HashMap;

use kadb_kafka::ErrorKind;

use super::lag::{self, Lag};
use crate::error::{KafkaFailure, Result};
use crate::host::function::{Call, Value};
use crate::host::spi::number;
use crate::host::{Oid, catalog};
use crate::table::Table;
use crate::{last_scan, options, own_tables};

pub fn scan_report(call: &Call) -> Result<()> {
    let (mut rows, scan) = (call.rows()?, last_scan::get());
    for read in scan.partitions {
        let [messages, bytes, row_count, rejected] =
            [read.messages, read.bytes, read.rows, read.rejected].map(|count| count as i64);
        let numbers = [
            scan.table.into(),
            read.partition.into(),
            read.from,
            read.to,
            messages,
            bytes,
            row_count,
            rejected,
            read.drained.into(),
        ];
        rows.push(&numbers.map(Value::Integer));
    }
    Ok(())
}

/// What `kadb.status` shows of one table. An error leaves the later fields empty.
#[derive(Default)]
struct Status {
    topic: Option<String>,
    offsets: Option<String>,
    lag: Option<i64>,
}

/// A cluster that has failed. It is waited for only once.
struct Unreachable {
    cluster: kadb_kafka::Settings,
    error: kadb_kafka::Error,
}

impl Status {
    fn fill(&mut self, oid: Oid, unreachable: &mut Vec<Unreachable>) -> Result<()> {
        let table = Table::open(oid, catalog::current_user())?;
        let topic = self.topic.insert(table.topic()?.to_owned());
        let stored = lag::stored(&table)?;
        self.offsets = serde_json::to_string(&stored.offsets).ok().filter(|_| table.has_offsets());
        let cluster = options::kafka_settings(&table.options, "")?;
        if let Some(failed) = unreachable.iter().find(|failed| failed.cluster == cluster) {
            return Err(KafkaFailure::new(topic, failed.error.clone()).into());
        }
        let mut kafka = table.kafka()?;
        let described = kafka.describe();
        if let Err(KafkaFailure { error, .. }) = &described
            && error.kind == ErrorKind::Unreachable
        {
            unreachable.push(Unreachable { cluster, error: error.clone() });
        }
        let described = described?;
        stored.check_topic(&table, &described)?;
        let lags = lag::measure(&table, &stored, &described, &mut kafka)?;
        lag::tell_of_open_transactions(&table, &lags);
        if let Some(why) = lags.iter().find_map(|lag| lag.log.as_ref().err()) {
            return Err(table.kafka_error(why.clone()));
        }
        self.lag = lags.iter().filter_map(Lag::behind).reduce(i64::saturating_add);
        Ok(())
    }
}

pub fn table_status(call: &Call) -> Result<()> {
    let (tables, rejects) = own_tables::run(|sql| {
        let tables = sql.query("SELECT ftoid, schema_name, table_name FROM kadb.tables ORDER BY 2, 3", &[])?;
        Ok((tables, sql.query("SELECT ftoid::oid, count(*) FROM kadb.reject_log GROUP BY 1", &[])?))
    })?;
    let rejects: HashMap<Oid, i64> = rejects.iter().filter_map(|row| number(&row[0]).zip(number(&row[1]))).collect();
    let (mut rows, mut unreachable) = (call.rows()?, Vec::new());
    for row in tables {
        let Some(oid) =
            number(&row[0]).filter(|oid| catalog::foreign_table(*oid, 0).is_some() && catalog::may_select(*oid))
        else {
            continue;
        };
        let mut status = Status::default();
        let error = status.fill(oid, &mut unreachable).err().map(|error| error.0.text);
        let [schema, name, topic, offsets, error] = [&row[1], &row[2], &status.topic, &status.offsets, &error]
            .map(|text| text.as_deref().map_or(Value::Null, Value::Text));
        let rejects = Value::Integer(rejects.get(&oid).copied().unwrap_or(0));
        rows.push(&[
            Value::Integer(oid.into()),
            schema,
            name,
            topic,
            offsets,
            Value::integer(status.lag),
            rejects,
            error,
        ]);
    }
    Ok(())
}
