//! Questions about one topic, asked again while the cluster says to, until the time is up.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::time::{Duration, Instant};

use crate::admin::{Answers, Request};
use crate::client::Client;
use crate::thread::TICK;
use crate::{Bounds, Error, ErrorKind, Interrupt, Mark, Position, Result, Settings, Topic, pool};

/// How long a client from an earlier statement gets before a new one takes over.
const KEPT_CLIENT_PATIENCE: Duration = Duration::from_millis(500);
/// How often a leader that does not answer is checked for having been replaced.
const LEADER_CHECK_EVERY: Duration = Duration::from_millis(300);

/// Which partitions without a leader are waited for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Every,
    /// None, once another has answered.
    Any,
}

pub struct Cluster {
    /// Without the topic, so that one client serves all tables of a cluster.
    settings: Settings,
    name: CString,
    latency: Duration,
    interrupt: Interrupt,
    /// One that fails or is interrupted is dropped, and with it any stale metadata.
    client: Option<Client>,
    /// As last described.
    topic: Option<Topic>,
}

impl Cluster {
    /// `latency` is the time allowed for each question.
    pub fn new(mut settings: Settings, latency: Duration, interrupt: Interrupt) -> Self {
        // No topic has an empty name, just as none has a NUL.
        let name = CString::new(std::mem::take(&mut settings.topic)).unwrap_or_default();
        Self { client: pool::take(&settings), settings, name, latency, interrupt, topic: None }
    }

    /// For a client whose answers have turned out to be stale. The next question gets a new one.
    pub fn distrust_client(&mut self) {
        self.client = None;
    }

    fn take_client(&mut self) -> Result<Client> {
        self.client.take().map_or_else(|| Client::new(&self.settings), Ok)
    }

    fn request<'a>(&'a self, client: &'a Client, deadline: Instant) -> Request<'a> {
        let deadline = if client.is_kept { deadline.min(Instant::now() + KEPT_CLIENT_PATIENCE) } else { deadline };
        Request { client, topic: &self.name, deadline, interrupt: self.interrupt }
    }

    /// Returns false if no time is left for another try.
    fn pause(&self, deadline: Instant) -> bool {
        if Instant::now() + 10 * TICK >= deadline {
            return false;
        }
        for _ in 0..3 {
            std::thread::sleep(TICK);
            (self.interrupt)();
        }
        true
    }

    /// The failure of a kept client does not count, and neither does its time.
    fn ask<T>(&mut self, time: Duration, question: impl Fn(&Request) -> Result<T>) -> Result<T> {
        let mut deadline = Instant::now() + time;
        loop {
            let client = self.take_client()?;
            match question(&self.request(&client, deadline)) {
                Ok(answer) => {
                    self.client = Some(client);
                    return Ok(answer);
                }
                Err(_) if client.is_kept => deadline = Instant::now() + time,
                Err(error) if error.kind == ErrorKind::Unreachable && self.pause(deadline) => {}
                Err(error) => return Err(error),
            }
        }
    }

    pub fn describe(&mut self) -> Result<Topic> {
        self.describe_within(self.latency)
    }

    fn describe_within(&mut self, time: Duration) -> Result<Topic> {
        let topic = self.ask(time, |request| request.describe())?;
        let name = self.name.to_string_lossy().into_owned();
        self.client.take_if(|client| *client.seen.entry(name).or_insert_with(|| topic.clone()) != topic);
        Ok(self.topic.insert(topic).clone())
    }

    /// The offset in each partition. The partitions must exist.
    pub fn offsets(&mut self, partitions: &[i32], position: Position) -> Result<BTreeMap<i32, i64>> {
        every(self.survey(partitions, [position], Need::Every)?, |[mark]| mark.offset)
    }

    pub fn bounds(&mut self, partitions: &[i32]) -> Result<BTreeMap<i32, Bounds>> {
        every(self.survey(partitions, [Position::Start, Position::End], Need::Every)?, bounds)
    }

    /// As `offsets`, but a partition whose leader is missing or silent fails alone.
    pub fn try_offsets(&mut self, partitions: &[i32], position: Position) -> Result<Answers<i64>> {
        Ok(each(self.survey(partitions, [position], Need::Any)?, |[mark]| mark.offset))
    }

    /// As `bounds`, but a partition whose leader is missing or silent fails alone.
    pub fn try_bounds(&mut self, partitions: &[i32]) -> Result<Answers<Bounds>> {
        Ok(each(self.survey(partitions, [Position::Start, Position::End], Need::Any)?, bounds))
    }

    /// Asks each partition's leader, and follows the partitions that get another one meanwhile.
    fn survey<const N: usize>(
        &mut self,
        partitions: &[i32],
        positions: [Position; N],
        need: Need,
    ) -> Result<Answers<[Mark; N]>> {
        let (mut answers, mut open) = (Answers::new(), partitions.to_vec());
        if open.is_empty() {
            return Ok(answers);
        }
        let mut topic = self.topic.clone().map_or_else(|| self.describe(), Ok)?;
        let mut deadline = Instant::now() + self.latency;
        loop {
            let was_kept = self.client.as_ref().is_some_and(|client| client.is_kept);
            answers.extend(self.ask_leaders(&topic, &open, positions, deadline)?);
            open.retain(|partition| answers[partition].is_err());
            let may_go_on = need == Need::Any && open.len() < answers.len();
            if open.iter().all(|partition| may_go_on && topic.is_leaderless(*partition)) {
                return Ok(answers);
            }
            if was_kept && self.client.is_none() {
                deadline = Instant::now() + self.latency;
            } else if !self.pause(deadline) {
                return Ok(answers);
            }
            match self.describe_within(deadline.saturating_duration_since(Instant::now())) {
                Ok(described) => topic = described,
                Err(error) if !may_pass(&error) => return Err(error),
                Err(_) => {}
            }
        }
    }

    /// Has an entry for each of `partitions`.
    fn ask_leaders<const N: usize>(
        &mut self,
        topic: &Topic,
        partitions: &[i32],
        positions: [Position; N],
        deadline: Instant,
    ) -> Result<Answers<[Mark; N]>> {
        let client = self.take_client()?;
        let request = self.request(&client, deadline);
        let (mut checked, mut has_moved) = (Instant::now(), false);
        let mut answers = request.offsets(&topic.by_leader(partitions), positions, || {
            if !has_moved && checked.elapsed() > LEADER_CHECK_EVERY {
                let check = Request { deadline: request.deadline.min(Instant::now() + LEADER_CHECK_EVERY), ..request };
                has_moved = check.describe().is_ok_and(|now| now.leaders != topic.leaders);
                checked = Instant::now();
            }
            if has_moved { Err(Error::new(ErrorKind::Unreachable, "its leader does not answer")) } else { Ok(()) }
        });
        let mut errors = answers.values().filter_map(|answer| answer.as_ref().err());
        if let Some(error) = errors.find(|error| !may_pass(error) && !client.is_kept) {
            return Err(error.clone());
        }
        if answers.values().all(Result::is_ok) {
            self.client = Some(client);
        }
        for partition in partitions {
            answers.entry(*partition).or_insert_with(|| Err(unasked(topic, *partition)));
        }
        Ok(answers)
    }

    /// Leaves out the partitions for which the group has committed nothing.
    pub fn committed(&mut self, group: &str, partitions: &[i32]) -> Result<BTreeMap<i32, Mark>> {
        if partitions.is_empty() {
            return Ok(BTreeMap::new());
        }
        let mut found = self.ask(self.latency, |request| request.committed(group, partitions))?;
        found.retain(|_, mark| mark.offset >= 0);
        Ok(found)
    }

    pub fn commit(&mut self, group: &str, offsets: &BTreeMap<i32, Mark>) -> Result<()> {
        if offsets.is_empty() { Ok(()) } else { self.ask(self.latency, |request| request.commit(group, offsets)) }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if let Some(client) = self.client.take() {
            pool::keep(client);
        }
    }
}

/// Some brokers hear of a new partition later than others.
fn may_pass(error: &Error) -> bool {
    matches!(error.kind, ErrorKind::Unreachable | ErrorKind::NoTopic)
}

fn unasked(topic: &Topic, partition: i32) -> Error {
    let error = if topic.is_leaderless(partition) {
        Error::new(ErrorKind::Unreachable, "it has no leader")
    } else {
        Error::new(ErrorKind::NoTopic, "unknown partition")
    };
    error.in_partition(partition)
}

/// A broker gives its own epoch with the end of the log.
fn bounds([start, end]: [Mark; 2]) -> Bounds {
    Bounds { start: start.offset, end: end.offset, leader_epoch: end.epoch }
}

fn each<T, U>(answers: Answers<T>, read: fn(T) -> U) -> Answers<U> {
    answers.into_iter().map(|(partition, answer)| (partition, answer.map(read))).collect()
}

fn every<T, U>(answers: Answers<T>, read: fn(T) -> U) -> Result<BTreeMap<i32, U>> {
    answers.into_iter().map(|(partition, answer)| Ok((partition, read(answer?)))).collect()
}
