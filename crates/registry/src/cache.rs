//! Schemas kept between statements, for the same registry and the same credentials only.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use kadb_decode::registry::Registered;

use crate::settings::Settings;

const ENTRIES: usize = 256;
const BYTES: usize = 16 << 20;
/// An id keeps its schema unless the registry is rebuilt. This bounds how long that, or a
/// revoked credential, goes unnoticed.
const LIFETIME: Duration = Duration::from_secs(300);

struct Entry {
    settings: Settings,
    /// As it was asked for.
    path: String,
    schema: Arc<Registered>,
    fetched: Instant,
}

/// A schema that was registered.
struct Registration {
    settings: Settings,
    request: String,
    id: u32,
    at: Instant,
}

thread_local! {
    static REGISTERED: RefCell<VecDeque<Registration>> = const { RefCell::new(VecDeque::new()) };
    /// The oldest comes first.
    static CACHE: RefCell<VecDeque<Entry>> = const { RefCell::new(VecDeque::new()) };
}

pub(crate) fn get(settings: &Settings, path: &str) -> Option<Arc<Registered>> {
    CACHE.with_borrow_mut(|cache| {
        cache.retain(|entry| entry.fetched.elapsed() < LIFETIME);
        cache.iter().find(|entry| entry.path == path && entry.settings == *settings).map(|entry| entry.schema.clone())
    })
}

pub(crate) fn put(settings: &Settings, path: &str, schema: Arc<Registered>) {
    CACHE.with_borrow_mut(|cache| {
        cache.push_back(Entry { settings: settings.clone(), path: path.to_owned(), schema, fetched: Instant::now() });
        while cache.len() > ENTRIES || cache.iter().map(|entry| entry.schema.bytes()).sum::<usize>() > BYTES {
            cache.pop_front();
        }
    });
}

pub(crate) fn id(settings: &Settings, request: &str) -> Option<u32> {
    REGISTERED.with_borrow_mut(|known| {
        known.retain(|entry| entry.at.elapsed() < LIFETIME);
        known.iter().find(|entry| entry.request == request && entry.settings == *settings).map(|entry| entry.id)
    })
}

pub(crate) fn put_id(settings: &Settings, request: String, id: u32) {
    REGISTERED.with_borrow_mut(|known| {
        known.push_back(Registration { settings: settings.clone(), request, id, at: Instant::now() });
        while known.len() > ENTRIES || known.iter().map(|entry| entry.request.len()).sum::<usize>() > BYTES {
            known.pop_front();
        }
    });
}

#[cfg(test)]
mod tests {
    use kadb_decode::registry::SchemaType;

    use super::*;

    fn schema(bytes: usize) -> Arc<Registered> {
        Arc::new(Registered { schema_type: SchemaType::Avro, text: " ".repeat(bytes), references: Vec::new() })
    }

    #[test]
    fn the_oldest_schemas_make_room() {
        let settings = Settings::default();
        for id in 0..300 {
            put(&settings, &id.to_string(), schema(10));
        }
        assert!(get(&settings, "43").is_none() && get(&settings, "44").is_some());
        for id in 300..305 {
            put(&settings, &id.to_string(), schema(4 << 20));
        }
        assert!(get(&settings, "300").is_none() && get(&settings, "301").is_some());
    }
}
