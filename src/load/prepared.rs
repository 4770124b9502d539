//! A load whose statements are ready.

use kadb_load::{Plan, Request, Scratch};

use super::counts::Loaded;
use super::merging::Merging;
use super::source::Source;
use super::statement::{explain, perform};
use super::target;
use crate::error::Result;
use crate::host::{Oid, Planning};
use crate::steering::{self, Steering};

pub struct Load {
    target: Oid,
    plan: Plan,
}

impl Load {
    pub fn new(source: &Source, target: Oid, request: &Request) -> Result<Self> {
        let described = target::describe(target, request.mode)?;
        Ok(Self { target, plan: Plan::new(&source.described, described, request, target::server(), source.family)? })
    }

    /// They must be provided before `check` and `run`.
    pub fn scratch_tables(&self) -> Vec<&Scratch> {
        match &self.plan {
            Plan::Append(_) => Vec::new(),
            Plan::Merge(merge) => [&merge.staged, &merge.changes].into_iter().chain(&merge.moved).collect(),
        }
    }

    /// Fails if the load cannot work. It reads nothing.
    pub fn check(&self) -> Result<()> {
        let samples = match &self.plan {
            Plan::Append(statement) => vec![statement.clone()],
            Plan::Merge(merge) => merge.samples(),
        };
        for statement in samples {
            explain(&statement)?;
        }
        Ok(())
    }

    pub fn run(&self, steering: Steering) -> Result<Loaded> {
        match &self.plan {
            Plan::Append(statement) => {
                let (done, scanned) = steering::steer(steering, || perform(statement, Planning::Quickly))?;
                let mut loaded = Loaded { scanned, ..Loaded::default() };
                loaded.counts.add(done);
                Ok(loaded)
            }
            Plan::Merge(merge) => {
                let mut merging = Merging::stage(merge, steering)?;
                if !merging.is_empty() {
                    merging.apply_to(self.target)?;
                }
                Ok(merging.loaded)
            }
        }
    }
}
