//! A worker that loads the batches that the scheduler orders, as the owner of their pipelines.
//!
//! It ends after any error, which is the surest way to stay clean, and when the scheduler hangs up.

use std::ffi::CString;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::batch::Batch;
use super::definition::{Pipeline, commit_lock};
use super::job::Job;
use super::link::{self, Receiver};
use super::messages::{Answer, Greeting, Order, Progress, Watch, Welcome};
use super::session::Until;
use super::store;
use crate::error::{Error, Result, State};
use crate::host::lock::{Lock, Mode};
use crate::host::worker::{self, Login, Spec};
use crate::host::{Oid, Planning, boundary, catalog, process};
use crate::load::{self, Loaded};
use crate::own_tables;
use crate::table::Table;

static IS_LOADING: AtomicBool = AtomicBool::new(false);

/// Returns false if the server has no room for it. It calls the scheduler with `token`.
pub fn start(database: Oid, token: u32) -> bool {
    let argument = u64::from(database) << 32 | u64::from(token);
    Spec { name: "kadb_fdw loader", main: "kadb_loader", argument, restart_after: None }.start()
}

pub fn serve(argument: u64) -> Result<()> {
    let (database, token) = ((argument >> 32) as Oid, argument as u32);
    let greeting = Greeting::Loader { token, pid: std::process::id() };
    let Some((scheduler, mut receiver)) = link::call(database, &greeting, None) else { return Ok(()) };
    let Some(Welcome { role, role_name }) = receiver.receive() else { return Ok(()) };
    let scheduler = Arc::new(scheduler);
    let on_exit = scheduler.clone();
    worker::on_fatal_error(move |error| on_exit.send(&Answer::Failed(error.0.text)));
    process::exit_safely_with_threads();
    let name = CString::new(role_name).unwrap_or_default();
    worker::connect(Login::AsRole { database, role, name: &name }, c"kadb_fdw loader");

    let orders = listen(receiver)?;
    while let Some(order) = next(&orders) {
        let answer = carry_out(order, role);
        IS_LOADING.store(false, SeqCst);
        scheduler.send(&answer);
        if !matches!(answer, Answer::Committed(_)) {
            break;
        }
    }
    kadb_kafka::wait_for_commits();
    Ok(())
}

/// The scheduler hangs up during a batch in order to end it.
fn listen(mut receiver: Receiver) -> Result<mpsc::Receiver<Order>> {
    let (sender, orders) = mpsc::channel();
    kadb_kafka::spawn(move || {
        while let Some(order) = receiver.receive() {
            IS_LOADING.store(true, SeqCst);
            let _ = sender.send(order);
        }
        if IS_LOADING.load(SeqCst) {
            process::terminate_self();
        }
    })?;
    Ok(orders)
}

fn next(orders: &mpsc::Receiver<Order>) -> Option<Order> {
    const TICK: Duration = Duration::from_millis(200);
    let mut idle_ticks = 0;
    loop {
        worker::check_in();
        match orders.recv_timeout(TICK) {
            Err(RecvTimeoutError::Timeout) => idle_ticks += 1,
            received => return received.ok(),
        }
        if idle_ticks == 5 {
            worker::flush_statistics();
        }
    }
}

/// `None` if it has been changed since the order was given.
fn as_ordered(order: Order) -> Result<Option<Pipeline>> {
    Ok(store::by_id(order.id)?.filter(|pipeline| pipeline.revision == order.revision))
}

fn carry_out(order: Order, role: Oid) -> Answer {
    let (mut name, mut is_outdated) = (String::new(), false);
    let mut outdated = || {
        is_outdated = true;
        Error::new(State::SERIALIZATION, "the pipeline has been changed")
    };
    let result = worker::transaction(c"kadb_fdw: a pipeline's batch", || {
        // Else DROP EXTENSION and the batch could each hold a table that the other needs.
        Lock::of_extension().take(Mode::Shared);
        let pipeline = if own_tables::share_all() { as_ordered(order)? } else { None };
        let pipeline = pipeline.ok_or_else(&mut outdated)?;
        name.clone_from(&pipeline.name);
        worker::report_activity(&format!("kadb_fdw: a batch of pipeline {name}"));
        pipeline.arguments.session.apply(Until::Changed)?;
        let job = Job::new(&pipeline)?;
        let batch = Batch::load(&job, order.errand)?;
        reset_session(&pipeline, role)?;
        commit_lock(order.id).take(Mode::Shared);
        as_ordered(order)?.ok_or_else(&mut outdated)?;
        batch.record(&job)?;
        progress(&job, &batch.loaded)
    });
    match result {
        Ok(progress) => Answer::Committed(progress),
        Err(_) if is_outdated => Answer::Outdated,
        Err(error) => {
            let text = error.with_its_hint();
            boundary::log(&error.at(format_args!("pipeline \"{name}\"")));
            Answer::Failed(text)
        }
    }
}

/// What one pipeline's SQL has set must not reach the next.
fn reset_session(pipeline: &Pipeline, role: Oid) -> Result<()> {
    if catalog::current_user() != role {
        load::perform("SET SESSION AUTHORIZATION DEFAULT; RESET ROLE", Planning::Quickly)?;
    }
    if pipeline.arguments.sql.is_some() || pipeline.arguments.after_batch.is_some() {
        load::perform("RESET ALL", Planning::Quickly)?;
        // Deferred triggers are still to run.
        pipeline.arguments.session.apply(Until::Changed)?;
    }
    Ok(())
}

fn progress(job: &Job, loaded: &Loaded) -> Result<Progress> {
    let Some(scanned) = &loaded.scanned else {
        return Ok(Progress { offsets: Default::default(), has_advanced: false, is_drained: false, watch: None });
    };
    let mut cluster = Table::open(job.source.table.oid, scanned.user)?.kafka_settings()?;
    Ok(Progress {
        offsets: scanned.partitions.iter().map(|read| (read.partition, read.to)).collect(),
        has_advanced: scanned.has_advanced(),
        is_drained: scanned.partitions.iter().all(|read| read.drained),
        watch: Some(Watch { topic: std::mem::take(&mut cluster.topic), cluster, topic_id: scanned.topic.id.clone() }),
    })
}
