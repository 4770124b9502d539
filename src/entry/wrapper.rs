//! The callbacks of the foreign data wrapper.

use crate::error::Result;
use crate::host::Oid;
use crate::host::insert::{Insert, Inserter, NewRow, OrderedWithin, Run};
use crate::host::node::{Filled, Node};
use crate::host::wrapper::{Detail, Import, Property, Wrapper};
use crate::{discover, produce, scan};

pub struct KafkaWrapper;

impl Wrapper for KafkaWrapper {
    fn estimate(table: Oid) -> Result<f64> {
        scan::estimate(table)
    }

    fn needs_one_reader_under_limit(table: Oid) -> Result<bool> {
        scan::consumes(table)
    }

    fn begin(node: &Node) -> Result<()> {
        scan::begin(node)
    }

    #[inline]
    fn next_row(node: &Node) -> Result<Option<Filled>> {
        scan::next_row(node)
    }

    fn rescan(node: &Node) -> Result<()> {
        scan::rescan(node)
    }

    fn explain(node: &Node, detail: Detail) -> Result<Vec<Property>> {
        scan::explain(node, detail)
    }

    fn end(node: &Node) -> Result<()> {
        scan::end(node)
    }

    fn import(import: &Import) -> Result<Vec<String>> {
        discover::import(import)
    }
}

impl Inserter for KafkaWrapper {
    fn begin(insert: &Insert, run: Run) -> Result<OrderedWithin> {
        produce::begin(insert, run)
    }

    #[inline]
    fn insert(insert: &Insert, row: &NewRow) -> Result<()> {
        produce::insert(insert, row)
    }

    fn end(insert: &Insert) -> Result<()> {
        produce::end(insert)
    }
}
