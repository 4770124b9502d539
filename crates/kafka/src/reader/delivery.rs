//! The reader's thread: it fills chunks, and keeps as many waiting for the caller as memory allows.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, Sender, TryRecvError};

use super::rounds::Rounds;
use super::terms::Event;
use crate::Result;
use crate::message::{Chunk, Parts};

/// So many chunks may wait, whatever their size.
const FEW_CHUNKS: usize = 3;
/// Small ones may be more. They keep the caller busy while librdkafka has the other core to parse a response.
const MANY_CHUNKS: usize = 12;
const BYTES_OF_MANY: usize = 4 << 20;
/// With so many waiting, the caller has enough to do. If the thread began to prepare only when no more may wait, each
/// pause of librdkafka's would give the caller a run of unprepared chunks, and leave the thread idle meanwhile.
const ENOUGH_CHUNKS: usize = 5;

/// Work on messages that the thread can take over from the caller.
pub trait Prepare: Send + 'static {
    type Output: Default + Send;

    /// `output` may hold the results of an earlier chunk. Returns how many bytes it takes now.
    ///
    /// Without `has_time`, the caller is about to run out of messages, so slow work is better left to it.
    fn prepare(&mut self, chunk: &Chunk, has_time: bool, output: &mut Self::Output) -> usize;
}

impl Prepare for () {
    type Output = ();

    fn prepare(&mut self, _: &Chunk, _: bool, _: &mut ()) -> usize {
        0
    }
}

/// Messages, and what came after them. It goes back to the thread for reuse.
#[derive(Default)]
pub(super) struct Delivery<T> {
    pub chunk: Chunk,
    pub output: T,
    pub then: Option<Result<Event>>,
    /// With `Event::Done`, where each partition stands.
    pub positions: Vec<(i32, i64)>,
}

/// The caller has dropped its reader.
struct Abandoned;

pub(super) struct Outlet<P: Prepare> {
    deliveries: Sender<Delivery<P::Output>>,
    /// The caller returns one for each that it takes.
    returns: Receiver<Delivery<P::Output>>,
    spares: Vec<Delivery<P::Output>>,
    /// The bytes of each that it has yet to take.
    waiting: VecDeque<usize>,
    preparer: P,
}

impl<P: Prepare> Outlet<P> {
    pub fn new(deliveries: Sender<Delivery<P::Output>>, returns: Receiver<Delivery<P::Output>>, preparer: P) -> Self {
        Self { deliveries, returns, spares: Vec::new(), waiting: VecDeque::new(), preparer }
    }

    /// It ends with the batch, or when the reader is dropped.
    pub fn deliver(mut self, mut rounds: Rounds, parts: Parts) {
        while self.take_returns().is_ok() {
            let mut delivery = self.spares.pop().unwrap_or_default();
            fill(&mut delivery, &mut rounds, parts);
            let is_last = matches!(delivery.then, Some(Ok(Event::Done) | Err(_)));
            if delivery.chunk.is_empty() && delivery.then.is_none() {
                self.spares.push(delivery);
            } else if self.send(delivery).is_err() || is_last {
                return;
            }
        }
    }

    fn send(&mut self, mut delivery: Delivery<P::Output>) -> std::result::Result<(), Abandoned> {
        self.take_returns()?;
        let has_time = self.waiting.len() >= ENOUGH_CHUNKS || self.is_full();
        let bytes = delivery.chunk.bytes() + self.preparer.prepare(&delivery.chunk, has_time, &mut delivery.output);
        while self.is_full() {
            let spare = self.returns.recv().map_err(|_| Abandoned)?;
            self.add_spare(spare);
        }
        self.waiting.push_back(bytes);
        self.deliveries.send(delivery).map_err(|_| Abandoned)
    }

    fn is_full(&self) -> bool {
        let count = self.waiting.len();
        count >= MANY_CHUNKS || (count >= FEW_CHUNKS && self.waiting.iter().sum::<usize>() >= BYTES_OF_MANY)
    }

    fn take_returns(&mut self) -> std::result::Result<(), Abandoned> {
        loop {
            match self.returns.try_recv() {
                Ok(spare) => self.add_spare(spare),
                Err(TryRecvError::Empty) => return Ok(()),
                Err(TryRecvError::Disconnected) => return Err(Abandoned),
            }
        }
    }

    fn add_spare(&mut self, mut spare: Delivery<P::Output>) {
        self.waiting.pop_front();
        spare.chunk.clear();
        self.spares.push(spare);
    }
}

/// Messages that are at hand are not held back for more.
fn fill<T>(Delivery { chunk, then, positions, .. }: &mut Delivery<T>, rounds: &mut Rounds, parts: Parts) {
    *then = loop {
        match rounds.poll(chunk.is_empty()) {
            Ok(Event::Message) => {
                if let Some(raw) = rounds.message() {
                    chunk.push(raw, parts);
                }
            }
            Ok(Event::Idle) => break None,
            event => break Some(event),
        }
        if chunk.is_full() {
            break None;
        }
    };
    if matches!(then, Some(Ok(Event::Done))) {
        positions.extend(rounds.positions());
    }
}
