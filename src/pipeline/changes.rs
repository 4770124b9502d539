//! What happens when a transaction that has changed pipelines commits.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::definition::{Id, changes_lock, commit_lock};
use super::messages::Greeting;
use super::{history, link, store};
use crate::error::{Error, Result, State};
use crate::host::lock::Mode;
use crate::host::transaction::{Follower, Outcome};
use crate::host::{self, boundary, catalog};

thread_local! {
    /// Some may have been undone by a rollback to a savepoint, which does no harm.
    static CHANGED: RefCell<BTreeSet<Id>> = const { RefCell::new(BTreeSet::new()) };
    static HAS_NEWS: Cell<bool> = const { Cell::new(false) };
}

pub fn note(id: Id) {
    CHANGED.with_borrow_mut(|changed| changed.insert(id));
}

pub const NO_ROOM: &str = "max_worker_processes leaves no room for another background worker";

/// It waits for the scheduler to answer, so that `kadb.pipelines` says `running` from the commit on.
fn provide_scheduler() {
    const PATIENCE: Duration = Duration::from_secs(5);
    /// A worker that has just ended keeps its place for a moment.
    const PATIENCE_FOR_ROOM: Duration = Duration::from_millis(500);
    let (database, began, mut is_started) = (catalog::database(), Instant::now(), false);
    while link::status(database).is_none() && began.elapsed() < PATIENCE {
        is_started = is_started || link::start_scheduler(database);
        if !is_started && began.elapsed() > PATIENCE_FOR_ROOM {
            let warning = Error::new(State::WARNING, format!("pipelines cannot run, as {NO_ROOM}"));
            return boundary::warn(
                warning.hint("Call kadb.start_pipeline() when there is room, or raise that setting."),
            );
        }
        std::thread::sleep(Duration::from_millis(5));
        host::check_interrupts();
    }
}

pub struct Changes;

impl Follower for Changes {
    /// Until now the pipelines have gone on as they were. From now on, a batch that has not begun
    /// to commit waits for this transaction, and then finds that it is outdated.
    fn before_commit(&self, _: Outcome) -> Result<()> {
        let changed = CHANGED.try_with(RefCell::take).unwrap_or_default();
        if changed.is_empty() || !store::exists() {
            return Ok(());
        }
        let mut is_any_started = false;
        for id in &changed {
            commit_lock(*id).take(Mode::Exclusive);
        }
        for id in changed {
            match store::by_id(id)? {
                Some(pipeline) => is_any_started |= pipeline.is_started,
                None => history::forget(id)?,
            }
        }
        if is_any_started {
            changes_lock().take(Mode::Shared);
            provide_scheduler();
        }
        HAS_NEWS.set(true);
        Ok(())
    }

    fn ended(&self, outcome: Outcome) {
        drop(CHANGED.try_with(RefCell::take));
        if HAS_NEWS.replace(false) && outcome == Outcome::Committed {
            link::call(catalog::database(), &Greeting::Wake, None);
        }
    }
}
