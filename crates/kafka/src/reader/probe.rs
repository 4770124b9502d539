//! Looks into a partition's log for a `Lineage`.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::fetch::Fetch;
use super::silence::Silence;
use crate::lineage::Log;
use crate::raw::END_OF_PARTITION;
use crate::thread::TICK;
use crate::{Bounds, Error, ErrorKind, Interrupt, Lineage, Mark, Result, Settings, Topic};

pub struct Probe {
    fetch: Fetch,
    latency: Duration,
    interrupt: Interrupt,
}

/// The first thing that a fetch gives.
enum Found {
    Message(i64),
    End(i64),
    OutOfRange(Error),
}

impl Probe {
    pub fn new(mut settings: Settings, topic: &Topic, latency: Duration, interrupt: Interrupt) -> Result<Self> {
        for (name, value) in
            [("fetch.message.max.bytes", "16384"), ("queued.min.messages", "1"), ("fetch.wait.max.ms", "2")]
        {
            settings.properties.insert(name, value.into());
        }
        let mut fetch = Fetch::new(&settings, topic)?;
        // Its partitions are left with positions that no reader may inherit.
        fetch.healthy = false;
        Ok(Self { fetch, latency, interrupt })
    }

    /// See `Lineage::divergence`.
    pub fn divergence(
        &mut self,
        partition: i32,
        bounds: Bounds,
        lineage: &Lineage,
        suspects: Range<usize>,
        position: i64,
    ) -> Result<Option<i64>> {
        let mut log = Partition { probe: self, id: partition, bounds, is_current: None };
        lineage.divergence(suspects, position, &mut log).map_err(|error| error.in_partition(partition))
    }

    /// Stops the partition, which has been started.
    fn first(&mut self, partition: i32) -> Result<Found> {
        let (mut silence, mut last_error) = (Silence::default(), None);
        while silence.length() < self.latency {
            (self.interrupt)();
            let began = Instant::now();
            self.fetch.fill(TICK);
            while let Some(next) = self.fetch.advance() {
                let found = match next.check() {
                    _ if next.partition() != partition => continue,
                    Ok(()) => Found::Message(next.offset()),
                    Err(_) if next.code() == END_OF_PARTITION => Found::End(next.offset()),
                    Err(error) if error.kind == ErrorKind::OutOfRange => Found::OutOfRange(error),
                    Err(error) if matches!(error.kind, ErrorKind::Unreachable | ErrorKind::NoTopic) => {
                        last_error = Some(error);
                        continue;
                    }
                    Err(error) => return Err(error),
                };
                self.fetch.stop(partition);
                return Ok(found);
            }
            if let Some(client) = self.fetch.client() {
                silence.extend(began.elapsed().min(5 * TICK), client, 1);
            }
        }
        let why = last_error.or_else(|| self.fetch.client()?.trouble());
        Err(why.unwrap_or_else(|| Error::new(ErrorKind::Unreachable, "its leader does not answer")))
    }
}

struct Partition<'a> {
    probe: &'a mut Probe,
    id: i32,
    bounds: Bounds,
    /// Whether the broker that answers knows the epoch of `bounds`. `None` until it is asked.
    is_current: Option<bool>,
}

impl Partition<'_> {
    /// librdkafka asks this only to validate a seek, and tells the answer only if the seek is past
    /// the epoch's end, in the words of an error.
    fn ask_for_end(&mut self, epoch: i32) -> Result<Option<Mark>> {
        self.probe.fetch.start(self.id, self.bounds.end)?;
        self.probe.fetch.seek(self.id, Mark { offset: i64::MAX, epoch: Some(epoch) })?;
        match self.probe.first(self.id)? {
            Found::OutOfRange(error) => Ok(end_named_in(&error.message)),
            Found::Message(_) | Found::End(_) => Ok(None),
        }
    }
}

impl Log for Partition<'_> {
    /// A leader that was frozen wakes up believing that it still leads, and would vouch for its own log.
    fn end_of_epoch(&mut self, epoch: i32) -> Result<Option<Mark>> {
        if let (None, Some(current)) = (self.is_current, self.bounds.leader_epoch) {
            self.is_current = Some(self.ask_for_end(current)?.is_some());
        }
        match self.ask_for_end(epoch)? {
            Some(_) if self.is_current == Some(false) => {
                Err(Error::new(ErrorKind::Unreachable, "a broker that no longer leads it has answered"))
            }
            end => Ok(end),
        }
    }

    fn is_blank(&mut self, offsets: Range<i64>) -> Result<bool> {
        // What retention has deleted cannot be skipped any more.
        let from = offsets.start.max(self.bounds.start);
        if from >= offsets.end {
            return Ok(true);
        }
        self.probe.fetch.start(self.id, from)?;
        match self.probe.first(self.id)? {
            Found::Message(offset) | Found::End(offset) => Ok(offset >= offsets.end),
            Found::OutOfRange(_) if from > self.bounds.end => Ok(false),
            Found::OutOfRange(error) => Err(error),
        }
    }
}

fn end_named_in(message: &str) -> Option<Mark> {
    let (_, rest) = message.split_once("broker end offset is ")?;
    let (offset, rest) = rest.split_once(" (offset leader epoch ")?;
    let (offset, epoch) = (offset.parse().ok()?, rest.split_once(')')?.0.parse().ok()?);
    (offset >= 0 && epoch >= 0).then_some(Mark { offset, epoch: Some(epoch) })
}
