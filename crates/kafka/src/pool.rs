//! Clients kept between statements, which spares them connecting and authenticating.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::Settings;
use crate::client::Client;

const KEPT: usize = 6;
/// After this long a client is replaced, so that changed certificate and key files take effect
/// and connections that a firewall has forgotten are not waited for.
const IDLE: Duration = Duration::from_secs(120);

static POOL: Mutex<Vec<(Instant, Client)>> = Mutex::new(Vec::new());

/// Only a client with the very same settings, and so the same credentials, is handed out again.
pub(crate) fn take(settings: &Settings) -> Option<Client> {
    let mut pool = POOL.lock().ok()?;
    pool.retain(|(since, _)| since.elapsed() < IDLE);
    let client = pool.iter().position(|(_, client)| client.settings == *settings).map(|at| pool.remove(at).1)?;
    // A client that had trouble while idle may be backing off or hold stale metadata.
    client.take_error().is_none().then_some(client)
}

pub(crate) fn keep(client: Client) {
    if let Ok(mut pool) = POOL.lock() {
        if pool.len() == KEPT {
            pool.remove(0);
        }
        pool.push((Instant::now(), client));
    }
}
