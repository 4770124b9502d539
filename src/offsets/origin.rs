//! What is known about a table's offsets: a row of `kadb.origins`.

use std::collections::BTreeMap;
use std::ops::Range;

use kadb_kafka::Lineage;

use super::change::{Change, TopicIdentity};
use crate::table::Offsets;

/// Users may add rows for any number, and the stored arrays are as long as the highest.
const PARTITIONS: Range<i32> = 0..1 << 20;

#[derive(Clone, PartialEq)]
pub struct Origin {
    pub topic: TopicIdentity,
    /// An offset that differs from the one noted here was set by a user since, who then answers for it.
    pub offsets: Offsets,
    /// When each partition last moved, counted in stores.
    pub turns: BTreeMap<i32, i64>,
    pub lineages: BTreeMap<i32, Lineage>,
}

impl Origin {
    pub fn new(topic: TopicIdentity) -> Self {
        Self { topic, offsets: Offsets::new(), turns: BTreeMap::new(), lineages: BTreeMap::new() }
    }

    /// Whether it describes the offset that the partition has in `offsets`.
    pub fn describes(&self, partition: i32, offsets: &Offsets) -> bool {
        self.offsets.get(&partition).is_some_and(|noted| offsets.get(&partition) == Some(noted))
    }

    /// If `topic` is another one, the partitions whose offsets still come from this one.
    pub fn left_behind(&self, topic: &TopicIdentity, offsets: &Offsets) -> Vec<i32> {
        if !self.topic.differs_from(topic) {
            return Vec::new();
        }
        offsets.keys().copied().filter(|id| offsets[id] > 0 && self.describes(*id, offsets)).collect()
    }

    /// The origin once `change` is made to the offsets `before`.
    pub fn after(old: Option<&Self>, before: &Offsets, change: &Change) -> Option<Self> {
        let Some(topic) = &change.topic else { return old.cloned() };
        // The old topic stays on record until the last of its offsets is replaced.
        if let Some(old) = old
            && old.left_behind(topic, before).iter().any(|partition| !change.touches(*partition))
        {
            let mut origin = old.clone();
            origin.offsets.retain(|partition, _| !change.touches(*partition));
            return Some(origin);
        }
        let this_turn = old.and_then(|old| old.turns.values().max()).unwrap_or(&0) + 1;
        let mut origin = Self::new(topic.clone());
        for (&partition, &offset) in change.applied_to(before).range(PARTITIONS) {
            let has_moved = offset > *before.get(&partition).unwrap_or(&0);
            let last_turn = old.and_then(|old| old.turns.get(&partition)).copied().unwrap_or(0);
            let lineage = if change.touches(partition) {
                change.lineages.get(&partition)
            } else {
                let applies = |old: &&Self| !old.topic.differs_from(topic) && old.describes(partition, before);
                old.filter(applies).and_then(|old| old.lineages.get(&partition))
            };
            origin.offsets.insert(partition, offset);
            origin.turns.insert(partition, if has_moved { this_turn } else { last_turn });
            origin.lineages.extend(lineage.map(|lineage| (partition, lineage.clone())));
        }
        Some(origin)
    }
}
