//! The `k_meta` columns: what a message has besides its records.

use kadb_decode::{Cell, Op, Row, Unit};
use kadb_kafka::Message;

use super::cells::Cells;
use super::direct::Kind;
use super::layout::MetaColumn;
use crate::options::values::Meta;

/// `text` is the payload in UTF-8, and `error` says why the record is bad.
#[inline]
pub fn fill(message: Message, text: &[u8], error: Option<&str>, row: &mut Cells) {
    let layout = row.layout;
    for MetaColumn { column, meta } in &layout.meta {
        let is_binary = layout.columns[*column].target.kind == Kind::Bytea;
        let raw = |bytes| match bytes {
            None => Cell::Null,
            Some(bytes) if is_binary => Cell::Bytes(bytes),
            Some(bytes) => Cell::Text(bytes),
        };
        let (headers, unchanged): (Vec<_>, Vec<_>);
        let cell = match meta {
            Meta::Topic => Cell::String(layout.topic.as_bytes()),
            // These three are in most tables. With a `put` of its own, each is compiled for its kind of cell.
            Meta::Partition => {
                row.put(*column, Cell::Int(message.partition()));
                continue;
            }
            Meta::Offset => {
                row.put(*column, Cell::Long(message.offset()));
                continue;
            }
            Meta::Timestamp => {
                if let Some(millis) = message.timestamp() {
                    row.put(*column, Cell::Instant(millis, Unit::Millis));
                }
                continue;
            }
            Meta::Key => raw(message.key()),
            Meta::Value if is_binary => raw(message.payload()),
            Meta::Value => raw(Some(text).filter(|text| !text.is_empty())),
            Meta::Header(name) => raw(message.header(name.as_bytes())),
            Meta::Headers => {
                headers = message.headers().map(|(name, value)| (name, header_value(value))).collect();
                Cell::Object(&headers)
            }
            Meta::Tombstone => Cell::Bool(message.payload().is_none()),
            Meta::Op => row.event.op.map_or(Cell::Null, |op| Cell::String(name_of(op))),
            Meta::Unchanged => {
                row.event.unchanged.sort_unstable();
                unchanged =
                    row.event.unchanged.iter().map(|at| Cell::String(layout.columns[*at].name.as_bytes())).collect();
                Cell::List(&unchanged)
            }
            Meta::Error => error.map_or(Cell::Null, |error| Cell::String(error.as_bytes())),
        };
        row.put(*column, cell);
    }
}

fn name_of(op: Op) -> &'static [u8] {
    match op {
        Op::Insert => b"insert",
        Op::Update => b"update",
        Op::Delete => b"delete",
        Op::Truncate => b"truncate",
    }
}

/// Headers are often binary, which is no fault of the record.
fn header_value(value: Option<&[u8]>) -> Cell<'_> {
    match value {
        None => Cell::Null,
        Some(text) if !text.contains(&0) && std::str::from_utf8(text).is_ok() => Cell::String(text),
        Some(bytes) => Cell::Bytes(bytes),
    }
}
