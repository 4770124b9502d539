//! What a pipeline is.

use std::time::{Duration, SystemTime};

use kadb_load::Request;
use serde::{Deserialize, Serialize};

use super::session::Session;
use crate::error::{Error, Result, State};
use crate::host::lock::Lock;
use crate::host::{Oid, catalog};

/// It is the time of the pipeline's creation, so a new one of the same name has another.
pub type Id = i64;

/// Since 1970.
pub fn now_in_micros() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as i64
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnError {
    #[default]
    Retry,
    Reject,
}

/// All of a definition that names no object. It is stored as JSON, which every later version must read.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Arguments {
    #[serde(flatten)]
    pub request: Request,
    /// It takes the place of the target and the request.
    pub sql: Option<String>,
    pub every_ms: u64,
    pub after_batch: Option<String>,
    pub on_error: OnError,
    #[serde(flatten)]
    pub session: Session,
}

#[derive(Clone)]
pub struct Owner {
    pub oid: Oid,
    pub name: String,
    /// The same, in the database's encoding.
    pub name_in_database: Vec<u8>,
    pub can_log_in: bool,
}

/// Each object is `None` once it is dropped.
#[derive(Clone)]
pub struct Pipeline {
    pub id: Id,
    pub name: String,
    /// Differs after each change.
    pub revision: i64,
    pub is_started: bool,
    pub owner: Option<Owner>,
    pub source: Option<Oid>,
    /// The one that is consumed: the source, or the table beneath it.
    pub foreign_table: Option<Oid>,
    pub target: Option<Oid>,
    pub arguments: Arguments,
}

impl Pipeline {
    pub fn every(&self) -> Duration {
        Duration::from_millis(self.arguments.every_ms)
    }

    /// Whether the current user may see it and change it.
    pub fn is_mine(&self) -> bool {
        let user = catalog::current_user();
        self.owner.as_ref().map_or_else(|| catalog::is_superuser(user), |owner| catalog::acts_for(user, owner.oid))
    }

    fn was_dropped(&self, part: &str) -> Error {
        let name = format!("'{}'", self.name.replace('\'', "''"));
        let hint = match part {
            "owner" => format!("Call kadb.drop_pipeline({name}), and create it again as another user."),
            _ => format!("Call kadb.alter_pipeline({name}, {part} := ...), or kadb.drop_pipeline({name})."),
        };
        Error::new(State::UNDEFINED_OBJECT, format!("the {part} of pipeline \"{}\" was dropped", self.name)).hint(hint)
    }

    pub fn owner(&self) -> Result<&Owner> {
        self.owner.as_ref().ok_or_else(|| self.was_dropped("owner"))
    }

    pub fn source(&self) -> Result<Oid> {
        self.source.filter(|_| self.foreign_table.is_some()).ok_or_else(|| self.was_dropped("source"))
    }

    pub fn target(&self) -> Result<Oid> {
        self.target.ok_or_else(|| self.was_dropped("target"))
    }

    /// Fails if anything that it needs was dropped.
    pub fn check_whole(&self) -> Result<&Owner> {
        self.source()?;
        if self.arguments.sql.is_none() {
            self.target()?;
        }
        self.owner()
    }
}

// The kinds of `Lock` go on from that of a merge.

/// One change of a pipeline waits for another.
pub fn name_lock(name: &str) -> Lock {
    Lock::named(2, crc32fast::hash(name.as_bytes()))
}

/// A worker's batch shares it while it commits, and a change of the pipeline has it alone while it commits.
pub fn commit_lock(id: Id) -> Lock {
    Lock::named(3, id as u32)
}

/// Changes share it while they commit. The scheduler takes it alone before it ends for lack of work.
pub fn changes_lock() -> Lock {
    Lock::named(4, 0)
}
