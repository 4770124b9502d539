//! What EXPLAIN shows. It leaves out the brokers and all else about the connection.

use std::time::Duration;

use super::assignment::Mode;
use super::report::Report;
use super::seek::Seeks;
use super::{mailbox, open};
use crate::error::Result;
use crate::host::node::Node;
use crate::host::wrapper::{Detail, Property};
use crate::last_scan::Totals;
use crate::table::Table;

pub fn explain(node: &Node, detail: Detail) -> Result<Vec<Property>> {
    let mut properties = planned(node)?;
    if let Some(scan) = open::find(node).filter(|_| detail != Detail::Plan) {
        let scan = scan.borrow();
        let mut reports = mailbox::sent_ahead(node, &scan.assignment);
        if let Some(reading) = &scan.reading {
            reports.push(reading.report());
        }
        if !reports.is_empty() {
            properties.extend(measured(&reports, detail));
        }
    }
    Ok(properties)
}

fn property(label: &'static str, value: impl ToString) -> Property {
    Property { label, value: value.to_string() }
}

fn planned(node: &Node) -> Result<Vec<Property>> {
    let table = Table::open(node.table(), node.user())?;
    let (reading, mode) = (&table.options.reading, Mode::of(&table));
    let mut properties = Vec::new();
    if let Some(topic) = &reading.topic {
        properties.push(property("Kafka Topic", topic));
    }
    if let Some(partitions) = &reading.partitions {
        properties.push(property("Kafka Partitions", &partitions.text));
    }
    if let Some(format) = table.options.decoding.format {
        properties.push(property("Format", format.name()));
    }
    if mode != Mode::Browse {
        properties.push(property("Batch Size", reading.batch));
    }
    if mode != Mode::Consume {
        properties.push(property("Consumes", "no"));
    }
    if mode == Mode::Browse {
        properties.push(property("Seeks", Seeks::of(node)?.map_or("none".into(), |seeks| seeks.kinds().join(", "))));
    }
    Ok(properties)
}

fn measured(reports: &[Report], detail: Detail) -> Vec<Property> {
    let totals = Totals::of(reports.iter().flat_map(|report| &report.partitions));
    let mut properties = vec![
        property("Messages", totals.messages),
        property("Bytes", totals.bytes),
        property("Rejected", totals.rejected),
    ];
    // Segments run side by side, so the slowest one counts.
    let longest = |time: fn(&Report) -> Duration| {
        format!("{:.3} ms", reports.iter().map(time).max().unwrap_or_default().as_secs_f64() * 1000.0)
    };
    if detail == Detail::CountsAndTimes {
        properties.push(property("Wait Time", longest(|report| report.waiting)));
        properties.push(property("Decode Time", longest(|report| report.decoding)));
    }
    properties
}
