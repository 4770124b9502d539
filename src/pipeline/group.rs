//! Commits a pipeline's offsets to its consumer group, once the batch's transaction has committed.

use std::cell::RefCell;

use kadb_kafka::{Commit, Topic};

use crate::error::Result;
use crate::host::transaction::{Follower, Outcome};
use crate::host::{Oid, catalog, worker};
use crate::offsets::Stored;
use crate::steering::Scanned;
use crate::table::Table;

struct Consumed {
    table: Oid,
    user: Oid,
    topic: Topic,
}

thread_local! {
    static CONSUMED: RefCell<Vec<Consumed>> = const { RefCell::new(Vec::new()) };
    static READY: RefCell<Vec<Commit>> = const { RefCell::new(Vec::new()) };
}

pub fn commit_with_transaction(table: &Table, scanned: &Scanned) {
    if table.options.kafka.consumer_group().is_ok() {
        CONSUMED.with_borrow_mut(|all| {
            all.retain(|consumed| consumed.table != table.oid);
            all.push(Consumed { table: table.oid, user: scanned.user, topic: scanned.topic.clone() });
        });
    }
}

/// The offsets are read only now, as a rollback to a savepoint may have undone the batch.
fn prepare(Consumed { table, user, topic }: &Consumed) -> Result<Commit> {
    let table = Table::open(*table, *user)?;
    let (settings, group) = (table.kafka_settings()?, table.options.kafka.consumer_group()?.to_owned());
    Ok(Commit { settings, group, marks: Stored::read(&table)?.marks(topic) })
}

/// It must come after the ledger.
pub struct Groups;

impl Follower for Groups {
    fn before_commit(&self, _: Outcome) -> Result<()> {
        let consumed = CONSUMED.try_with(RefCell::take).unwrap_or_default();
        for consumed in consumed.iter().filter(|consumed| catalog::is_foreign_table(consumed.table)) {
            let commit = prepare(consumed).ok();
            READY.with_borrow_mut(|ready| ready.extend(commit));
        }
        Ok(())
    }

    fn ended(&self, outcome: Outcome) {
        drop(CONSUMED.try_with(RefCell::take));
        let ready = READY.try_with(RefCell::take).unwrap_or_default();
        if outcome != Outcome::Committed || ready.is_empty() {
            return;
        }
        for commit in ready {
            kadb_kafka::commit_soon(commit);
        }
        // A session may end at any moment.
        if !worker::is_this_process() {
            kadb_kafka::wait_for_commits();
        }
    }
}
