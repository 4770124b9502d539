//! The worker that a preloaded library starts with the server, or when a standby is promoted. It
//! starts a scheduler for each database, and ends. So do the schedulers that find no work.

use std::time::{Duration, Instant};

use super::changes::NO_ROOM;
use super::link;
use crate::error::{Error, Result, State};
use crate::host::spi::{Sql, number};
use crate::host::worker::{self, Login, Spec};
use crate::host::{Oid, catalog};

pub fn launch_with_server() {
    Spec { name: "kadb_fdw launcher", main: "kadb_launcher", argument: 0, restart_after: Some(10) }.start_with_server();
}

/// After an error the server starts it again.
pub fn launch(_: u64) -> Result<()> {
    /// It is connected to a database that others may want to copy, so it waits no longer for room.
    const PATIENCE: Duration = Duration::from_secs(3);
    worker::connect(Login::Anywhere, c"kadb_fdw launcher");
    // Greenplum 6 marks `postgres` as a template too.
    let query = "SELECT oid FROM pg_database WHERE datallowconn AND datname <> 'template1'";
    let rows = worker::transaction(c"kadb_fdw: the list of databases", || {
        Sql::run_as(catalog::current_user(), |sql| sql.query(query, &[]))
    })?;
    for database in rows.iter().flatten().filter_map(number::<Oid>) {
        let began = Instant::now();
        while link::status(database).is_none() && !link::start_scheduler(database) {
            if began.elapsed() > PATIENCE {
                return Err(Error::new(State::LIMIT_EXCEEDED, format!("pipelines cannot start, as {NO_ROOM}")));
            }
            std::thread::sleep(Duration::from_millis(20));
            worker::check_in();
        }
    }
    Ok(())
}
