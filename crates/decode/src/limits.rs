//! Bounds on what one message may cost. `docs/guarantees.md` lists them for users.

use crate::{Fault, Result};

const MIB: usize = 1 << 20;

/// The key or the payload of one message.
pub const MESSAGE_BYTES: usize = 64 * MIB;
/// All Avro blocks of one message after decompression, and one value written out as text.
pub const EXPANDED_BYTES: usize = 256 * MIB;
/// The text of one schema with all that it references.
pub const SCHEMA_BYTES: usize = 4 * MIB;
/// Levels of records, arrays and maps.
pub const DEPTH: usize = 100;
/// Fields and elements of one record, at all levels.
pub const ITEMS: usize = 2_000_000;
/// Records of one Avro container. Records may take no bytes, so size alone does not bound them.
pub const RECORDS: usize = 16_000_000;
/// The stored bytes of one decimal: 9,800 digits.
pub const DECIMAL_BYTES: usize = 4096;
/// Compiled schemas that one decoder keeps.
pub(crate) const CACHED_SCHEMAS: usize = 64;

#[inline]
pub(crate) fn check_depth(depth: usize) -> Result<()> {
    if depth > DEPTH { Err(Fault::too_large("the nesting", DEPTH, "levels")) } else { Ok(()) }
}

#[inline]
pub(crate) fn check_items(items: usize) -> Result<()> {
    if items > ITEMS { Err(Fault::too_large("the record", ITEMS, "items")) } else { Ok(()) }
}

pub fn check_schema(bytes: usize) -> Result<()> {
    if bytes > SCHEMA_BYTES { Err(Fault::too_large("the schema", SCHEMA_BYTES, "bytes")) } else { Ok(()) }
}
