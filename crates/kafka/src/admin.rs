//! Single requests to the cluster. They use librdkafka's admin calls, which answer on a queue,
//! so that the wait can be interrupted and no consumer group is joined.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_int};
use std::time::{Duration, Instant};

use rdkafka_sys::rd_kafka_IsolationLevel_t::RD_KAFKA_ISOLATION_LEVEL_READ_COMMITTED as READ_COMMITTED;
use rdkafka_sys::rd_kafka_admin_op_t::*;
use rdkafka_sys::*;

use crate::client::{Client, Queue, c_string};
use crate::ffi::{Owned, slice, string};
use crate::thread::TICK;
use crate::{Error, ErrorKind, Interrupt, Mark, Position, Result, Topic, marks};

unsafe extern "C" {
    // Declared with integers, as a newer broker may send a code that the bindings' enum lacks.
    fn rd_kafka_event_error(event: *mut rd_kafka_event_t) -> c_int;
    fn rd_kafka_error_code(error: *const rd_kafka_error_t) -> c_int;
}

/// A broker that takes longer to describe a topic may be dead, so others are asked too.
const SECOND_OPINION_AFTER: Duration = Duration::from_millis(100);

/// For each partition, what its leader said or why it said nothing.
pub type Answers<T> = BTreeMap<i32, Result<T>>;

/// # Safety
/// `error` is null or live.
unsafe fn check(error: *const rd_kafka_error_t) -> Result<()> {
    if error.is_null() {
        return Ok(());
    }
    // SAFETY: the caller's promise.
    unsafe { Error::check(rd_kafka_error_code(error), || string(rd_kafka_error_string(error))) }
}

pub(crate) struct Request<'a> {
    pub client: &'a Client,
    pub topic: &'a CStr,
    pub deadline: Instant,
    pub interrupt: Interrupt,
}

impl Request<'_> {
    fn left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    pub fn options(&self, operation: rd_kafka_admin_op_t) -> Owned<rd_kafka_AdminOptions_t> {
        // Past our own deadline, and within what librdkafka accepts.
        let timeout = (self.left().as_millis() + 1000).min(3_600_000) as c_int;
        // SAFETY: the client is live, and the buffer has the given size.
        unsafe {
            let options =
                Owned(rd_kafka_AdminOptions_new(self.client.handle(), operation), rd_kafka_AdminOptions_destroy);
            rd_kafka_AdminOptions_set_request_timeout(options.0, timeout, [0; 256].as_mut_ptr(), 256);
            options
        }
    }

    /// Returns the first answer on the queue. An error of `meanwhile` ends the wait.
    pub fn wait(&self, queue: &Queue, mut meanwhile: impl FnMut() -> Result<()>) -> Result<Owned<rd_kafka_event_t>> {
        loop {
            // SAFETY: the queue is live, and an event that the poll returns is ours to free.
            unsafe {
                let event = rd_kafka_queue_poll(queue.0, TICK.as_millis() as c_int);
                if !event.is_null() {
                    let event = Owned(event, rd_kafka_event_destroy);
                    Error::check(rd_kafka_event_error(event.0), || string(rd_kafka_event_error_string(event.0)))?;
                    return Ok(event);
                }
            }
            (self.interrupt)();
            match (self.client.trouble(), self.left().is_zero()) {
                (Some(error), _) if error.kind == ErrorKind::Authentication => return Err(error),
                (Some(error), true) => return Err(Error::new(ErrorKind::Unreachable, error.message)),
                (None, true) => return Err(Error::new(ErrorKind::Unreachable, "no answer in time")),
                (_, false) => meanwhile()?,
            }
        }
    }

    pub fn describe(&self) -> Result<Topic> {
        let (queue, began) = (self.client.queue(), Instant::now());
        // This goes to a broker that the cluster picks at random, also among those that have just died.
        self.send_describe(&queue, None);
        let mut others = Vec::new();
        let event = self.wait(&queue, || {
            if others.is_empty() && began.elapsed() > SECOND_OPINION_AFTER {
                others = self.brokers();
                for broker in others.iter().take(3) {
                    self.send_describe(&queue, Some(*broker));
                }
            }
            Ok(())
        })?;
        // SAFETY: all results live as long as the event.
        unsafe {
            let mut count = 0;
            let topics =
                rd_kafka_DescribeTopics_result_topics(rd_kafka_event_DescribeTopics_result(event.0), &mut count);
            read_topic(*slice(topics, count).first().ok_or_else(|| Error::new(ErrorKind::NoTopic, "unknown topic"))?)
        }
    }

    fn send_describe(&self, queue: &Queue, broker: Option<i32>) {
        let options = self.options(RD_KAFKA_ADMIN_OP_DESCRIBETOPICS);
        // SAFETY: the client and the queue are live, the buffer has the given size, and the request
        // copies its arguments.
        unsafe {
            if let Some(broker) = broker {
                rd_kafka_AdminOptions_set_broker(options.0, broker, [0; 256].as_mut_ptr(), 256);
            }
            let names = rd_kafka_TopicCollection_of_topic_names(&mut self.topic.as_ptr(), 1);
            let names = Owned(names, rd_kafka_TopicCollection_destroy);
            rd_kafka_DescribeTopics(self.client.handle(), names.0, options.0, queue.0);
        }
    }

    /// The cluster's brokers, if one that is connected names them within a moment.
    fn brokers(&self) -> Vec<i32> {
        let (handle, mut metadata) = (self.client.handle(), std::ptr::null());
        // SAFETY: the client is live. The topic's handle and the metadata are ours to free.
        unsafe {
            // Asked without a topic, librdkafka would allow the broker to create those it has heard of.
            let topic = rd_kafka_topic_new(handle, self.topic.as_ptr(), std::ptr::null_mut());
            if topic.is_null() {
                return Vec::new();
            }
            let topic = Owned(topic, rd_kafka_topic_destroy);
            rd_kafka_metadata(handle, 0, topic.0, &mut metadata, SECOND_OPINION_AFTER.as_millis() as c_int);
            let Some(found) = metadata.as_ref() else { return Vec::new() };
            let brokers = slice(found.brokers, found.broker_cnt as usize).iter().map(|broker| broker.id).collect();
            rd_kafka_metadata_destroy(metadata);
            brokers
        }
    }

    /// A mark for each position. Each group of partitions is asked for separately, so that a leader
    /// that does not answer holds back no other. The requests travel together.
    pub fn offsets<const N: usize>(
        &self,
        groups: &[Vec<i32>],
        positions: [Position; N],
        mut meanwhile: impl FnMut() -> Result<()>,
    ) -> Answers<[Mark; N]> {
        let queues: Vec<_> =
            groups.iter().map(|group| positions.map(|position| self.send_offsets(group, position))).collect();
        let mut answers: Answers<_> = groups.iter().flatten().map(|id| (*id, Ok([Mark::default(); N]))).collect();
        for (group, queues) in groups.iter().zip(queues) {
            for (at, queue) in queues.iter().enumerate() {
                let listed = self.wait(queue, &mut meanwhile).map(|event| read_offsets(&event));
                for id in group {
                    match (answers.get_mut(id), mark_of(&listed, *id, positions[at])) {
                        (Some(Ok(marks)), Ok(mark)) => marks[at] = mark,
                        (Some(answer @ Ok(_)), Err(error)) => *answer = Err(error.in_partition(*id)),
                        _ => {}
                    }
                }
            }
        }
        answers
    }

    fn send_offsets(&self, partitions: &[i32], position: Position) -> Queue {
        let code = match position {
            Position::Start => -2,
            Position::End | Position::UncommittedEnd => -1,
            Position::Time(millis) => millis.max(0),
        };
        let list = self.list(partitions, code);
        let (options, queue) = (self.options(RD_KAFKA_ADMIN_OP_LISTOFFSETS), self.client.queue());
        // SAFETY: the client, the options and the queue are live, and the request copies the list.
        unsafe {
            if !matches!(position, Position::UncommittedEnd) {
                rd_kafka_AdminOptions_set_isolation_level(options.0, READ_COMMITTED);
            }
            rd_kafka_ListOffsets(self.client.handle(), list.0, options.0, queue.0);
        }
        queue
    }

    fn list(&self, partitions: &[i32], offset: i64) -> Owned<rd_kafka_topic_partition_list_t> {
        marks::list(self.topic, partitions.iter().map(|id| (*id, Mark { offset, epoch: None })))
    }

    pub fn committed(&self, group: &str, partitions: &[i32]) -> Result<BTreeMap<i32, Mark>> {
        let (group, list) = (c_string(group)?, self.list(partitions, -1));
        let (options, queue) = (self.options(RD_KAFKA_ADMIN_OP_LISTCONSUMERGROUPOFFSETS), self.client.queue());
        // SAFETY: the request copies its arguments, and all results live as long as the event.
        unsafe {
            let mut asked = Owned(
                rd_kafka_ListConsumerGroupOffsets_new(group.as_ptr(), list.0),
                rd_kafka_ListConsumerGroupOffsets_destroy,
            );
            rd_kafka_ListConsumerGroupOffsets(self.client.handle(), &mut asked.0, 1, options.0, queue.0);
            let event = self.wait(&queue, || Ok(()))?;
            let (result, mut count) = (rd_kafka_event_ListConsumerGroupOffsets_result(event.0), 0);
            let groups = rd_kafka_ListConsumerGroupOffsets_result_groups(result, &mut count);
            group_offsets(slice(groups, count))
        }
    }

    pub fn commit(&self, group: &str, offsets: &BTreeMap<i32, Mark>) -> Result<()> {
        let (group, list) = (c_string(group)?, marks::list(self.topic, offsets.clone()));
        let (options, queue) = (self.options(RD_KAFKA_ADMIN_OP_ALTERCONSUMERGROUPOFFSETS), self.client.queue());
        // SAFETY: the request copies its arguments, and all results live as long as the event.
        unsafe {
            let mut asked = Owned(
                rd_kafka_AlterConsumerGroupOffsets_new(group.as_ptr(), list.0),
                rd_kafka_AlterConsumerGroupOffsets_destroy,
            );
            rd_kafka_AlterConsumerGroupOffsets(self.client.handle(), &mut asked.0, 1, options.0, queue.0);
            let event = self.wait(&queue, || Ok(()))?;
            let (result, mut count) = (rd_kafka_event_AlterConsumerGroupOffsets_result(event.0), 0);
            let groups = rd_kafka_AlterConsumerGroupOffsets_result_groups(result, &mut count);
            group_offsets(slice(groups, count)).map(drop)
        }
    }
}

/// # Safety
/// `description` is live.
pub(crate) unsafe fn read_topic(description: *const rd_kafka_TopicDescription_t) -> Result<Topic> {
    // SAFETY: the caller's promise, and its parts live as long as it does.
    unsafe {
        check(rd_kafka_TopicDescription_error(description))?;
        let id = rd_kafka_TopicDescription_topic_id(description);
        let (high, low) = (rd_kafka_Uuid_most_significant_bits(id), rd_kafka_Uuid_least_significant_bits(id));
        let id = ((high, low) != (0, 0)).then(|| format!("{high:016x}{low:016x}"));
        let (mut topic, mut count) = (Topic { id, partitions: Vec::new(), leaders: BTreeMap::new() }, 0);
        let infos = rd_kafka_TopicDescription_partitions(description, &mut count);
        for info in slice(infos, count) {
            let partition = rd_kafka_TopicPartitionInfo_partition(*info);
            let leader = rd_kafka_TopicPartitionInfo_leader(*info);
            topic.partitions.push(partition);
            if !leader.is_null() {
                topic.leaders.insert(partition, rd_kafka_Node_id(leader));
            }
        }
        topic.partitions.sort_unstable();
        Ok(topic)
    }
}

fn read_offsets(event: &Owned<rd_kafka_event_t>) -> Answers<Mark> {
    // SAFETY: the event answers a ListOffsets request, and all results live as long as it does.
    unsafe {
        let mut count = 0;
        let infos = rd_kafka_ListOffsets_result_infos(rd_kafka_event_ListOffsets_result(event.0), &mut count);
        let entries = slice(infos, count).iter().map(|info| rd_kafka_ListOffsetsResultInfo_topic_partition(*info));
        entries.map(|entry| marks::read(entry)).collect()
    }
}

fn mark_of(listed: &Result<Answers<Mark>>, partition: i32, position: Position) -> Result<Mark> {
    match listed.as_ref().map_err(Error::clone)?.get(&partition) {
        Some(Ok(mark)) if mark.offset >= 0 || matches!(position, Position::Time(_)) => Ok(*mark),
        Some(Err(error)) => Err(error.clone()),
        _ => Err(Error::new(ErrorKind::Unreachable, "its leader gave no offset")),
    }
}

/// # Safety
/// The results are live.
unsafe fn group_offsets(groups: &[*const rd_kafka_group_result_t]) -> Result<BTreeMap<i32, Mark>> {
    let group = *groups.first().ok_or_else(|| Error::new(ErrorKind::Other, "the answer names no group"))?;
    let mut offsets = BTreeMap::new();
    // SAFETY: the caller's promise. The list is null or holds `cnt` entries.
    unsafe {
        check(rd_kafka_group_result_error(group))?;
        let Some(list) = rd_kafka_group_result_partitions(group).as_ref() else { return Ok(offsets) };
        for at in 0..list.cnt as usize {
            let (partition, mark) = marks::read(list.elems.add(at));
            offsets.insert(partition, mark?);
        }
    }
    Ok(offsets)
}
