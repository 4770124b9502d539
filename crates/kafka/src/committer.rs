//! Commits offsets to consumer groups on a thread of its own, so that no load waits for a group.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

use crate::{Cluster, ErrorKind, Mark, Settings};

/// For so long a commit is tried again while the group's coordinator is out of reach.
const PATIENCE: Duration = Duration::from_secs(60);
const LATENCY: Duration = Duration::from_secs(2);

pub struct Commit {
    pub settings: Settings,
    pub group: String,
    pub marks: BTreeMap<i32, Mark>,
}

impl Commit {
    fn is_replaced_by(&self, later: &Self) -> bool {
        self.settings == later.settings && self.group == later.group && self.marks.keys().eq(later.marks.keys())
    }
}

struct Pending {
    commits: Vec<(Commit, Instant)>,
    has_thread: bool,
}

static PENDING: Mutex<Pending> = Mutex::new(Pending { commits: Vec::new(), has_thread: false });
static THREAD_HAS_ENDED: Condvar = Condvar::new();

/// Nobody hears of a failure. The offsets in a group are only for monitors.
pub fn commit_soon(commit: Commit) {
    let Ok(mut pending) = PENDING.lock() else { return };
    pending.commits.retain(|(earlier, _)| !earlier.is_replaced_by(&commit));
    pending.commits.push((commit, Instant::now()));
    pending.has_thread = pending.has_thread || crate::spawn(commit_all).is_ok();
}

/// Returns when all commits are made or given up, or after a moment at the latest.
pub fn wait_for_commits() {
    if let Ok(pending) = PENDING.lock() {
        drop(THREAD_HAS_ENDED.wait_timeout_while(pending, LATENCY, |pending| pending.has_thread));
    }
}

fn commit_all() {
    while let Some((commit, since)) = next() {
        let result = Cluster::new(commit.settings.clone(), LATENCY, || {}).commit(&commit.group, &commit.marks);
        if result.is_err_and(|error| error.kind == ErrorKind::Unreachable)
            && since.elapsed() < PATIENCE
            && let Ok(mut pending) = PENDING.lock()
            && !pending.commits.iter().any(|(later, _)| commit.is_replaced_by(later))
        {
            pending.commits.push((commit, since));
        }
    }
}

fn next() -> Option<(Commit, Instant)> {
    let mut pending = PENDING.lock().ok()?;
    if pending.commits.is_empty() {
        pending.has_thread = false;
        THREAD_HAS_ENDED.notify_all();
        return None;
    }
    Some(pending.commits.remove(0))
}
