//! Which loader gets which batch. The pipeline that has waited longest goes first, and one with
//! a backlog queues anew after each batch, so that all get their turns.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::crew::{Crew, Loader};
use super::entry::Entry;
use crate::pipeline::definition::Id;
use crate::pipeline::messages::Welcome;
use crate::settings;

/// Most batches are short, so a pipeline waits this long for a busy loader before another is started.
const WAIT_FOR_BUSY: Duration = Duration::from_millis(50);
/// How long a loader may take to give its place back to the server.
const LEAVING: Duration = Duration::from_millis(300);

/// Gives out the batches that are due. Returns since when the first of those that are left has waited.
pub fn assign(entries: &mut BTreeMap<Id, Entry>, crew: &mut Crew) -> Option<Instant> {
    let mut due: Vec<_> = entries.values_mut().filter_map(|entry| Some((entry.due_since()?, entry))).collect();
    due.sort_by_key(|(since, _)| *since);
    let (mut left_since, mut may_hire) = (None, true);
    for (since, entry) in due {
        let (Some(owner), has_sql) = (&entry.pipeline.owner, entry.pipeline.arguments.sql.is_some()) else { continue };
        let (order, role) = (entry.order(), owner.oid);
        // To give the name `batch` to another table takes changes in the catalogs.
        let must_rename = |loader: &Loader| has_sql && loader.has_batch_of.is_some_and(|id| id != order.id);
        let idle =
            crew.loaders.iter().enumerate().filter(|(_, loader)| loader.role() == role && loader.order.is_none());
        let best =
            idle.min_by_key(|(_, loader)| (must_rename(loader), loader.last != Some(order.id))).map(|(at, _)| at);
        let wants_new = match best {
            Some(at) => must_rename(&crew.loaders[at]),
            None => since.elapsed() > WAIT_FOR_BUSY || crew.loaders.iter().all(|loader| loader.role() != role),
        };
        let mut chosen = best;
        if wants_new && may_hire {
            let welcome = Welcome { role, role_name: owner.name_in_database.clone() };
            may_hire = crew.loaders.len() < settings::max_loaders() && crew.hire(welcome).is_some();
            if may_hire {
                chosen = Some(crew.loaders.len() - 1);
            } else if best.is_none() {
                make_room(crew);
            }
        }
        match chosen {
            Some(at) => {
                crew.loaders[at].give(order, has_sql);
                entry.begin();
            }
            None => left_since = left_since.or(Some(since)),
        }
    }
    if left_since.is_none() {
        crew.refused_since = None;
    }
    left_since
}

/// Dismisses an idle loader, which is another owner's.
fn make_room(crew: &mut Crew) {
    let is_room_coming =
        crew.loaders.len() < settings::max_loaders() && crew.last_leave.is_some_and(|at| at.elapsed() < LEAVING);
    let idle = crew.loaders.iter().filter(|loader| loader.order.is_none());
    if let Some(token) = idle.min_by_key(|loader| loader.since).map(|loader| loader.token).filter(|_| !is_room_coming) {
        crew.dismiss(|loader| loader.token == token);
    }
}

/// Whether what is due cannot load, as the server has no room for even one loader.
pub fn lacks_loaders(crew: &Crew) -> bool {
    crew.loaders.is_empty() && crew.refused_since.is_some_and(|since| since.elapsed() > LEAVING)
}
