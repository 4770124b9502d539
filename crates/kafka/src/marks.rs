//! librdkafka's lists of partitions, each with an offset and an epoch.

use std::ffi::{CStr, c_int};

use rdkafka_sys::*;

use crate::ffi::Owned;
use crate::{Error, Mark, Result};

pub(crate) fn list(
    topic: &CStr,
    marks: impl IntoIterator<Item = (i32, Mark)>,
) -> Owned<rd_kafka_topic_partition_list_t> {
    // SAFETY: the list copies the name, and each entry is live until the next one is added.
    unsafe {
        let list = Owned(rd_kafka_topic_partition_list_new(0), rd_kafka_topic_partition_list_destroy);
        for (partition, Mark { offset, epoch }) in marks {
            let entry = rd_kafka_topic_partition_list_add(list.0, topic.as_ptr(), partition);
            (*entry).offset = offset;
            if let Some(epoch) = epoch {
                rd_kafka_topic_partition_set_leader_epoch(entry, epoch);
            }
        }
        list
    }
}

/// An entry's partition, and its mark or its error.
///
/// # Safety
/// `entry` is live.
pub(crate) unsafe fn read(entry: *const rd_kafka_topic_partition_t) -> (i32, Result<Mark>) {
    // SAFETY: the caller's promise. The code is read as the integer that it is in C.
    unsafe {
        let (partition, code) = ((*entry).partition, *(&raw const (*entry).err).cast::<c_int>());
        let epoch = Some(rd_kafka_topic_partition_get_leader_epoch(entry)).filter(|epoch| *epoch >= 0);
        let mark = Error::check(code, String::new).map(|()| Mark { offset: (*entry).offset, epoch });
        (partition, mark.map_err(|error| error.in_partition(partition)))
    }
}
