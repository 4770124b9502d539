//! Turns conditions on a browsing table's partition, offset and timestamp into the offsets to
//! read. These may be too many, never too few: the executor still checks each row.

use std::collections::BTreeMap;
use std::ops::Range;

use kadb_kafka::{Position, Stretch};

use super::assignment::{Partition, Unreadable};
use crate::error::Result;
use crate::host::catalog;
use crate::host::node::Node;
use crate::host::oid;
use crate::host::qual::{self, Comparison, Condition};
use crate::options;
use crate::options::values::Meta;
use crate::table::Table;

/// Reading through a gap this short is cheaper than seeking over it.
const GAP: i64 = 200;
const ALL: Range<i64> = i64::MIN..i64::MAX;

/// Ascending and apart.
type Ranges = Vec<Range<i64>>;

struct Seekable {
    meta: Meta,
    type_oid: u32,
    is_rounded: bool,
}

pub struct Seeks {
    condition: Condition,
    columns: BTreeMap<usize, Seekable>,
}

fn union(mut ranges: Ranges, gap: i64) -> Ranges {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end.saturating_add(gap);
        kept.end = if touches { kept.end.max(next.end) } else { kept.end };
        touches
    });
    ranges
}

fn intersection(a: &[Range<i64>], b: &[Range<i64>]) -> Ranges {
    let overlaps = |x: &Range<i64>| {
        let (x, first) = (x.clone(), b.partition_point(|y| y.end <= x.start));
        b[first..].iter().take_while(move |y| y.start < x.end).map(move |y| x.start.max(y.start)..x.end.min(y.end))
    };
    a.iter().flat_map(overlaps).collect()
}

fn satisfying(comparison: Comparison, values: &[i64]) -> Ranges {
    let range = |value: &i64| match comparison {
        Comparison::Less => ALL.start..*value,
        Comparison::AtMost => ALL.start..value.saturating_add(1),
        Comparison::Equal => *value..value.saturating_add(1),
        Comparison::AtLeast => *value..ALL.end,
        Comparison::Greater => value.saturating_add(1)..ALL.end,
    };
    union(values.iter().map(range).collect(), 0)
}

impl Seekable {
    /// Timestamps need not rise with offsets, so only a lower bound says where to read.
    fn narrows(&self, comparison: Comparison) -> bool {
        self.meta != Meta::Timestamp || !matches!(comparison, Comparison::Less | Comparison::AtMost)
    }

    /// The earliest message timestamp that can reach `value`.
    fn earliest_millis(&self, value: i64, value_type: u32) -> i64 {
        const HOUR: i64 = 3_600_000;
        if matches!(self.type_oid, oid::INT4 | oid::INT8) {
            return value;
        }
        // With a zone on one side only, the comparison goes through the session's.
        let zones = if (self.type_oid == oid::TIMESTAMPTZ) == (value_type == oid::TIMESTAMPTZ) { 0 } else { 24 * HOUR };
        value.div_euclid(1000) - zones - if self.is_rounded { 1000 } else { 0 }
    }
}

impl Seeks {
    /// `None` if no condition narrows the scan.
    pub fn of(node: &Node) -> Result<Option<Self>> {
        let mut columns = BTreeMap::new();
        for attribute in catalog::attributes(node.table()).live {
            let (meta, type_oid) = (options::of_column(&attribute.options)?.meta, attribute.type_oid);
            if let (Some(meta @ (Meta::Partition | Meta::Offset)), oid::INT2 | oid::INT4 | oid::INT8)
            | (Some(meta @ Meta::Timestamp), oid::INT8 | oid::TIMESTAMP | oid::TIMESTAMPTZ) = (meta, type_oid)
            {
                columns.insert(
                    attribute.index,
                    Seekable { meta, type_oid, is_rounded: (0..3).contains(&attribute.typmod) },
                );
            }
        }
        Ok(Some(Self { condition: qual::condition(node), columns }).filter(|seeks| !seeks.kinds().is_empty()))
    }

    /// What is sought by, for EXPLAIN.
    pub fn kinds(&self) -> Vec<&'static str> {
        fn collect<'a>(condition: &Condition, columns: &'a BTreeMap<usize, Seekable>) -> Vec<&'a Meta> {
            match condition {
                Condition::Any(parts) if parts.iter().any(|part| collect(part, columns).is_empty()) => Vec::new(),
                Condition::All(parts) | Condition::Any(parts) => {
                    parts.iter().flat_map(|part| collect(part, columns)).collect()
                }
                Condition::Compare(column, comparison, _) => columns
                    .get(column)
                    .filter(|column| column.narrows(*comparison))
                    .map(|column| &column.meta)
                    .into_iter()
                    .collect(),
                Condition::Other => Vec::new(),
            }
        }
        let found = collect(&self.condition, &self.columns);
        let kinds = [(Meta::Partition, "partition"), (Meta::Offset, "offset"), (Meta::Timestamp, "timestamp")];
        kinds.into_iter().filter(|(meta, _)| found.contains(&meta)).map(|(_, name)| name).collect()
    }

    /// Evaluates the conditions with their parameters as they are now.
    pub fn stretches(
        &mut self,
        node: &Node,
        table: &Table,
        partitions: &[Partition],
        unreadable: &[Unreadable],
    ) -> Result<Vec<Stretch>> {
        let readable: Vec<_> = partitions.iter().map(|partition| partition.id).collect();
        let ids: Vec<_> = readable.iter().copied().chain(unreadable.iter().map(|partition| partition.id)).collect();
        let scope = Scope { columns: &self.columns, node, table, ids: &ids, readable: &readable };
        let wanted = evaluate(&mut self.condition, scope)?;
        for (partition, wanted) in unreadable.iter().zip(&wanted[readable.len()..]) {
            if !wanted.is_empty() {
                return Err(table.kafka_error(partition.why.clone()));
            }
        }
        let stretch = |(partition, wanted): (&Partition, Ranges)| {
            let mut offsets = union(intersection(std::slice::from_ref(&partition.backlog), &wanted), GAP);
            if offsets.is_empty() {
                offsets.push(partition.backlog.end..partition.backlog.end);
            }
            Stretch { partition: partition.id, offsets }
        };
        Ok(partitions.iter().zip(wanted).map(stretch).collect())
    }
}

#[derive(Clone, Copy)]
struct Scope<'a> {
    columns: &'a BTreeMap<usize, Seekable>,
    node: &'a Node,
    table: &'a Table,
    ids: &'a [i32],
    /// Those of `ids` that Kafka can be asked about.
    readable: &'a [i32],
}

/// The offsets that may satisfy the condition, for each of `ids`.
fn evaluate(condition: &mut Condition, scope: Scope) -> Result<Vec<Ranges>> {
    let Scope { columns, node, table, ids, readable } = scope;
    let each = |ranges: Ranges| vec![ranges; ids.len()];
    let combine = |parts: &mut [Condition], start: Ranges, join: fn(Ranges, Ranges) -> Ranges| {
        parts.iter_mut().try_fold(each(start), |all, part| {
            Ok(all.into_iter().zip(evaluate(part, scope)?).map(|(a, b)| join(a, b)).collect())
        })
    };
    let (column, comparison, operand) = match condition {
        Condition::All(parts) => return combine(parts, vec![ALL], |a, b| intersection(&a, &b)),
        Condition::Any(parts) => return combine(parts, Vec::new(), |a, b| union([a, b].concat(), 0)),
        Condition::Compare(column, comparison, operand)
            if columns.get(column).is_some_and(|column| column.narrows(*comparison)) =>
        {
            (&columns[column], *comparison, operand)
        }
        _ => return Ok(each(vec![ALL])),
    };
    let values = operand.values(node);
    Ok(match (&column.meta, values.iter().min()) {
        (_, None) => each(Vec::new()),
        (Meta::Offset, _) => each(satisfying(comparison, &values)),
        (Meta::Partition, _) => {
            let numbers = satisfying(comparison, &values);
            ids.iter()
                .map(|id| {
                    numbers.iter().any(|range| range.contains(&(*id).into())).then_some(ALL).into_iter().collect()
                })
                .collect()
        }
        (_, Some(least)) => match column.earliest_millis(*least, operand.type_oid) {
            ..=0 => each(vec![ALL]),
            millis => {
                let found = table.kafka()?.offsets(readable, Position::Time(millis))?;
                let from_then = |id| match found.get(id) {
                    Some(..0) => Ranges::new(),
                    offset => Ranges::from_iter(Some(*offset.unwrap_or(&ALL.start)..ALL.end)),
                };
                ids.iter().map(from_then).collect()
            }
        },
    })
}
