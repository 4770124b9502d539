//! SQL statements from within a callback or a function.

use std::ffi::c_int;
use std::ptr::null_mut;

use super::encoding::{from_server, to_server};
use super::{Oid, family, oid, sys};
use crate::error::{Error, Result, State};

pub type Rows = Vec<Vec<Option<String>>>;

/// A connection to the server's own executor.
pub struct Sql(());

impl Sql {
    /// The `search_path` is fixed, so that the session's user cannot slip operators or functions in.
    pub fn run_as<T>(owner: Oid, work: impl FnOnce(&Sql) -> Result<T>) -> Result<T> {
        /// The user is changed locally, and the operation is security-restricted.
        const RESTRICTED: c_int = 0x1 | 0x2;
        let (mut user, mut context) = (0.into(), 0);
        // SAFETY: each step is undone below, in reverse order. After a server error the abort of
        // the transaction or subtransaction undoes them.
        unsafe {
            sys::GetUserIdAndSecContext(&mut user, &mut context);
            sys::SetUserIdAndSecContext(owner.into(), context | RESTRICTED);
            let level = family::pin_search_path();
            // A cursor can be closed with no snapshot active.
            sys::PushActiveSnapshot(sys::GetTransactionSnapshot());
            let entered = family::spi_enter();
            let result = work(&Sql(()));
            family::spi_leave(entered);
            sys::PopActiveSnapshot();
            family::unpin_search_path(level);
            sys::SetUserIdAndSecContext(user, context);
            result
        }
    }

    /// Returns the number of rows. Parameters are of type `text`.
    pub fn execute(&self, statement: &str, parameters: &[&str]) -> Result<u64> {
        self.execute_with(statement, parameters, false)
    }

    pub fn query(&self, statement: &str, parameters: &[&str]) -> Result<Rows> {
        self.execute(statement, parameters).map(|count| self.rows(count))
    }

    /// Sees all that is committed by now, whatever the isolation level.
    pub fn query_latest(&self, statement: &str, parameters: &[&str]) -> Result<Rows> {
        self.execute_with(statement, parameters, true).map(|count| self.rows(count))
    }

    /// Evaluates `expression` once on every segment, in the distributed transaction.
    pub fn on_segments(&self, expression: &str) -> Result<Rows> {
        family::join_segments();
        self.query(&format!("SELECT {expression} FROM gp_dist_random('gp_id')"), &[])
    }

    fn execute_with(&self, statement: &str, parameters: &[&str], latest: bool) -> Result<u64> {
        let mut types = vec![sys::Oid::from(oid::TEXT); parameters.len()];
        // SAFETY: SPI is connected, and there is a type and a value for each parameter.
        unsafe {
            let text = |text: &&str| sys::Datum::from(sys::cstring_to_text(to_server(text)) as usize);
            let mut values: Vec<_> = parameters.iter().map(text).collect();
            let plan = sys::SPI_prepare(to_server(statement), types.len() as c_int, types.as_mut_ptr());
            match family::execute(plan, values.as_mut_ptr(), if latest { sys::GetLatestSnapshot() } else { null_mut() })
            {
                0.. => Ok(sys::SPI_processed),
                code => Err(Error::new(State::INTERNAL, format!("an internal statement failed with SPI code {code}"))),
            }
        }
    }

    fn rows(&self, count: u64) -> Rows {
        // SAFETY: the latest statement left `count` rows in the table, or no table.
        unsafe {
            let table = sys::SPI_tuptable;
            let row = |at: usize| {
                let values = (1..=(*(*table).tupdesc).natts)
                    .map(|column| sys::SPI_getvalue(*(*table).vals.add(at), (*table).tupdesc, column));
                values.map(|value| (!value.is_null()).then(|| from_server(value))).collect()
            };
            if table.is_null() { Vec::new() } else { (0..count as usize).map(row).collect() }
        }
    }
}

/// A number of a result, whatever its SQL type.
pub fn number<T: std::str::FromStr>(value: &Option<String>) -> Option<T> {
    value.as_ref()?.parse().ok()
}

/// An OID in SQL. Unquoted, a large one would be a `bigint`.
pub fn oid_literal(oid: Oid) -> String {
    format!("'{oid}'::oid")
}
