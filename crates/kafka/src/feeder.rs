//! A thread that puts a producer's messages into librdkafka's queue, and takes in the brokers'
//! answers. That is a third of the work of a large INSERT.
//!
//! A few parcels of messages go round between the two threads, which bounds the memory.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};

use crate::record::{Inlet, Record};
use crate::thread::TICK;
use crate::{Error, ErrorKind, Result};

const PARCELS: usize = 4;
const PARCEL_BYTES: usize = 64 << 10;
const PARCEL_MESSAGES: usize = 1024;

/// A place in a parcel's bytes, or `None` for null.
type Place = Option<Range<usize>>;

struct Item {
    inlet: Inlet,
    key: Place,
    payload: Place,
    partition: Option<i32>,
    timestamp: Option<i64>,
    headers: Vec<(Place, Place)>,
}

#[derive(Default)]
struct Parcel {
    bytes: Vec<u8>,
    items: Vec<Item>,
}

impl Parcel {
    #[inline]
    fn copy(&mut self, bytes: Option<&[u8]>) -> Place {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes?);
        Some(start..self.bytes.len())
    }

    /// # Safety
    /// The handles of its inlets are live.
    unsafe fn unload(&mut self, is_stopped: &AtomicBool) -> Result<()> {
        let slice = |place: &Place| self.bytes.get(place.clone()?);
        for Item { inlet, key, payload, partition, timestamp, headers } in &self.items {
            let headers: Vec<_> =
                headers.iter().map(|(name, value)| (slice(name).unwrap_or_default(), slice(value))).collect();
            let (partition, timestamp) = (*partition, *timestamp);
            let record = Record { key: slice(key), payload: slice(payload), partition, timestamp, headers: &headers };
            // SAFETY: the caller's promise.
            while !is_stopped.load(Relaxed) && !unsafe { inlet.offer(&record) }? {}
        }
        if let Some(item) = self.items.first() {
            // SAFETY: as above.
            unsafe { rdkafka_sys::rd_kafka_poll(item.inlet.handle, 0) };
        }
        self.items.clear();
        self.bytes.clear();
        self.bytes.shrink_to(2 * PARCEL_BYTES);
        Ok(())
    }
}

pub(crate) struct Feeder {
    filling: Parcel,
    /// The parcels that the thread has.
    away: usize,
    /// `None` only while dropping.
    sender: Option<Sender<Parcel>>,
    /// The thread ends after an error.
    returns: Receiver<Result<Parcel>>,
    is_stopped: Arc<AtomicBool>,
}

impl Feeder {
    /// # Safety
    /// The handles of every inlet that it is given outlive it.
    pub unsafe fn start() -> std::io::Result<Self> {
        let ((sender, parcels), (returner, returns)) = (mpsc::channel::<Parcel>(), mpsc::channel());
        let is_stopped = Arc::<AtomicBool>::default();
        let stop = is_stopped.clone();
        crate::spawn(move || {
            for mut parcel in parcels {
                // SAFETY: the handles outlive the feeder, whose end waits for this thread.
                let result = unsafe { parcel.unload(&stop) };
                let has_failed = result.is_err();
                if returner.send(result.map(|()| parcel)).is_err() || has_failed {
                    return;
                }
            }
        })?;
        Ok(Self { filling: Parcel::default(), away: 0, sender: Some(sender), returns, is_stopped })
    }

    /// Returns whether it is time for `hand_over`.
    #[inline]
    pub fn add(&mut self, inlet: Inlet, record: &Record) -> bool {
        let parcel = &mut self.filling;
        let headers =
            record.headers.iter().map(|(name, value)| (parcel.copy(Some(name)), parcel.copy(*value))).collect();
        let (key, payload) = (parcel.copy(record.key), parcel.copy(record.payload));
        parcel.items.push(Item {
            inlet,
            key,
            payload,
            partition: record.partition,
            timestamp: record.timestamp,
            headers,
        });
        parcel.bytes.len() >= PARCEL_BYTES || parcel.items.len() >= PARCEL_MESSAGES
    }

    /// Gives the thread what was added. Returns false if it has had no room for a moment.
    pub fn hand_over(&mut self) -> Result<bool> {
        if self.filling.items.is_empty() {
            return Ok(true);
        }
        let Some(empty) = (if self.away + 1 < PARCELS { Some(Parcel::default()) } else { self.take_back()? }) else {
            return Ok(false);
        };
        // If the thread has ended, its error is among the returns.
        if let Some(sender) = &self.sender {
            let _ = sender.send(std::mem::replace(&mut self.filling, empty));
        }
        self.away += 1;
        Ok(true)
    }

    /// Waits a moment. Returns whether librdkafka has all that was added.
    pub fn drain(&mut self) -> Result<bool> {
        if !self.hand_over()? {
            return Ok(false);
        }
        while self.away > 0 && self.take_back()?.is_some() {}
        Ok(self.away == 0)
    }

    fn take_back(&mut self) -> Result<Option<Parcel>> {
        match self.returns.recv_timeout(TICK) {
            Ok(result) => {
                let parcel = result?;
                self.away -= 1;
                Ok(Some(parcel))
            }
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(Error::new(ErrorKind::Other, "the writing thread has ended")),
        }
    }
}

/// Waits for the thread, which takes a tick at most, so that no message can slip into a later transaction.
impl Drop for Feeder {
    fn drop(&mut self) {
        self.is_stopped.store(true, Relaxed);
        self.sender = None;
        while self.returns.recv().is_ok() {}
    }
}
