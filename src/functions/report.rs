//! `kadb.last_scan()`.

use crate::error::Result;
use crate::host::function::{Call, Value};
use crate::last_scan;

pub fn scan_report(call: &Call) -> Result<()> {
    let (mut rows, scan) = (call.rows()?, last_scan::get());
    for read in scan.partitions {
        let [messages, bytes, row_count, rejected] =
            [read.messages, read.bytes, read.rows, read.rejected].map(|count| count as i64);
        let numbers = [
            scan.table.into(),
            read.partition.into(),
            read.from,
            read.to,
            messages,
            bytes,
            row_count,
            rejected,
            read.drained.into(),
        ];
        rows.push(&numbers.map(Value::Integer));
    }
    Ok(())
}
