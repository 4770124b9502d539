//! What EXPLAIN shows. It leaves out the brokers and all else about the connection.

use std::time::Duration;

use super::assign::Mode;
use super::read::Reading;
use super::report::{PartitionReport, Report};
use super::seek::Seeks;
use super::{mailbox, session};
use crate::error::Result;
use crate::host::node::Node;
use crate::table::Table;

pub fn properties(node: &Node, analyze: bool, timing: bool) -> Result<Vec<(&'static str, String)>> {
    let table = Table::open(node.table(), node.user())?;
    let (options, mode) = (&table.options, Mode::of(&table));
    let seeks = (mode == Mode::Browse).then(|| Seeks::of(node)).transpose()?;
    let planned = [
        ("Kafka Topic", options.string("k_topic")),
        ("Kafka Partitions", options.string("k_partitions")),
        ("Format", options.text("format").map(str::to_lowercase)),
        ("Batch Size", options.string("k_seg_batch").filter(|_| mode != Mode::Browse)),
        ("Consumes", (mode != Mode::Consume).then(|| "no".into())),
        ("Seeks", seeks.map(|seeks| seeks.map_or("none".into(), |seeks| seeks.kinds().join(", ")))),
    ];
    let mut properties: Vec<_> = planned.into_iter().filter_map(|(label, value)| Some((label, value?))).collect();
    let Some(scan) = session::find(node.id()).filter(|_| analyze) else { return Ok(properties) };
    let scan = scan.borrow();
    let mut reports = mailbox::sent_ahead(node, &scan.assignment);
    reports.extend(scan.reading.as_ref().map(Reading::report));
    if reports.is_empty() {
        return Ok(properties);
    }
    let sum = |count: fn(&PartitionReport) -> u64| {
        reports.iter().flat_map(|report| &report.partitions).map(count).sum::<u64>().to_string()
    };
    properties.extend([
        ("Messages", sum(|partition| partition.messages)),
        ("Bytes", sum(|partition| partition.bytes)),
        ("Rejected", sum(|partition| partition.rejected)),
    ]);
    // Segments run side by side, so the slowest one counts.
    let longest = |time: fn(&Report) -> Duration| {
        format!("{:.3} ms", reports.iter().map(time).max().unwrap_or_default().as_secs_f64() * 1000.0)
    };
    if timing {
        properties.extend([
            ("Wait Time", longest(|report| report.waiting)),
            ("Decode Time", longest(|report| report.decoding)),
        ]);
    }
    Ok(properties)
}
