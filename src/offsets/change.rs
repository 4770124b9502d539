//! A change of offsets.

use std::collections::BTreeMap;

use kadb_kafka::{Lineage, Topic};

use crate::error::Result;
use crate::table::{Offsets, Table};

#[derive(Clone, PartialEq)]
pub struct TopicIdentity {
    pub name: String,
    pub id: Option<String>,
}

impl TopicIdentity {
    pub fn of(table: &Table, topic: &Topic) -> Result<Self> {
        Ok(Self { name: table.topic()?.to_owned(), id: topic.id.clone() })
    }

    /// Without both ids, the name has to do.
    pub fn differs_from(&self, other: &Self) -> bool {
        self.name != other.name || self.id.as_ref().zip(other.id.as_ref()).is_some_and(|(one, other)| one != other)
    }
}

#[derive(Clone, Default)]
pub struct Change {
    /// New offsets, and `None` for rows to delete.
    pub(super) offsets: BTreeMap<i32, Option<i64>>,
    /// Of those new offsets that have one.
    pub(super) lineages: BTreeMap<i32, Lineage>,
    /// The topic that the new offsets belong to.
    pub(super) topic: Option<TopicIdentity>,
}

impl Change {
    pub fn new(table: &Table, topic: &Topic) -> Result<Self> {
        Ok(Self { topic: Some(TopicIdentity::of(table, topic)?), ..Self::default() })
    }

    pub fn set(&mut self, partition: i32, offset: i64, lineage: Option<Lineage>) {
        self.offsets.insert(partition, Some(offset));
        if let Some(mut lineage) = lineage {
            lineage.shorten();
            self.lineages.insert(partition, lineage);
        }
    }

    pub fn delete(&mut self, partition: i32) {
        self.offsets.insert(partition, None);
    }

    pub(super) fn touches(&self, partition: i32) -> bool {
        self.offsets.contains_key(&partition)
    }

    pub(super) fn applied_to(&self, before: &Offsets) -> Offsets {
        let mut after = before.clone();
        for (partition, offset) in &self.offsets {
            match offset {
                Some(offset) => after.insert(*partition, *offset),
                None => after.remove(partition),
            };
        }
        after
    }
}
