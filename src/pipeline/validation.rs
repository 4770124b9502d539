//! Takes a source and a target into a definition, and refuses a definition that cannot work.

use kadb_load::text;

use super::definition::Pipeline;
use super::job::{self, Job};
use super::session::Until;
use super::store;
use crate::error::{Error, Result, State};
use crate::host::catalog::{self, Relation};
use crate::host::lock::{Lock, Mode};
use crate::host::spi::{Sql, number};
use crate::host::{Oid, Planning, savepoint};
use crate::load::{self, Source};
use crate::row::Rows;

fn check_lasting(relation: &Relation) -> Result<()> {
    if relation.is_temporary() {
        return Err(Error::new(State::WRONG_OBJECT, format!("a pipeline cannot use the temporary {}", relation.name)));
    }
    Ok(())
}

/// It waits for those who are consuming the source.
pub fn set_source(pipeline: &mut Pipeline, oid: Oid) -> Result<()> {
    let source = Source::open(oid)?;
    job::check_ownership(&source, pipeline.owner()?)?;
    check_lasting(&source.relation)?;
    let table = &source.table;
    if pipeline.foreign_table != Some(table.oid) {
        Lock::of_foreign_table(table.oid).take(Mode::Exclusive);
    }
    if let Some(other) = store::by_foreign_table(table.oid)?.filter(|other| other.id != pipeline.id) {
        let text = format!("\"{}\" is already the source of pipeline \"{}\"", table.name, other.name);
        return Err(Error::new(State::IN_USE, text)
            .hint("Give each pipeline a foreign table of its own, or let one pipeline's sql fill several targets."));
    }
    (pipeline.source, pipeline.foreign_table) = (Some(oid), Some(table.oid));
    Ok(())
}

/// `name` is quoted.
fn find(name: &str) -> Result<Option<Relation>> {
    let query = format!("SELECT pg_catalog.to_regclass({})::pg_catalog.oid", text::literal(name));
    Ok(Sql::run(|sql| sql.query(&query, &[]))?.iter().flatten().find_map(number).and_then(catalog::describe))
}

/// Creates the table if there is none of that name.
pub fn set_target(pipeline: &mut Pipeline, name: &str) -> Result<()> {
    let invalid = || {
        Error::new(State::INVALID_VALUE, format!("the target \"{name}\" is not the name of a table"))
            .hint("Write it as in SQL, with double quotes around a name that needs them.")
    };
    let name = text::table_name(name).ok_or_else(invalid)?;
    if find(&name)?.is_none() {
        let source = Source::open(pipeline.source()?)?;
        let statement =
            kadb_load::create_target(&name, &source.described, &pipeline.arguments.request, load::server())?;
        job::as_owner(pipeline.owner()?, || load::perform(&statement, Planning::Quickly))?;
    }
    let target = find(&name)?.ok_or_else(invalid)?;
    check_lasting(&target)?;
    pipeline.target = Some(target.oid);
    Ok(())
}

/// It does not ask Kafka, whose troubles may pass.
pub fn check(pipeline: &Pipeline) -> Result<()> {
    let owner = pipeline.owner()?;
    if pipeline.is_started && !owner.can_log_in {
        let text = format!("a pipeline's worker connects as its owner, and role \"{}\" cannot log in", owner.name);
        return Err(Error::new(State::AUTHENTICATION, text)
            .hint("Give the role LOGIN; it needs no password. Or pass start := false, and call kadb.run_pipeline()."));
    }
    savepoint::rehearse(|| {
        let job = Job::new(pipeline)?;
        let before = pipeline.arguments.session.apply(Until::EndOfTransaction)?;
        job.as_owner(|| {
            job.source.table.kafka_settings()?;
            Rows::new(&job.source.table)?;
            job.source.check_view(&pipeline.arguments.request)?;
            job.check()
        })?;
        before.apply(Until::EndOfTransaction).map(drop)
    })
}
