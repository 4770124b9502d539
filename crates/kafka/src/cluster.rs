//! Questions about one topic, asked again while the cluster says to, until the time is up.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::admin::Request;
use crate::client::Client;
use crate::thread::TICK;
use crate::{ErrorKind, Interrupt, Position, Result, Settings, Topic, pool};

/// How long a client from an earlier statement gets before a new one takes over. Its connections
/// may lead to a broker that has gone silent since.
const KEPT_CLIENT_PATIENCE: Duration = Duration::from_millis(500);

pub struct Cluster {
    settings: Settings,
    latency: Duration,
    interrupt: Interrupt,
    client: Option<Client>,
    client_is_old: bool,
}

impl Cluster {
    /// `latency` is the time allowed for each question.
    pub fn new(settings: Settings, latency: Duration, interrupt: Interrupt) -> Self {
        let client = pool::take(&settings);
        Self { settings, latency, interrupt, client_is_old: client.is_some(), client }
    }

    /// A client that fails or is interrupted is dropped, and with it any stale metadata.
    fn ask<T>(&mut self, is_transient: &[ErrorKind], question: impl Fn(&Request) -> Result<T>) -> Result<T> {
        let interrupt = self.interrupt;
        if let Some(client) = self.client.take_if(|_| std::mem::take(&mut self.client_is_old)) {
            let deadline = Instant::now() + self.latency.min(KEPT_CLIENT_PATIENCE);
            if let Ok(answer) = question(&Request { client: &client, deadline, interrupt }) {
                self.client = Some(client);
                return Ok(answer);
            }
        }
        let deadline = Instant::now() + self.latency;
        loop {
            let client = self.client.take().map_or_else(|| Client::new(&self.settings), Ok)?;
            match question(&Request { client: &client, deadline, interrupt }) {
                Ok(answer) => {
                    self.client = Some(client);
                    return Ok(answer);
                }
                Err(error) if is_transient.contains(&error.kind) && Instant::now() + 10 * TICK < deadline => {}
                Err(error) => return Err(error),
            }
            for _ in 0..3 {
                std::thread::sleep(TICK);
                interrupt();
            }
        }
    }

    pub fn describe(&mut self) -> Result<Topic> {
        let topic = self.ask(&[ErrorKind::Unreachable], |request| request.describe())?;
        self.client.take_if(|client| *client.seen.get_or_insert_with(|| topic.clone()) != topic);
        Ok(topic)
    }

    /// For each position, the offset in each partition. The partitions must exist.
    pub fn offsets<const N: usize>(
        &mut self,
        partitions: &[i32],
        positions: [Position; N],
    ) -> Result<[BTreeMap<i32, i64>; N]> {
        if partitions.is_empty() {
            return Ok([const { BTreeMap::new() }; N]);
        }
        // Some brokers hear of a new partition later than others.
        self.ask(&[ErrorKind::Unreachable, ErrorKind::NoTopic], |request| request.offsets(partitions, positions))
    }

    /// Leaves out the partitions for which the group has committed nothing.
    pub fn committed(&mut self, group: &str, partitions: &[i32]) -> Result<BTreeMap<i32, i64>> {
        if partitions.is_empty() {
            return Ok(BTreeMap::new());
        }
        let found = self.ask(&[ErrorKind::Unreachable], |request| request.committed(group, partitions))?;
        Ok(found.into_iter().filter(|(_, offset)| *offset >= 0).collect())
    }

    pub fn commit(&mut self, group: &str, offsets: &[(i32, i64)]) -> Result<()> {
        if offsets.is_empty() {
            Ok(())
        } else {
            self.ask(&[ErrorKind::Unreachable], |request| request.commit(group, offsets))
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if let Some(client) = self.client.take() {
            pool::keep(client);
        }
    }
}
