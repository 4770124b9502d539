//! How many bytes to fetch at a time.
//!
//! librdkafka expands a whole response at once, and each message takes some hundred bytes besides
//! its own. So a topic is fetched in small pieces until it has shown how much it grows in memory.
//! Nothing bounds a single batch of the producer's, as a broker always sends it whole.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use crate::Settings;
use crate::traffic::Fetched;

/// The steps are coarse, as each change takes a new client.
const SIZES: [u64; 5] = [8 << 10, 32 << 10, 128 << 10, 512 << 10, 2 << 20];
const FIRST_SIZE: u64 = 32 << 10;
/// For a batch of a few messages from each partition, which should take one fetch.
const FIRST_SIZE_FOR_FEW: u64 = 512 << 10;
pub(super) const PARTITION_BYTES_FOR_FEW: u64 = 16 << 10;
/// What one response should take in memory.
const BUDGET: u64 = 16 << 20;
/// Where more requests cost little, smaller responses are quicker, as they stay in the processor's cache.
const BUDGET_IF_NEAR: u64 = 6 << 20;
const NEAR: Duration = Duration::from_millis(2);
/// librdkafka's own bytes for each message.
const OVERHEAD: u64 = 320;
/// Messages between two looks, after the first so many.
const STRIDE: u64 = 4096;
const KNOWN_TOPICS: usize = 1000;

/// By topic. One of the same name on another cluster is soon corrected.
static LEARNT: Mutex<BTreeMap<String, u64>> = Mutex::new(BTreeMap::new());

/// Of one fetching client.
pub(super) struct Appetite {
    topic: String,
    /// `None` if the user has chosen it.
    size: Option<u64>,
    messages: u64,
    bytes: u64,
    /// Some fetched messages were never counted, so the growth may be more than it seems.
    pub has_missed: bool,
}

impl Appetite {
    pub fn new(settings: &Settings) -> Self {
        let is_chosen =
            ["fetch.max.bytes", "message.max.bytes"].iter().any(|name| settings.properties.contains_key(name));
        let learnt = LEARNT.lock().unwrap_or_else(PoisonError::into_inner).get(&settings.topic).copied();
        let is_for_few =
            settings.properties.get("fetch.message.max.bytes") == Some(&PARTITION_BYTES_FOR_FEW.to_string());
        let size = learnt.unwrap_or(if is_for_few { FIRST_SIZE_FOR_FEW } else { FIRST_SIZE });
        Self {
            topic: settings.topic.clone(),
            size: (!is_chosen).then_some(size),
            messages: 0,
            bytes: 0,
            has_missed: false,
        }
    }

    pub fn apply_to(&self, mut settings: Settings) -> Settings {
        // librdkafka insists that the second is no larger. It does not limit what can be read.
        for name in ["fetch.max.bytes", "message.max.bytes"] {
            settings.properties.extend(self.size.map(|size| (name, size.to_string())));
        }
        settings
    }

    /// Returns whether it is time for `learn`.
    #[inline]
    pub fn count(&mut self, message_bytes: usize) -> bool {
        (self.messages, self.bytes) = (self.messages + 1, self.bytes + message_bytes as u64 + OVERHEAD);
        self.messages < STRIDE || self.messages.is_multiple_of(STRIDE) || self.bytes % BUDGET < message_bytes as u64
    }

    /// `waiting` messages are fetched but not yet counted. Returns whether another size would be better.
    pub fn learn(&self, fetched: Fetched, waiting: u64, round_trip: Option<Duration>) -> bool {
        let Some(size) = self.size.filter(|_| fetched.earlier > 0) else { return false };
        let in_memory = self.bytes + waiting * (self.bytes / self.messages.max(1));
        // The latest response may not be expanded yet, so the growth lies between these two.
        let (least, most) = (in_memory / (fetched.earlier + fetched.latest), in_memory / fetched.earlier);
        let budget = if round_trip.is_some_and(|time| time < NEAR) { BUDGET_IF_NEAR } else { BUDGET };
        let fitting = |growth: u64| SIZES.into_iter().rfind(|size| size * growth <= budget).unwrap_or(SIZES[0]);
        let better = if size * least > 2 * budget {
            fitting(least)
        } else if fitting(most) > size && !self.has_missed && fetched.earlier >= 2 * fetched.latest {
            fitting(most)
        } else {
            return false;
        };
        let mut learnt = LEARNT.lock().unwrap_or_else(PoisonError::into_inner);
        if learnt.len() >= KNOWN_TOPICS {
            learnt.clear();
        }
        learnt.insert(self.topic.clone(), better);
        better != size
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size_after(topic: &str, message_bytes: usize, fetched_each: u64, millis: u64) -> Option<u64> {
        let settings = Settings { topic: topic.into(), ..Settings::default() };
        let mut appetite = Appetite::new(&settings);
        for _ in 0..1000 {
            appetite.count(message_bytes);
        }
        let fetched = Fetched { earlier: appetite.messages * fetched_each, latest: 1000 };
        appetite.learn(fetched, 0, Some(Duration::from_millis(millis)));
        Appetite::new(&settings).size
    }

    #[test]
    fn the_more_messages_grow_the_fewer_bytes_are_fetched() {
        assert_eq!(size_after("plain", 100, 110, 20), Some(2 << 20));
        assert_eq!(size_after("compressed", 400, 40, 20), Some(512 << 10));
        assert_eq!(size_after("all alike", 4000, 2, 20), Some(8 << 10));
    }

    #[test]
    fn fewer_bytes_are_fetched_from_a_broker_that_is_near() {
        assert_eq!(size_after("near", 80, 90, 1), Some(512 << 10));
        assert_eq!(size_after("far", 80, 90, 3), Some(2 << 20));
    }
}
