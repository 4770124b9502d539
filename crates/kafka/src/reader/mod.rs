//! Reads one batch from a segment's partitions.
//!
//! A thread of its own takes the messages from librdkafka (`rounds`) and passes them on in
//! chunks (`delivery`), which spares the server's thread a lock and a `free` for each. It runs
//! some chunks ahead, so progress is counted here, by what the caller has really taken.

mod appetite;
mod delivery;
mod fetch;
mod lookout;
mod probe;
mod rounds;
mod silence;
mod terms;

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

pub use delivery::Prepare;
pub use probe::Probe;
pub use terms::{Cause, Event, Limits, Progress, Stall, Stretch};

use crate::message::Parts;
use crate::thread::TICK;
use crate::{Error, ErrorKind, Message, Result, Settings, Topic};
use delivery::{Delivery, Outlet};
use rounds::Rounds;

pub struct Reader<P: Prepare> {
    /// `None` once the batch is done.
    deliveries: Option<Receiver<Delivery<P::Output>>>,
    /// Closing it stops the thread.
    returns: Option<Sender<Delivery<P::Output>>>,
    /// Closes when the thread has ended.
    ended: Receiver<()>,
    current: Delivery<P::Output>,
    /// The number of messages taken from `current`.
    taken: usize,
    /// By partition number.
    progress: Vec<Option<Progress>>,
    waited: Duration,
}

impl<P: Prepare> Reader<P> {
    /// When the batch does not divide evenly, the stretches listed first get more.
    pub fn new(
        settings: Settings,
        topic: Topic,
        stretches: Vec<Stretch>,
        limits: Limits,
        parts: Parts,
        preparer: P,
    ) -> Result<Self> {
        let mut progress =
            vec![None; stretches.iter().map(|stretch| stretch.partition as usize + 1).max().unwrap_or(0)];
        for Stretch { partition, offsets } in &stretches {
            let (position, end) =
                offsets.first().zip(offsets.last()).map_or((0, 0), |(first, last)| (first.start, last.end));
            progress[*partition as usize] =
                Some(Progress { partition: *partition, start: position, position, end, ..Progress::default() });
        }
        let ((sender, deliveries), (returns, spares), (alive, ended)) =
            (mpsc::channel(), mpsc::channel(), mpsc::channel());
        let work = move || {
            let rounds = Rounds::new(settings, topic, stretches, limits);
            Outlet::new(sender, spares, preparer).deliver(rounds, parts);
            drop(alive);
        };
        crate::spawn(work).map_err(|error| Error::new(ErrorKind::Other, format!("cannot start a thread: {error}")))?;
        let current = Delivery::default();
        Ok(Self {
            deliveries: Some(deliveries),
            returns: Some(returns),
            ended,
            current,
            taken: 0,
            progress,
            waited: Duration::ZERO,
        })
    }

    /// The message of the latest `Event::Message`, until the next `poll`.
    #[inline]
    pub fn message(&self) -> Option<Message<'_>> {
        self.current.chunk.get(self.taken.wrapping_sub(1))
    }

    /// What was prepared of the chunk of that message, and the message's place in it.
    #[inline]
    pub fn prepared(&self) -> (&P::Output, usize) {
        (&self.current.output, self.taken.wrapping_sub(1))
    }

    pub fn progress(&self) -> impl Iterator<Item = &Progress> {
        self.progress.iter().flatten()
    }

    pub fn waited(&self) -> Duration {
        self.waited
    }

    /// Takes the next message if it is at hand. If not, call `poll`.
    #[inline]
    pub fn advance(&mut self) -> Option<Message<'_>> {
        let message = self.current.chunk.get(self.taken)?;
        self.taken += 1;
        if let Some(Some(progress)) = self.progress.get_mut(message.partition() as usize) {
            progress.position = message.offset() + 1;
            progress.messages += 1;
            progress.bytes += message.payload().map_or(0, <[u8]>::len) as u64;
            progress.trail.add_message(message.epoch(), message.offset());
        }
        Some(message)
    }

    pub fn poll(&mut self) -> Result<Event> {
        while self.advance().is_none() {
            if let Some(event) = self.current.then.take() {
                return self.note(event);
            }
            let Some(deliveries) = &self.deliveries else { return Ok(Event::Done) };
            let began = Instant::now();
            let delivery = deliveries.recv_timeout(TICK);
            self.waited += began.elapsed();
            let used = match delivery {
                Ok(delivery) => std::mem::replace(&mut self.current, delivery),
                Err(RecvTimeoutError::Timeout) => return Ok(Event::Idle),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::new(ErrorKind::Other, "the reading thread has died"));
                }
            };
            self.taken = 0;
            if let Some(returns) = &self.returns {
                let _ = returns.send(used);
            }
        }
        Ok(Event::Message)
    }

    /// Offsets that hold no message count as read once all before them have been taken.
    fn note(&mut self, event: Result<Event>) -> Result<Event> {
        match &event {
            Ok(Event::Overtaken { partition, lost }) => self.current.positions.push((*partition, lost.end)),
            Ok(Event::OtherBroker(partition)) => {
                if let Some(progress) = &mut self.progress[*partition as usize] {
                    progress.trail.change_broker();
                }
            }
            Ok(Event::Done) | Err(_) => self.deliveries = None,
            Ok(_) => {}
        }
        for (partition, position) in self.current.positions.drain(..) {
            if let Some(progress) = &mut self.progress[partition as usize] {
                progress.position = position;
            }
        }
        event
    }
}

impl<P: Prepare> Drop for Reader<P> {
    /// Waits a moment for the thread, so that the next statement finds its client free.
    fn drop(&mut self) {
        (self.deliveries, self.returns) = (None, None);
        let _ = self.ended.recv_timeout(2 * TICK);
    }
}
