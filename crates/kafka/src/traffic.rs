//! What passes on a client's connections. It tells a broker that is slow from one that is gone.

use std::collections::HashMap;
use std::ffi::c_int;
use std::time::{Duration, Instant};

/// A connection counts as receiving for this long after its latest bytes.
const RECENT: Duration = Duration::from_millis(100);

/// The bytes of fetch responses.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fetched {
    pub earlier: u64,
    pub latest: u64,
}

#[derive(Default)]
pub(crate) struct Traffic {
    pub fetched: Fetched,
    /// The shortest time that a broker has taken to answer.
    pub round_trip: Option<Duration>,
    /// By socket, when the fetch was sent whose answer is awaited.
    awaited: HashMap<c_int, Instant>,
    largest_fetch: usize,
    throttled_until: Option<Instant>,
}

impl Traffic {
    pub fn fetch_sent(&mut self, socket: c_int) {
        self.awaited.insert(socket, Instant::now());
    }

    pub fn fetch_ended(&mut self, socket: c_int, bytes: usize) {
        self.awaited.remove(&socket);
        self.largest_fetch = self.largest_fetch.max(bytes);
        self.fetched = Fetched { earlier: self.fetched.earlier + self.fetched.latest, latest: bytes as u64 };
    }

    pub fn answered_in(&mut self, time: Duration) {
        self.round_trip = Some(self.round_trip.map_or(time, |shortest| shortest.min(time)));
    }

    pub fn closed(&mut self, socket: c_int) {
        self.awaited.remove(&socket);
    }

    /// A broker has said that it will not listen for this long, because of a quota.
    pub fn throttled(&mut self, time: Duration) {
        self.throttled_until = self.throttled_until.max(Some(Instant::now() + time));
    }

    pub fn is_throttled(&self) -> bool {
        self.throttled_until.is_some_and(|until| Instant::now() < until)
    }

    /// Whether an answer is coming in and is not yet whole. librdkafka tells only of whole ones.
    pub fn is_receiving(&self) -> bool {
        self.awaited.iter().any(|(socket, sent)| sent.elapsed() > 2 * RECENT && has_recent_bytes(*socket))
    }

    /// The bytes of the largest fetch response since the previous call.
    pub fn take_largest_fetch(&mut self) -> usize {
        std::mem::take(&mut self.largest_fetch)
    }
}

fn has_recent_bytes(socket: c_int) -> bool {
    // SAFETY: all zeros are a valid `tcp_info`, and the kernel writes no more than `size` bytes.
    unsafe {
        let (mut info, mut size) = (std::mem::zeroed::<libc::tcp_info>(), size_of::<libc::tcp_info>() as _);
        libc::getsockopt(socket, libc::IPPROTO_TCP, libc::TCP_INFO, (&raw mut info).cast(), &mut size) == 0
            && u128::from(info.tcpi_last_data_recv) < RECENT.as_millis()
    }
}
