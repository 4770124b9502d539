//! A pipeline made ready to load, in the session that is to do it.

use kadb_load::Scratch;

use super::definition::{Owner, Pipeline};
use super::script::{self, BATCH};
use crate::error::{Error, Result, State};
use crate::host::{Planning, catalog, spi};
use crate::load::{self, Load, Loaded, Source, scratch};
use crate::steering::{self, Extent, Steering};

enum Work {
    Load(Load),
    Script { sql: String, batch: Scratch },
}

pub struct Job<'a> {
    pub pipeline: &'a Pipeline,
    pub source: Source,
    owner: &'a Owner,
    work: Work,
}

/// A superuser or a member of the owner's role lends the pipeline no right of its own.
pub fn as_owner<T>(owner: &Owner, work: impl FnOnce() -> Result<T>) -> Result<T> {
    if catalog::current_user() == owner.oid { work() } else { spi::as_user(owner.oid, work) }
}

/// A pipeline keeps all others from consuming its source, and commits its offsets, so it needs the source's owner.
pub fn check_ownership(source: &Source, owner: &Owner) -> Result<()> {
    for (name, wanted) in
        [(&source.relation.name, source.relation.owner), (&source.table.qualified_name(), source.table.owner)]
    {
        if !catalog::acts_for(owner.oid, wanted) {
            let text = format!("role \"{}\" must be owner of {name} to load it in a pipeline", owner.name);
            return Err(Error::new(State::PRIVILEGE, text));
        }
    }
    Ok(())
}

impl<'a> Job<'a> {
    /// Also provides its temporary tables. They belong to the current user, so that no other can make more of them.
    pub fn new(pipeline: &'a Pipeline) -> Result<Self> {
        let (owner, user) = (pipeline.check_whole()?, catalog::current_user());
        let job = as_owner(owner, || {
            let mut source = Source::open(pipeline.source()?)?;
            source.family ^= u64::from(user);
            check_ownership(&source, owner)?;
            if Some(source.table.oid) != pipeline.foreign_table {
                let text = format!("the view {} now reads another foreign table", source.relation.name);
                return Err(Error::new(State::PREREQUISITE, text).hint(
                    "To go on with that table and its offsets, pass the view to kadb.alter_pipeline as the source.",
                ));
            }
            let work = match &pipeline.arguments.sql {
                Some(sql) => Work::Script {
                    sql: sql.clone(),
                    batch: Scratch::like(&source.described, load::server(), source.family),
                },
                None => Work::Load(Load::new(&source, pipeline.target()?, &pipeline.arguments.request)?),
            };
            Ok(Self { pipeline, source, owner, work })
        })?;
        job.provide_tables()?;
        Ok(job)
    }

    fn provide_tables(&self) -> Result<()> {
        let mut created = Vec::new();
        match &self.work {
            Work::Script { batch, .. } => created.extend(script::provide_batch(batch)?.then(|| BATCH.to_owned())),
            Work::Load(load) => {
                for table in load.scratch_tables() {
                    created.extend(scratch::provide(table)?.then(|| table.qualified()));
                }
            }
        }
        for table in created.iter().filter(|_| catalog::current_user() != self.owner.oid) {
            let owner = catalog::quote_identifier(&self.owner.name);
            load::perform(&format!("GRANT SELECT, INSERT, UPDATE, DELETE ON {table} TO {owner}"), Planning::Quickly)?;
        }
        Ok(())
    }

    /// For a session that has other work to do.
    pub fn put_tables_away(&self) -> Result<()> {
        if matches!(self.work, Work::Script { .. }) { script::put_batch_away() } else { Ok(()) }
    }

    /// The calls below must be made within this one.
    pub fn as_owner<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        as_owner(self.owner, work)
    }

    fn fill_batch(&self) -> String {
        format!("INSERT INTO {BATCH} SELECT * FROM {}", self.source.relation.name)
    }

    /// Fails if it cannot work. It reads nothing and runs none of the user's SQL.
    pub fn check(&self) -> Result<()> {
        match &self.work {
            Work::Load(load) => load.check()?,
            Work::Script { sql, .. } => {
                load::explain(&self.fill_batch())?;
                script::check(sql)?;
            }
        }
        self.pipeline.arguments.after_batch.as_deref().map_or(Ok(()), script::check)
    }

    /// The pipeline's `sql` runs only if there was a message.
    pub fn load(&self, extent: Extent) -> Result<Loaded> {
        let steering =
            Steering { table: self.source.table.oid, is_of_pipeline: true, extent, notes_key_changes: false };
        let sql = match &self.work {
            Work::Load(load) => return load.run(steering),
            Work::Script { sql, .. } => sql,
        };
        let is_refusal = matches!(steering.extent, Extent::Refused { .. });
        load::perform(&format!("DELETE FROM {BATCH}"), Planning::Quickly)?;
        let (_, scanned) = steering::steer(steering, || load::perform(&self.fill_batch(), Planning::Quickly))?;
        let mut loaded = Loaded { scanned, ..Loaded::default() };
        if loaded.messages() > 0 && !is_refusal {
            loaded.counts = script::run(sql)?;
        }
        Ok(loaded)
    }

    /// Does all that a load does, on no messages.
    pub fn load_nothing(&self) -> Result<()> {
        self.load(Extent::Nothing)?;
        if let Work::Script { sql, .. } = &self.work { script::run(sql).map(drop) } else { Ok(()) }
    }
}
