//! Runs a load's statements, with the caller's rights and `search_path`.

use crate::error::Result;
use crate::host::Planning;
use crate::host::spi::{Done, Sql, number};

pub fn perform(statement: &str, planning: Planning) -> Result<Done> {
    Sql::run(|sql| sql.perform(statement, planning))
}

/// Returns how many rows it has changed.
pub(super) fn change(statement: &str, planning: Planning) -> Result<u64> {
    Ok(match perform(statement, planning)? {
        Done::Inserted(rows) | Done::Updated(rows) | Done::Deleted(rows) => rows,
        Done::Other => 0,
    })
}

/// As `change`, for a statement that returns a `bigint` for each row.
pub(super) fn change_with_numbers(statement: &str, planning: Planning, each: impl FnMut(i64)) -> Result<u64> {
    Sql::run(|sql| sql.perform_for_numbers(statement, planning, each))
}

/// The rows of a query whose columns are all whole numbers.
pub(super) fn numbers<const N: usize>(query: &str) -> Result<Vec<[u64; N]>> {
    let rows = Sql::run(|sql| sql.query(query, &[]))?;
    Ok(rows.iter().map(|row| std::array::from_fn(|at| number(&row[at]).unwrap_or(0))).collect())
}

/// Fails if the statement has a mistake, or needs a right that the user lacks. It runs nothing.
pub fn explain(statement: &str) -> Result<()> {
    perform(&format!("EXPLAIN {statement}"), Planning::Quickly).map(drop)
}
