//! SQL statements from within a callback or a function.

use std::ffi::{c_char, c_int, c_long};
use std::ptr::null_mut;

use super::encoding::{from_server, to_server};
use super::{Oid, Planning, catch, family, oid, sys};
use crate::error::{Error, Result, State};

pub type Rows = Vec<Vec<Option<String>>>;

/// A connection to the server's own executor.
pub struct Sql(());

/// What a statement has done.
#[derive(Clone, Copy)]
pub enum Done {
    Inserted(u64),
    Updated(u64),
    Deleted(u64),
    Other,
}

/// Runs `work` as another user, in a way that this user's code cannot undo or outlast.
pub fn as_user<T>(user: Oid, work: impl FnOnce() -> T) -> T {
    // SAFETY: the level is the innermost one when it is left. After a server error the abort leaves it.
    restricted_to(user, || unsafe {
        let level = sys::NewGUCNestLevel();
        let result = work();
        sys::AtEOXact_GUC(false, level);
        result
    })
}

fn restricted_to<T>(user: Oid, work: impl FnOnce() -> T) -> T {
    /// The user is changed locally, and the operation is security-restricted.
    const RESTRICTED: c_int = 0x1 | 0x2;
    let (mut caller, mut context) = (0.into(), 0);
    // SAFETY: the change is undone below, or after a server error by the abort of the transaction or subtransaction.
    unsafe {
        sys::GetUserIdAndSecContext(&mut caller, &mut context);
        sys::SetUserIdAndSecContext(user.into(), context | RESTRICTED);
        let result = work();
        sys::SetUserIdAndSecContext(caller, context);
        result
    }
}

/// Fails if the server's parser does.
pub fn check_syntax(statements: &str) {
    // SAFETY: it takes a C string.
    unsafe { sys::pg_parse_query(to_server(statements)) };
}

impl Sql {
    /// With the session's own rights and `search_path`.
    pub fn run<T>(work: impl FnOnce(&Sql) -> Result<T>) -> Result<T> {
        // SAFETY: each step is undone below, in reverse order. After a server error the abort of
        // the transaction or subtransaction undoes them.
        unsafe {
            // A cursor can be closed with no snapshot active.
            sys::PushActiveSnapshot(sys::GetTransactionSnapshot());
            let entered = family::spi_enter();
            let result = work(&Sql(()));
            family::spi_leave(entered);
            sys::PopActiveSnapshot();
            result
        }
    }

    /// The `search_path` is fixed, so that the session's user cannot slip operators or functions in.
    pub fn run_as<T>(owner: Oid, work: impl FnOnce(&Sql) -> Result<T>) -> Result<T> {
        // SAFETY: the path is unpinned below, or after a server error by the abort.
        restricted_to(owner, || unsafe {
            let level = family::pin_search_path();
            let result = Self::run(work);
            family::unpin_search_path(level);
            result
        })
    }

    /// For a statement that runs a user's code. Its error reaches the client just as it would at the top level.
    pub fn perform(&self, statement: &str, planning: Planning) -> Result<Done> {
        unsafe extern "C-unwind" {
            fn SPI_execute(statement: *const c_char, is_read_only: bool, rows: c_long) -> c_int;
        }
        let text = to_server(statement);
        // SAFETY: SPI is connected, and the bare call takes a C string.
        let (code, rows) = family::planned(planning, || unsafe {
            (catch::keeping_errors_whole(|| SPI_execute(text, false, 0)), sys::SPI_processed)
        });
        match u32::try_from(code) {
            Ok(sys::SPI_OK_INSERT | sys::SPI_OK_INSERT_RETURNING) => Ok(Done::Inserted(rows)),
            Ok(sys::SPI_OK_UPDATE | sys::SPI_OK_UPDATE_RETURNING) => Ok(Done::Updated(rows)),
            Ok(sys::SPI_OK_DELETE | sys::SPI_OK_DELETE_RETURNING) => Ok(Done::Deleted(rows)),
            Ok(_) => Ok(Done::Other),
            Err(_) => Err(Error::new(State::NOT_SUPPORTED, format!("this statement cannot run here: {statement}"))
                .hint("It must not control transactions, nor copy to or from the client.")),
        }
    }

    /// As `perform`, and calls `each` with the first value of every row, which is a `bigint`. Returns how many there are.
    pub fn perform_for_numbers(&self, statement: &str, planning: Planning, mut each: impl FnMut(i64)) -> Result<u64> {
        unsafe extern "C" {
            fn SPI_getbinval(row: sys::HeapTuple, columns: sys::TupleDesc, column: c_int, is_null: *mut bool) -> i64;
        }
        self.perform(statement, planning)?;
        // SAFETY: the statement has left that many rows in the table, or no table. The call raises no error, and its
        // datum has eight bytes.
        unsafe {
            let (table, count) = (sys::SPI_tuptable, sys::SPI_processed);
            for at in (0..count as usize).take_while(|_| !table.is_null()) {
                let mut is_null = true;
                let number = SPI_getbinval(*(*table).vals.add(at), (*table).tupdesc, 1, &mut is_null);
                if !is_null {
                    each(number);
                }
            }
            Ok(count)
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

    /// The same for a function that returns `void`. A segment of Greenplum 6 leaks 2.3 kB in each statement
    /// that sends a column of that type, so a `boolean` is sent instead.
    pub fn call_on_segments(&self, call: &str) -> Result<()> {
        self.on_segments(&format!("{call} IS NULL")).map(drop)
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
