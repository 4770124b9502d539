//! The wait until consumers can see what a transaction has committed.
//!
//! A broker confirms a commit before it has marked it in the partitions. Until then, a partition
//! ends for `read_committed` consumers just where the transaction's messages begin. If it ends
//! earlier, another producer's open transaction is the cause, and waiting would not help.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::{Cluster, Position, Settings};

/// The offset of a transaction's first message in a partition.
#[derive(Clone, Serialize, Deserialize)]
pub struct Beginning {
    pub topic: String,
    pub partition: i32,
    pub offset: i64,
}

/// The messages are safe either way, so it gives up at `deadline` or on any error.
pub fn wait_until_visible(settings: Settings, beginnings: &[Beginning], deadline: Instant) {
    let mut waiting: Vec<_> = beginnings.iter().filter(|beginning| beginning.topic == settings.topic).collect();
    let mut cluster = Cluster::new(settings, deadline.saturating_duration_since(Instant::now()), || {});
    let mut pause = Duration::from_micros(200);
    while !waiting.is_empty() && Instant::now() < deadline {
        let mut partitions: Vec<_> = waiting.iter().map(|beginning| beginning.partition).collect();
        partitions.sort_unstable();
        partitions.dedup();
        let Ok(ends) = cluster.offsets(&partitions, Position::End) else { return };
        let is_held_by_us = |partition: i32| {
            waiting.iter().any(|ours| ours.partition == partition && ends.get(&partition) == Some(&ours.offset))
        };
        partitions.retain(|partition| is_held_by_us(*partition));
        waiting.retain(|beginning| partitions.contains(&beginning.partition));
        if !waiting.is_empty() {
            std::thread::sleep(pause);
            pause = (2 * pause).min(Duration::from_millis(20));
        }
    }
}
