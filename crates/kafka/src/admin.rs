//! Single requests to the cluster. They use librdkafka's admin calls, which answer on a queue,
//! so that the wait can be interrupted and no consumer group is joined.

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::time::{Duration, Instant};

use rdkafka_sys::rd_kafka_IsolationLevel_t::RD_KAFKA_ISOLATION_LEVEL_READ_COMMITTED as READ_COMMITTED;
use rdkafka_sys::rd_kafka_admin_op_t::*;
use rdkafka_sys::*;

use crate::client::{Client, Queue, c_string};
use crate::ffi::{slice, string};
use crate::thread::TICK;
use crate::{Error, ErrorKind, Interrupt, Position, Result, Topic};

unsafe extern "C" {
    // Declared with integers, as a newer broker may send a code that the bindings' enum lacks.
    fn rd_kafka_event_error(event: *mut rd_kafka_event_t) -> c_int;
    fn rd_kafka_error_code(error: *const rd_kafka_error_t) -> c_int;
}

/// Frees a librdkafka object.
struct Owned<T>(*mut T, unsafe extern "C" fn(*mut T));

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: each `Owned` is built from a new object and its own destructor.
        unsafe { self.1(self.0) }
    }
}

/// # Safety
/// `error` is null or live.
unsafe fn check(error: *const rd_kafka_error_t) -> Result<()> {
    if error.is_null() {
        return Ok(());
    }
    // SAFETY: the caller's promise.
    unsafe { Error::check(rd_kafka_error_code(error), || string(rd_kafka_error_string(error))) }
}

/// # Safety
/// `entry` is live.
unsafe fn offset_of(entry: *const rd_kafka_topic_partition_t) -> Result<(i32, i64)> {
    // SAFETY: the caller's promise. The code is read as the integer that it is in C.
    let (partition, offset, code) =
        unsafe { ((*entry).partition, (*entry).offset, *(&raw const (*entry).err).cast::<c_int>()) };
    Error::check(code, String::new).map_err(|error| error.in_partition(partition))?;
    Ok((partition, offset))
}

pub(crate) struct Request<'a> {
    pub client: &'a Client,
    pub deadline: Instant,
    pub interrupt: Interrupt,
}

impl Request<'_> {
    fn left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// Returns the queue that will have the answer.
    fn send(
        &self,
        operation: rd_kafka_admin_op_t,
        send: impl FnOnce(*mut rd_kafka_AdminOptions_t, *mut rd_kafka_queue_t),
    ) -> Queue {
        let queue = self.client.queue();
        // Past our own deadline, and within what librdkafka accepts.
        let timeout = (self.left().as_millis() + 1000).min(3_600_000) as c_int;
        // SAFETY: the client is live, and the request copies the options.
        unsafe {
            let options =
                Owned(rd_kafka_AdminOptions_new(self.client.handle(), operation), rd_kafka_AdminOptions_destroy);
            rd_kafka_AdminOptions_set_request_timeout(options.0, timeout, [0; 256].as_mut_ptr(), 256);
            send(options.0, queue.0);
        }
        queue
    }

    fn wait(&self, queue: Queue) -> Result<Owned<rd_kafka_event_t>> {
        let mut trouble = None;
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
            trouble = self.client.take_error().or(trouble);
            match (trouble.as_ref(), self.left().is_zero()) {
                (Some(error), _) if error.kind == ErrorKind::Authentication => return Err(error.clone()),
                (Some(error), true) => return Err(Error::new(ErrorKind::Unreachable, &error.message)),
                (None, true) => return Err(Error::new(ErrorKind::Unreachable, "no answer in time")),
                (_, false) => {}
            }
        }
    }

    fn list(&self, offsets: &[(i32, i64)]) -> Owned<rd_kafka_topic_partition_list_t> {
        // SAFETY: the list copies the name, and each entry is live until the next one is added.
        unsafe {
            let list = Owned(rd_kafka_topic_partition_list_new(0), rd_kafka_topic_partition_list_destroy);
            for (partition, offset) in offsets {
                (*rd_kafka_topic_partition_list_add(list.0, self.client.topic_name.as_ptr(), *partition)).offset =
                    *offset;
            }
            list
        }
    }

    pub fn describe(&self) -> Result<Topic> {
        // SAFETY: the request copies its arguments, and all results live as long as the event.
        unsafe {
            let names = rd_kafka_TopicCollection_of_topic_names(&mut self.client.topic_name.as_ptr(), 1);
            let names = Owned(names, rd_kafka_TopicCollection_destroy);
            let event = self.wait(self.send(RD_KAFKA_ADMIN_OP_DESCRIBETOPICS, |options, queue| {
                rd_kafka_DescribeTopics(self.client.handle(), names.0, options, queue);
            }))?;
            let mut count = 0;
            let topics =
                rd_kafka_DescribeTopics_result_topics(rd_kafka_event_DescribeTopics_result(event.0), &mut count);
            let topic = *slice(topics, count).first().ok_or_else(|| Error::new(ErrorKind::NoTopic, "unknown topic"))?;
            check(rd_kafka_TopicDescription_error(topic))?;
            let infos = rd_kafka_TopicDescription_partitions(topic, &mut count);
            let mut partitions: Vec<_> =
                slice(infos, count).iter().map(|info| rd_kafka_TopicPartitionInfo_partition(*info)).collect();
            partitions.sort_unstable();
            let id = rd_kafka_TopicDescription_topic_id(topic);
            let id = (rd_kafka_Uuid_most_significant_bits(id), rd_kafka_Uuid_least_significant_bits(id));
            Ok(Topic { id: (id != (0, 0)).then(|| format!("{:016x}{:016x}", id.0, id.1)), partitions })
        }
    }

    /// One answer for each position. The requests travel together.
    pub fn offsets<const N: usize>(
        &self,
        partitions: &[i32],
        positions: [Position; N],
    ) -> Result<[BTreeMap<i32, i64>; N]> {
        let queues = positions.map(|position| self.send_offsets(partitions, position));
        let mut answers = [const { BTreeMap::new() }; N];
        for ((answer, queue), position) in answers.iter_mut().zip(queues).zip(positions) {
            let event = self.wait(queue)?;
            // SAFETY: all results live as long as the event.
            *answer = unsafe {
                let mut count = 0;
                let infos = rd_kafka_ListOffsets_result_infos(rd_kafka_event_ListOffsets_result(event.0), &mut count);
                let entries =
                    slice(infos, count).iter().map(|info| rd_kafka_ListOffsetsResultInfo_topic_partition(*info));
                entries.map(|entry| offset_of(entry)).collect::<Result<_>>()?
            };
            let may_be_absent = matches!(position, Position::Time(_));
            if let Some(id) =
                partitions.iter().find(|id| answer.get(id).is_none_or(|offset| *offset < 0 && !may_be_absent))
            {
                return Err(Error::new(ErrorKind::Unreachable, "its leader gave no offset").in_partition(*id));
            }
        }
        Ok(answers)
    }

    fn send_offsets(&self, partitions: &[i32], position: Position) -> Queue {
        let code = match position {
            Position::Start => -2,
            Position::End | Position::UncommittedEnd => -1,
            Position::Time(millis) => millis.max(0),
        };
        let list = self.list(&partitions.iter().map(|partition| (*partition, code)).collect::<Vec<_>>());
        // SAFETY: the client, the options and the queue are live, and the request copies the list.
        self.send(RD_KAFKA_ADMIN_OP_LISTOFFSETS, |options, queue| unsafe {
            if !matches!(position, Position::UncommittedEnd) {
                rd_kafka_AdminOptions_set_isolation_level(options, READ_COMMITTED);
            }
            rd_kafka_ListOffsets(self.client.handle(), list.0, options, queue);
        })
    }

    pub fn committed(&self, group: &str, partitions: &[i32]) -> Result<Vec<(i32, i64)>> {
        let (group, list) = (c_string(group)?, self.list(&partitions.iter().map(|id| (*id, -1)).collect::<Vec<_>>()));
        // SAFETY: the request copies its arguments, and all results live as long as the event.
        unsafe {
            let mut asked = Owned(
                rd_kafka_ListConsumerGroupOffsets_new(group.as_ptr(), list.0),
                rd_kafka_ListConsumerGroupOffsets_destroy,
            );
            let event = self.wait(self.send(RD_KAFKA_ADMIN_OP_LISTCONSUMERGROUPOFFSETS, |options, queue| {
                rd_kafka_ListConsumerGroupOffsets(self.client.handle(), &mut asked.0, 1, options, queue);
            }))?;
            let (result, mut count) = (rd_kafka_event_ListConsumerGroupOffsets_result(event.0), 0);
            let groups = rd_kafka_ListConsumerGroupOffsets_result_groups(result, &mut count);
            group_offsets(slice(groups, count))
        }
    }

    pub fn commit(&self, group: &str, offsets: &[(i32, i64)]) -> Result<()> {
        let (group, list) = (c_string(group)?, self.list(offsets));
        // SAFETY: the request copies its arguments, and all results live as long as the event.
        unsafe {
            let mut asked = Owned(
                rd_kafka_AlterConsumerGroupOffsets_new(group.as_ptr(), list.0),
                rd_kafka_AlterConsumerGroupOffsets_destroy,
            );
            let event = self.wait(self.send(RD_KAFKA_ADMIN_OP_ALTERCONSUMERGROUPOFFSETS, |options, queue| {
                rd_kafka_AlterConsumerGroupOffsets(self.client.handle(), &mut asked.0, 1, options, queue);
            }))?;
            let (result, mut count) = (rd_kafka_event_AlterConsumerGroupOffsets_result(event.0), 0);
            let groups = rd_kafka_AlterConsumerGroupOffsets_result_groups(result, &mut count);
            group_offsets(slice(groups, count)).map(drop)
        }
    }
}

/// # Safety
/// The results are live.
unsafe fn group_offsets(groups: &[*const rd_kafka_group_result_t]) -> Result<Vec<(i32, i64)>> {
    let group = *groups.first().ok_or_else(|| Error::new(ErrorKind::Other, "the answer names no group"))?;
    // SAFETY: the caller's promise. The list is null or holds `cnt` entries.
    unsafe {
        check(rd_kafka_group_result_error(group))?;
        let Some(list) = rd_kafka_group_result_partitions(group).as_ref() else { return Ok(Vec::new()) };
        (0..list.cnt as usize).map(|at| offset_of(list.elems.add(at))).collect()
    }
}
