//! The ends of many topics, for one request about them all and one to each broker.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::time::{Duration, Instant};

use rdkafka_sys::rd_kafka_IsolationLevel_t::RD_KAFKA_ISOLATION_LEVEL_READ_COMMITTED as READ_COMMITTED;
use rdkafka_sys::rd_kafka_admin_op_t::*;
use rdkafka_sys::*;

use crate::admin::{Request, read_topic};
use crate::client::{Client, Queue, c_string};
use crate::ffi::{Owned, slice, string};
use crate::{Result, Settings, Topic, marks, pool};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ends {
    pub topic_id: Option<String>,
    /// Of every partition, as `Position::End` has them.
    pub offsets: BTreeMap<i32, i64>,
}

/// It blocks for up to `patience`. A topic is left out if anything about it is amiss or unknown.
/// `settings` name no topic.
pub fn ends(settings: &Settings, topics: &[String], patience: Duration) -> BTreeMap<String, Ends> {
    let Ok(mut client) = pool::take(settings).map_or_else(|| Client::new(settings), Ok) else { return BTreeMap::new() };
    let deadline = Instant::now() + patience;
    let Ok(described) = describe(&request(&client, deadline), topics) else { return BTreeMap::new() };
    // Its cached leaders may be those of before.
    if described.iter().any(|(name, topic)| client.seen.get(name).is_some_and(|seen| seen != topic)) {
        let Ok(new) = Client::new(settings) else { return BTreeMap::new() };
        client = new;
    }
    client.seen.extend(described.clone());
    let (mut listed, is_whole) = list_ends(&request(&client, deadline), &described);
    if is_whole {
        pool::keep(client);
    }
    let whole = described.into_iter().filter_map(|(name, topic)| {
        let offsets = listed.remove(&name).filter(|offsets| offsets.len() == topic.partitions.len())?;
        Some((name, Ends { topic_id: topic.id, offsets }))
    });
    whole.collect()
}

fn request(client: &Client, deadline: Instant) -> Request<'_> {
    Request { client, topic: c"", deadline, interrupt: || {} }
}

/// Leaves out the topics that the cluster does not describe.
fn describe(request: &Request, topics: &[String]) -> Result<BTreeMap<String, Topic>> {
    let names = topics.iter().map(|name| c_string(name)).collect::<Result<Vec<CString>>>()?;
    let mut pointers: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
    let (options, queue) = (request.options(RD_KAFKA_ADMIN_OP_DESCRIBETOPICS), request.client.queue());
    // SAFETY: the request copies its arguments, and all results live as long as the event.
    unsafe {
        let asked = rd_kafka_TopicCollection_of_topic_names(pointers.as_mut_ptr(), pointers.len());
        let asked = Owned(asked, rd_kafka_TopicCollection_destroy);
        rd_kafka_DescribeTopics(request.client.handle(), asked.0, options.0, queue.0);
        let (event, mut count) = (request.wait(&queue, || Ok(()))?, 0);
        let found = rd_kafka_DescribeTopics_result_topics(rd_kafka_event_DescribeTopics_result(event.0), &mut count);
        let named = |found: &*const _| Some((string(rd_kafka_TopicDescription_name(*found)), read_topic(*found).ok()?));
        Ok(slice(found, count).iter().filter_map(named).collect())
    }
}

fn send(request: &Request, partitions: &[(&CStr, i32)]) -> Queue {
    const END: i64 = -1;
    let (options, queue) = (request.options(RD_KAFKA_ADMIN_OP_LISTOFFSETS), request.client.queue());
    let list = marks::list(c"", []);
    // SAFETY: the list copies each name, and the request the list. Each entry is live until the next one is added.
    unsafe {
        for (topic, partition) in partitions {
            (*rd_kafka_topic_partition_list_add(list.0, topic.as_ptr(), *partition)).offset = END;
        }
        rd_kafka_AdminOptions_set_isolation_level(options.0, READ_COMMITTED);
        rd_kafka_ListOffsets(request.client.handle(), list.0, options.0, queue.0);
    }
    queue
}

/// Also returns whether every leader has given every end.
fn list_ends(request: &Request, topics: &BTreeMap<String, Topic>) -> (BTreeMap<String, BTreeMap<i32, i64>>, bool) {
    let names: Vec<_> = topics.keys().map(|name| c_string(name).unwrap_or_default()).collect();
    let mut by_leader: BTreeMap<i32, Vec<(&CStr, i32)>> = BTreeMap::new();
    for (name, topic) in names.iter().zip(topics.values()) {
        for (partition, leader) in &topic.leaders {
            by_leader.entry(*leader).or_default().push((name, *partition));
        }
    }
    let queues: Vec<_> = by_leader.values().map(|partitions| send(request, partitions)).collect();
    let (mut listed, mut missing) = (BTreeMap::<_, BTreeMap<_, _>>::new(), by_leader.values().flatten().count());
    for event in queues.iter().filter_map(|queue| request.wait(queue, || Ok(())).ok()) {
        // SAFETY: the event answers a ListOffsets request, and all results live as long as it does.
        unsafe {
            let mut count = 0;
            let infos = rd_kafka_ListOffsets_result_infos(rd_kafka_event_ListOffsets_result(event.0), &mut count);
            for entry in slice(infos, count).iter().map(|info| rd_kafka_ListOffsetsResultInfo_topic_partition(*info)) {
                if let (partition, Ok(mark)) = marks::read(entry) {
                    listed.entry(string((*entry).topic)).or_default().insert(partition, mark.offset);
                    missing = missing.saturating_sub(1);
                }
            }
        }
    }
    (listed, missing == 0)
}
