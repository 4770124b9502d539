//! `kadb.create_pipeline` and its siblings.

use std::ffi::c_int;
use std::time::Duration;

use kadb_load::Request;

use super::batch::{Batch, Errand};
use super::definition::{Arguments, OnError, Pipeline, name_lock, now_in_micros};
use super::job::Job;
use super::session::{Session, Until};
use super::{changes, store, validation};
use crate::error::{Error, Result, State};
use crate::host::catalog;
use crate::host::function::Call;
use crate::host::lock::Mode;
use crate::load;

// The arguments of `create` and `alter`. Those of a load lie between `MODE` and `SQL`.
const SOURCE: c_int = 1;
const TARGET: c_int = 2;
const MODE: c_int = 3;
const SQL: c_int = 9;
const EVERY: c_int = 10;
const AFTER_BATCH: c_int = 11;
const ON_ERROR: c_int = 12;
const START: c_int = 13;

fn invalid(text: &str) -> Error {
    Error::new(State::INVALID_VALUE, text)
}

fn name(call: &Call) -> Result<String> {
    const LONGEST: usize = 255;
    let name = call.given(0, Call::text).filter(|name| (1..=LONGEST).contains(&name.chars().count()));
    name.ok_or_else(|| invalid("a pipeline's name has 1 to 255 characters"))
}

fn find(name: &str) -> Result<Pipeline> {
    match store::by_name(name)? {
        Some(pipeline) if pipeline.is_mine() => Ok(pipeline),
        Some(_) => Err(Error::new(State::PRIVILEGE, format!("must be owner of pipeline \"{name}\""))),
        None => Err(Error::new(State::UNDEFINED_OBJECT, format!("pipeline \"{name}\" does not exist"))
            .hint("The view kadb.pipelines lists yours.")),
    }
}

/// The pipeline of the first argument, which no other transaction can change until this one ends.
fn lock(call: &Call) -> Result<Pipeline> {
    let name = name(call)?;
    find(&name)?;
    name_lock(&name).take(Mode::Exclusive);
    find(&name)
}

fn save(mut pipeline: Pipeline) -> Result<()> {
    pipeline.revision = now_in_micros().max(pipeline.revision + 1);
    changes::note(pipeline.id);
    store::write(&pipeline)
}

/// NULL leaves an argument as it is, and an empty text takes it away.
fn read_arguments(call: &Call, arguments: &mut Arguments) -> Result<()> {
    const LONGEST_PAUSE: Duration = Duration::from_secs(366 * 86_400);
    let script = |index| call.given(index, Call::text).map(|text| Some(text).filter(|text| !text.trim().is_empty()));
    if let Some(sql) = script(SQL) {
        arguments.sql = sql;
    } else if call.given(TARGET, Call::text).is_some() {
        arguments.sql = None;
    }
    let base = if arguments.sql.is_some() { Request::default() } else { arguments.request.clone() };
    arguments.request = load::request(call, MODE, base)?;
    if let Some(every) = call.given(EVERY, Call::interval) {
        let every = every.filter(|every| *every <= LONGEST_PAUSE);
        arguments.every_ms = every.ok_or_else(|| invalid("every must lie between zero and a year"))?.as_millis() as u64;
    }
    if let Some(after_batch) = script(AFTER_BATCH) {
        arguments.after_batch = after_batch;
    }
    match call.given(ON_ERROR, Call::text).map(|text| text.to_ascii_lowercase()).as_deref() {
        Some("retry") => arguments.on_error = OnError::Retry,
        Some("reject") => arguments.on_error = OnError::Reject,
        Some(_) => return Err(invalid("on_error must be 'retry' or 'reject'")),
        None => {}
    }
    Ok(())
}

/// Changes the pipeline by the call's arguments, checks it and stores it.
fn define(call: &Call, mut pipeline: Pipeline) -> Result<()> {
    let had_sql_or_nothing = pipeline.arguments.sql.is_some() || pipeline.revision == 0;
    read_arguments(call, &mut pipeline.arguments)?;
    if let Some(source) = call.given(SOURCE, Call::oid) {
        validation::set_source(&mut pipeline, source)?;
    }
    match (call.given(TARGET, Call::text), &pipeline.arguments.sql) {
        (Some(target), None) => validation::set_target(&mut pipeline, &target)?,
        (None, Some(_)) if pipeline.arguments.request == Request::default() => pipeline.target = None,
        (_, Some(_)) => {
            return Err(invalid("a pipeline with sql takes no target, and none of the arguments of kadb.load")
                .hint("Its statements say what becomes of the rows of \"batch\"."));
        }
        (None, None) if had_sql_or_nothing => return Err(invalid("a pipeline needs a target or sql")),
        (None, None) => {}
    }
    pipeline.is_started = call.given(START, Call::boolean).unwrap_or(pipeline.is_started);
    validation::check(&pipeline)?;
    save(pipeline)
}

pub fn create(call: &Call) -> Result<()> {
    let name = name(call)?;
    call.given(SOURCE, Call::oid).ok_or_else(|| invalid("a pipeline needs a source"))?;
    name_lock(&name).take(Mode::Exclusive);
    if store::by_name(&name)?.is_some() {
        return Err(Error::new(State::DUPLICATE_OBJECT, format!("pipeline \"{name}\" already exists"))
            .hint("Change it with kadb.alter_pipeline(), or choose another name."));
    }
    let pipeline = Pipeline {
        id: now_in_micros(),
        name,
        revision: 0,
        is_started: true,
        owner: store::role(catalog::current_user())?,
        source: None,
        foreign_table: None,
        target: None,
        arguments: Arguments { every_ms: 1000, session: Session::current()?, ..Arguments::default() },
    };
    define(call, pipeline)
}

pub fn alter(call: &Call) -> Result<()> {
    define(call, lock(call)?)
}

/// It is not checked again: whatever is amiss shows in `kadb.pipelines`, and may pass.
pub fn start(call: &Call) -> Result<()> {
    let pipeline = lock(call)?;
    pipeline.check_whole()?;
    save(Pipeline { is_started: true, ..pipeline })
}

pub fn stop(call: &Call) -> Result<()> {
    save(Pipeline { is_started: false, ..lock(call)? })
}

pub fn drop(call: &Call) -> Result<()> {
    let id = lock(call)?.id;
    changes::note(id);
    store::delete(id)
}

pub fn run(call: &Call) -> Result<()> {
    let pipeline = find(&name(call)?)?;
    store::pin_owner(&pipeline)?;
    let job = Job::new(&pipeline)?;
    let before = pipeline.arguments.session.apply(Until::EndOfTransaction)?;
    let batch = Batch::load(&job, Errand::Load)?;
    before.apply(Until::EndOfTransaction)?;
    job.put_tables_away()?;
    batch.record(&job)?;
    batch.loaded.counts.give_to(call)
}
