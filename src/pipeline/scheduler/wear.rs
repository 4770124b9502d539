//! Whether a loader has leaked enough memory to be replaced.
//!
//! One that has not is kept, as its successor would make new temporary tables, and each of those leaves
//! dead rows in the catalogs.

use crate::host;

/// Batches between two looks. By the first, the loader's caches are warm.
const STRIDE: u64 = 1000;
const MOST_GROWTH: u64 = 32 << 20;
/// Its processes on the segments cannot be looked at, and those of Greenplum 6 leak a little in each statement.
const MOST_BATCHES_ON_GREENPLUM: u64 = 10_000;

#[derive(Default)]
pub struct Wear {
    batches: u64,
    /// The loader's bytes at the first look.
    when_warm: Option<u64>,
}

impl Wear {
    /// Call once for each batch of the loader with this `pid`.
    pub fn is_too_much_after_batch(&mut self, pid: u32) -> bool {
        self.batches += 1;
        let bytes = if self.batches.is_multiple_of(STRIDE) { private_bytes(pid) } else { None };
        let has_grown = bytes.is_some_and(|bytes| bytes > *self.when_warm.get_or_insert(bytes) + MOST_GROWTH);
        has_grown || (host::IS_GREENPLUM && self.batches >= MOST_BATCHES_ON_GREENPLUM)
    }
}

/// Shared buffers and mapped files do not count. `None` if the process is gone.
fn private_bytes(pid: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kilobytes = |name: &str| status.split_once(name)?.1.split_whitespace().next()?.parse::<u64>().ok();
    Some((kilobytes("RssAnon:")? + kilobytes("VmSwap:").unwrap_or(0)) << 10)
}
