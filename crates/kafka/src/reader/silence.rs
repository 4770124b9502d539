//! Measures how long brokers have given nothing without a reason.

use std::time::Duration;

use crate::client::Client;
use crate::{Error, ErrorKind};

/// A quota that is too small for one batch of messages never lets it through, so excuses end too.
const LONGEST_EXCUSE: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(super) struct Silence {
    length: Duration,
    /// Time spent throttled, or receiving one answer.
    excused: Duration,
}

impl Silence {
    pub fn length(&self) -> Duration {
        self.length
    }

    pub fn end(&mut self) {
        *self = Self::default();
    }

    /// Notes that no message came in a wait for these partitions.
    pub fn extend(&mut self, waited: Duration, client: &Client, partitions: usize) {
        let mut traffic = client.traffic();
        let empty_response = 4096 + 128 * partitions;
        // A long aborted transaction delivers nothing while it is fetched, which is progress too.
        if traffic.take_largest_fetch() > empty_response {
            self.end();
        } else if self.excused < LONGEST_EXCUSE && (traffic.is_throttled() || traffic.is_receiving()) {
            self.excused += waited;
        } else {
            self.length += waited;
        }
    }

    pub fn lapsed_excuse(&self) -> Option<Error> {
        let seconds = LONGEST_EXCUSE.as_secs();
        let text = format!("a quota or a slow network has let no batch of messages through for {seconds} s");
        (self.excused >= LONGEST_EXCUSE).then(|| Error::new(ErrorKind::Unreachable, text))
    }
}
