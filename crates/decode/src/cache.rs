//! What a decoder compiled from each schema that it has met.

use std::collections::HashMap;
use std::sync::Arc;

use crate::limits::{CACHED_SCHEMAS, SCHEMA_BYTES};
use crate::{FaultKind, Result};

/// Failures are kept too, so that a run of bad messages does not compile or fetch each time. Only a
/// schema that was unavailable is asked for again.
pub(crate) struct Cache<T> {
    entries: HashMap<Vec<u8>, Result<Arc<T>>>,
    bytes: usize,
    /// Neighbouring messages mostly share their schema, and comparing is cheaper than hashing.
    last: Option<(Vec<u8>, Arc<T>)>,
}

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self { entries: HashMap::new(), bytes: 0, last: None }
    }
}

impl<T> Cache<T> {
    pub fn last_key(&self) -> &[u8] {
        self.last.as_ref().map_or(&[], |(key, _)| key)
    }

    /// `compile` adds to its argument the size of any schema text beyond the key.
    #[inline]
    pub fn get(&mut self, key: &[u8], compile: impl FnOnce(&mut usize) -> Result<T>) -> Result<Arc<T>> {
        if let Some((_, value)) = self.last.as_ref().filter(|(last, _)| last == key) {
            return Ok(value.clone());
        }
        crate::limits::check_schema(key.len())?;
        if !self.entries.contains_key(key) {
            if self.entries.len() >= CACHED_SCHEMAS || self.bytes > 2 * SCHEMA_BYTES {
                *self = Self::default();
            }
            let compiled = match compile(&mut self.bytes) {
                Err(fault) if fault.kind() == FaultKind::Unavailable => return Err(fault),
                compiled => compiled.map(Arc::new),
            };
            self.bytes += key.len();
            self.entries.insert(key.to_vec(), compiled);
        }
        let value = self.entries[key].clone()?;
        self.last = Some((key.to_vec(), value.clone()));
        Ok(value)
    }
}
