//! Asks Kafka for news. Each question has a thread, so that a dead cluster delays no other.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use kadb_kafka::Settings;

use super::desk::Event;
use super::entry::Entry;
use crate::pipeline::definition::Id;

/// After this long, a batch finds out more, with the table's own `k_latency_ms`.
const PATIENCE: Duration = Duration::from_secs(2);

struct Question {
    cluster: Settings,
    ids: Vec<Id>,
    topics: BTreeSet<String>,
}

/// Wakes the entries whose rest is over. Those of one cluster and login share a question.
pub fn wake(entries: &mut BTreeMap<Id, Entry>, reporter: &mpsc::Sender<Event>) {
    let (mut questions, now) = (Vec::<Question>::new(), Instant::now());
    for (id, entry) in entries {
        let Some(watch) = entry.wake(now) else { continue };
        let at = questions.iter().position(|question| question.cluster == watch.cluster).unwrap_or_else(|| {
            questions.push(Question { cluster: watch.cluster.clone(), ids: Vec::new(), topics: BTreeSet::new() });
            questions.len() - 1
        });
        questions[at].ids.push(*id);
        questions[at].topics.insert(watch.topic.clone());
    }
    for Question { cluster, ids, topics } in questions {
        let (unanswered, own_reporter) = (Event::Looked { ids: ids.clone(), ends: BTreeMap::new() }, reporter.clone());
        let ask = move || {
            let ends = kadb_kafka::ends(&cluster, &Vec::from_iter(topics), PATIENCE);
            let _ = own_reporter.send(Event::Looked { ids, ends });
        };
        if kadb_kafka::spawn(ask).is_err() {
            let _ = reporter.send(unanswered);
        }
    }
}
