//! Clients kept between statements, which spares them connecting and authenticating.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::Settings;
use crate::client::Client;

/// After this long a client ends, so that an idle session has no threads and no connections, and
/// changed certificate and key files take effect.
const IDLE: Duration = Duration::from_secs(15);
const SWEEP_EVERY: Duration = Duration::from_millis(100);

struct Idle {
    client: Client,
    since: Instant,
}

struct Pool {
    clients: Vec<Idle>,
    room: usize,
    has_sweeper: bool,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { clients: Vec::new(), room: 6, has_sweeper: false });

impl Pool {
    /// A client that has had trouble may hold stale metadata, and would go on connecting with
    /// credentials that no longer work.
    fn sweep(&mut self) {
        self.clients.retain(|idle| idle.since.elapsed() < IDLE && idle.client.trouble().is_none());
    }
}

/// Only a client with the very same settings, and so the same credentials, is handed out again.
pub(crate) fn take(settings: &Settings) -> Option<Client> {
    let mut pool = POOL.lock().ok()?;
    pool.sweep();
    let at = pool.clients.iter().position(|idle| idle.client.settings == *settings)?;
    Some(pool.clients.remove(at).client)
}

/// For a process that goes back and forth between many clusters or logins.
pub fn keep_all_clients() {
    if let Ok(mut pool) = POOL.lock() {
        pool.room = usize::MAX;
    }
}

pub(crate) fn keep(mut client: Client) {
    let Ok(mut pool) = POOL.lock() else { return };
    if !pool.has_sweeper && crate::spawn(sweep_until_empty).is_err() {
        return;
    }
    pool.has_sweeper = true;
    if pool.clients.len() >= pool.room {
        pool.clients.remove(0);
    }
    client.is_kept = true;
    pool.clients.push(Idle { client, since: Instant::now() });
}

fn sweep_until_empty() {
    loop {
        std::thread::sleep(SWEEP_EVERY);
        let Ok(mut pool) = POOL.lock() else { return };
        pool.sweep();
        if pool.clients.is_empty() {
            pool.has_sweeper = false;
            return;
        }
    }
}
