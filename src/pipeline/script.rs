//! A pipeline's own SQL: `sql` and `after_batch`.

use kadb_load::{Scratch, text};

use crate::error::{Error, Result, State};
use crate::host::Planning;
use crate::host::spi::{self, Sql};
use crate::load::{self, Counts, scratch};

/// The first words of the statements that EXPLAIN takes.
const PLANNED: [&str; 8] = ["select", "insert", "update", "delete", "merge", "with", "values", "table"];
const OF_TRANSACTIONS: [&str; 8] = ["begin", "start", "commit", "end", "rollback", "abort", "savepoint", "release"];

/// Runs nothing. Statements are planned up to the first of another kind, which may create what later ones use.
pub fn check(script: &str) -> Result<()> {
    spi::check_syntax(script);
    let statements = text::statements(script);
    if statements.is_empty() {
        return Err(Error::new(State::SYNTAX, "the pipeline's SQL has no statement"));
    }
    let is_one_of = |statement: &str, words: &[&str]| words.contains(&text::first_word(statement).as_str());
    if statements.iter().any(|statement| is_one_of(statement, &OF_TRANSACTIONS)) {
        return Err(Error::new(State::NOT_SUPPORTED, "a pipeline's SQL cannot control transactions")
            .hint("It runs in the batch's transaction, which also stores the offsets."));
    }
    // SELECT … INTO creates a table.
    let is_plain = |statement: &&str| {
        let has_into = || text::tokens(statement).contains(&text::Token::Name("into".into()));
        is_one_of(statement, &PLANNED) && !(is_one_of(statement, &["select"]) && has_into())
    };
    for statement in statements.into_iter().take_while(is_plain) {
        load::explain(statement)?;
    }
    Ok(())
}

pub fn run(script: &str) -> Result<Counts> {
    let mut counts = Counts::default();
    for statement in text::statements(script) {
        counts.add(load::perform(statement, Planning::AsTheSessionSays)?);
    }
    Ok(counts)
}

/// What the script's statements call their rows. Our table of that name has its own name as its comment.
pub const BATCH: &str = "pg_temp.batch";

/// The comment of the session's table `batch`, if it has one.
fn batch_mark() -> Result<Option<String>> {
    if !scratch::exists("batch")? {
        return Ok(None);
    }
    let query = format!("SELECT pg_catalog.obj_description('{BATCH}'::pg_catalog.regclass, 'pg_class')");
    let mark = Sql::run(|sql| sql.query(&query, &[]))?.into_iter().flatten().flatten().next();
    let is_ours =
        |mark: &String| mark.strip_prefix("kadb_batch_").is_some_and(|hash| u64::from_str_radix(hash, 16).is_ok());
    mark.filter(is_ours).map(Some).ok_or_else(|| {
        Error::new(State::DUPLICATE_TABLE, "this session has a temporary table named \"batch\"")
            .hint("A pipeline with sql needs that name. Drop the table.")
    })
}

/// Gives the table the name `batch`, and returns whether it had to be created. A worker that goes
/// on with tables of one shape leaves the catalogs alone.
pub fn provide_batch(table: &Scratch) -> Result<bool> {
    if batch_mark()?.as_ref() == Some(&table.name) {
        return Ok(false);
    }
    put_batch_away()?;
    let is_new = scratch::provide(table)?;
    if is_new {
        load::perform(&format!("COMMENT ON TABLE {} IS '{}'", table.qualified(), table.name), Planning::Quickly)?;
    }
    load::perform(&format!("ALTER TABLE {} RENAME TO batch", table.qualified()), Planning::Quickly).map(|_| is_new)
}

/// Frees the name `batch`.
pub fn put_batch_away() -> Result<()> {
    let Some(name) = batch_mark()? else { return Ok(()) };
    load::perform(&format!("ALTER TABLE {BATCH} RENAME TO {name}"), Planning::Quickly).map(drop)
}
