//! `kadb.status`. It changes nothing and takes no lock on offsets.
//!
//! The view calls `kadb.table_state` for each table that passes the query's conditions. On Greenplum
//! that may be in a process that cannot read tables. So what is stored comes as an argument, from one
//! call of `kadb.stored_state` in the session's own process.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use kadb_kafka::{ErrorKind, Topic};
use serde::{Deserialize, Serialize};

use super::lag::{self, Lag};
use crate::error::{KafkaFailure, Result};
use crate::host::datum::Datum;
use crate::host::function::{Call, Value};
use crate::host::spi::number;
use crate::host::{Oid, catalog, transaction};
use crate::offsets::{Stored, Texts};
use crate::table::{Kafka, Offsets, Table};
use crate::{options, own_tables};

#[derive(Default, Serialize, Deserialize)]
struct State {
    offsets: Texts,
    rejects: i64,
}

/// What the view shows of one table. An error leaves the later fields empty.
#[derive(Default, Serialize)]
struct Status {
    topic: Option<String>,
    offsets: Option<Offsets>,
    lag: Option<i64>,
    rejects: i64,
    error: Option<String>,
}

fn may_see(table: Oid) -> bool {
    catalog::is_foreign_table(table) && catalog::may_select(table)
}

fn states() -> Result<BTreeMap<Oid, State>> {
    let offsets = Stored::texts_of_all()?.into_iter();
    let mut states: BTreeMap<_, _> = offsets.map(|(table, offsets)| (table, State { offsets, rejects: 0 })).collect();
    for row in own_tables::run(|sql| sql.query("SELECT ftoid::oid, count(*) FROM kadb.reject_log GROUP BY 1", &[]))? {
        if let Some((table, rejects)) = number(&row[0]).zip(number(&row[1])) {
            states.entry(table).or_default().rejects = rejects;
        }
    }
    states.retain(|table, _| may_see(*table));
    Ok(states)
}

/// A line for each table: its OID, and its `State` as JSON.
pub fn stored_state(call: &Call) -> Result<Datum> {
    let line =
        |(table, state): (&Oid, &State)| format!("\n{table} {}", serde_json::to_string(state).unwrap_or_default());
    Ok(call.text_result(&states()?.iter().map(line).collect::<String>()))
}

/// A `Status` as JSON.
pub fn table_state(call: &Call) -> Result<Datum> {
    let (table, lines) = (call.oid(0), call.text(1));
    let line = lines.split_once(&format!("\n{table} ")).and_then(|(_, rest)| rest.lines().next());
    let state = line.and_then(|line| serde_json::from_str(line).ok()).unwrap_or_default();
    let status = if may_see(table) { Status::of(table, &state) } else { Status::default() };
    Ok(call.text_result(&serde_json::to_string(&status).unwrap_or_default()))
}

/// All tables at once, for the view of 0.11.0.
pub fn table_status(call: &Call) -> Result<()> {
    let tables =
        own_tables::run(|sql| sql.query("SELECT ftoid, schema_name, table_name FROM kadb.tables ORDER BY 2, 3", &[]))?;
    let (mut states, mut rows) = (states()?, call.rows()?);
    for row in tables {
        let Some(oid) = number(&row[0]).filter(|oid| may_see(*oid)) else { continue };
        let Status { topic, offsets, lag, rejects, error } = Status::of(oid, &states.remove(&oid).unwrap_or_default());
        let offsets = offsets.and_then(|offsets| serde_json::to_string(&offsets).ok());
        let [schema, name, topic, offsets, error] = [&row[1], &row[2], &topic, &offsets, &error].map(Value::text);
        rows.push(&[
            Value::Integer(oid.into()),
            schema,
            name,
            topic,
            offsets,
            Value::integer(lag),
            Value::Integer(rejects),
            error,
        ]);
    }
    Ok(())
}

impl Status {
    fn of(table: Oid, state: &State) -> Self {
        let mut status = Self { rejects: state.rejects, ..Self::default() };
        status.error = status.fill(table, state).err().map(|error| error.0.text);
        status
    }

    fn fill(&mut self, oid: Oid, state: &State) -> Result<()> {
        let table = Table::open(oid, catalog::current_user())?;
        self.topic = Some(table.topic()?.to_owned());
        let stored = if table.has_offsets() { Stored::of_texts(&state.offsets) } else { Stored::default() };
        self.offsets = table.has_offsets().then(|| stored.offsets.clone());
        let mut kafka = table.kafka()?;
        let topic = describe(&table, &mut kafka)?;
        stored.check_topic(&table, &topic)?;
        let lags = lag::measure(&table, &stored, &topic, &mut kafka)?;
        lag::tell_of_open_transactions(&table, &lags);
        if let Some(why) = lags.iter().find_map(|lag| lag.log.as_ref().err()) {
            return Err(table.kafka_error(why.clone()));
        }
        self.lag = lags.iter().filter_map(Lag::behind).reduce(i64::saturating_add);
        Ok(())
    }
}

/// A cluster that has failed.
struct Failure {
    cluster: kadb_kafka::Settings,
    error: kadb_kafka::Error,
    statement: i64,
    at: Instant,
}

/// A statement waits for a dead cluster only once, unless it runs for long.
fn describe(table: &Table, kafka: &mut Kafka) -> Result<Topic> {
    const REMEMBERED: Duration = Duration::from_secs(10);
    thread_local!(static FAILURES: RefCell<Vec<Failure>> = RefCell::default());

    let (cluster, statement) = (options::kafka_settings(&table.options, "")?, transaction::statement_start());
    let known = FAILURES.with_borrow_mut(|failures| {
        failures.retain(|failure| failure.statement == statement && failure.at.elapsed() < REMEMBERED);
        failures.iter().find(|failure| failure.cluster == cluster).map(|failure| failure.error.clone())
    });
    if let Some(error) = known {
        return Err(table.kafka_error(error));
    }
    let described = kafka.describe();
    if let Err(KafkaFailure { error, .. }) = &described
        && matches!(error.kind, ErrorKind::Unreachable | ErrorKind::Authentication)
    {
        let failure = Failure { cluster, error: error.clone(), statement, at: Instant::now() };
        FAILURES.with_borrow_mut(|failures| failures.push(failure));
    }
    Ok(described?)
}
