//! Decides which messages make a batch.
//!
//! The backlog comes first, in rounds. A round shares what is left of the batch among the
//! partitions by their backlog. Offsets overstate a backlog that has transaction markers or
//! gaps, so a round may leave some of the batch for the next. With room to spare after that,
//! new messages are taken as they come until the deadline.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::appetite::PARTITION_BYTES_FOR_FEW;
use super::fetch::Fetch;
use super::lookout::{GRACE, Lookout, News};
use super::silence::Silence;
use super::terms::{Cause, Event, Limits, Stall, Stretch};
use crate::client::Client;
use crate::raw::{END_OF_PARTITION, Label, Raw};
use crate::thread::TICK;
use crate::{Error, ErrorKind, Position, Result, Settings, Topic, share};

/// With fewer messages left, fetches keep their size until the next batch.
const WORTH_A_NEW_CLIENT: u64 = 20_000;

struct Lane {
    partition: i32,
    /// The offset after all that was delivered or found to hold no message.
    position: i64,
    /// The end of the range being read, and the ranges after it.
    end: i64,
    later: VecDeque<Range<i64>>,
    /// Messages that it may still deliver in this round. It is being fetched unless that is zero.
    quota: u64,
    /// The broker that is expected to answer. `None` if any may be the first.
    broker: Option<i32>,
}

impl Lane {
    fn backlog(&self) -> u64 {
        let current = self.position..self.end;
        self.later.iter().chain([&current]).map(|range| (range.end - range.start).max(0) as u64).sum()
    }
}

pub(super) struct Rounds {
    settings: Settings,
    lookout: Lookout,
    limits: Limits,
    /// Made when there is first something to fetch.
    fetch: Option<Fetch>,
    /// What it was made with.
    tuned: Settings,
    lanes: Vec<Lane>,
    /// The lane of each partition number.
    lane_of: Vec<usize>,
    left: u64,
    awaiting_new: bool,
    silence: Silence,
    last_error: Option<Error>,
}

impl Rounds {
    pub fn new(settings: Settings, topic: Topic, stretches: Vec<Stretch>, limits: Limits) -> Self {
        let may_use_followers = settings.properties.contains_key("client.rack");
        let lanes: Vec<_> = stretches
            .into_iter()
            .map(|Stretch { partition, offsets }| {
                let mut later = VecDeque::from(offsets);
                let first = later.pop_front().unwrap_or_default();
                let broker = topic.leaders.get(&partition).copied().filter(|_| !may_use_followers);
                Lane { partition, position: first.start, end: first.end, later, quota: 0, broker }
            })
            .collect();
        let mut lane_of = vec![usize::MAX; lanes.iter().map(|lane| lane.partition as usize + 1).max().unwrap_or(0)];
        for (at, lane) in lanes.iter().enumerate() {
            lane_of[lane.partition as usize] = at;
        }
        Self {
            lookout: Lookout::new(settings.clone(), limits.latency, topic),
            settings,
            limits,
            fetch: None,
            tuned: Settings::default(),
            lanes,
            lane_of,
            left: limits.batch,
            awaiting_new: false,
            silence: Silence::default(),
            last_error: None,
        }
    }

    /// The message of the latest `Event::Message`, until the next `poll`.
    #[inline]
    pub fn message(&self) -> Option<&Raw> {
        self.fetch.as_ref()?.current.as_ref()
    }

    pub fn positions(&self) -> impl Iterator<Item = (i32, i64)> {
        self.lanes.iter().map(|lane| (lane.partition, lane.position))
    }

    /// Without `may_wait`, it is idle as soon as no message is at hand.
    #[inline(always)]
    pub fn poll(&mut self, may_wait: bool) -> Result<Event> {
        while self.left > 0 {
            let next = self.fetch.as_mut().and_then(Fetch::advance);
            let event = match next.map(Raw::label) {
                Some(label) if self.note_broker(label) => Ok(Some(Event::OtherBroker(label.partition))),
                Some(Label { code: 0, partition, offset, .. }) => self.accept(partition, offset),
                Some(Label { code, partition, offset, .. }) => self.signal(code, partition, offset),
                None => self.wait(may_wait),
            };
            match event {
                Ok(None) => {}
                Ok(Some(event)) => return Ok(event),
                Err(error) => {
                    self.give_up();
                    return Err(error);
                }
            }
        }
        self.fetch = None;
        Ok(Event::Done)
    }

    fn give_up(&mut self) {
        self.left = 0;
        if let Some(mut fetch) = self.fetch.take() {
            fetch.healthy = false;
        }
    }

    fn stall(&mut self, stall: Stall) -> Event {
        self.give_up();
        Event::Stalled(stall)
    }

    fn running_partitions(&self) -> Vec<i32> {
        let mut partitions: Vec<_> =
            self.lanes.iter().filter(|lane| lane.quota > 0).map(|lane| lane.partition).collect();
        partitions.sort_unstable();
        partitions
    }

    #[inline]
    fn running_lane(&self, partition: i32) -> Option<usize> {
        self.lane_of
            .get(partition as usize)
            .copied()
            .filter(|at| self.lanes.get(*at).is_some_and(|lane| lane.quota > 0))
    }

    /// Returns whether another broker than before tells of the partition's log. The message then comes again.
    #[inline]
    fn note_broker(&mut self, Label { code, partition, broker, .. }: Label) -> bool {
        let Some(at) = self.running_lane(partition).filter(|_| matches!(code, 0 | END_OF_PARTITION)) else {
            return false;
        };
        let is_other = self.lanes[at].broker.replace(broker).is_some_and(|before| before != broker);
        if is_other && let Some(fetch) = &mut self.fetch {
            fetch.put_back();
            // It may be talking to a former leader, and would stay with that one.
            fetch.healthy = false;
        }
        is_other
    }

    #[inline]
    fn accept(&mut self, partition: i32, offset: i64) -> Result<Option<Event>> {
        let Some(at) = self.running_lane(partition) else { return Ok(None) };

        let lane = &mut self.lanes[at];
        let wanted = (lane.position..lane.end).contains(&offset);
        if wanted {
            (lane.position, lane.quota, self.left) = (offset + 1, lane.quota - 1, self.left - 1);
        }
        if lane.quota == 0 || offset + 1 >= lane.end {
            self.pass(at, if wanted { offset + 1 } else { offset })?;
        }
        Ok(wanted.then_some(Event::Message))
    }

    /// Notes that the lane has no more messages before `offset`, and moves it on or stops it.
    fn pass(&mut self, at: usize, offset: i64) -> Result<()> {
        let (lane, Some(fetch)) = (&mut self.lanes[at], &mut self.fetch) else { return Ok(()) };

        lane.position = lane.position.max(offset.min(lane.end));
        if lane.position >= lane.end {
            match lane.later.pop_front() {
                Some(next) => {
                    (lane.position, lane.end) = (next.start, next.end);
                    fetch.start(lane.partition, next.start)?;
                }
                None => lane.quota = 0,
            }
        }
        if lane.quota == 0 {
            fetch.stop(lane.partition);
        }
        Ok(())
    }

    /// librdkafka steps over a batch that it cannot read, so an error is final unless it is
    /// known to lose nothing.
    #[cold]
    fn signal(&mut self, code: i32, partition: i32, offset: i64) -> Result<Option<Event>> {
        let lane = self.running_lane(partition);
        if code == END_OF_PARTITION {
            return lane.map_or(Ok(()), |at| self.pass(at, offset)).map(|()| None);
        }
        let Some(Err(error)) = self.message().map(Raw::check) else { return Ok(None) };
        let error = error.in_partition(partition);
        match (error.kind, lane) {
            (ErrorKind::OutOfRange, Some(at)) => self.skip_deleted(at, error).map(Some),
            (ErrorKind::Unreachable | ErrorKind::NoTopic, _) => {
                self.last_error = Some(error);
                Ok(None)
            }
            _ => Err(error),
        }
    }

    fn skip_deleted(&mut self, at: usize, error: Error) -> Result<Event> {
        let Lane { partition, position, .. } = self.lanes[at];
        let start = self.lookout.cluster().offsets(&[partition], Position::Start)?[&partition];
        if start <= position {
            return Ok(self.stall(Stall {
                cause: Cause::CutBack,
                partitions: vec![partition],
                last_error: Some(error),
            }));
        }
        self.lanes[at].position = start;
        if let Some(fetch) = &mut self.fetch {
            fetch.start(partition, start)?;
        }
        self.pass(at, start)?;
        Ok(Event::Overtaken { partition, lost: position..start })
    }

    /// Nothing is at hand: starts the next round, or waits for this one.
    fn wait(&mut self, may_wait: bool) -> Result<Option<Event>> {
        let now = Instant::now();
        let time_left = self.limits.deadline.saturating_duration_since(now);
        let Some(fetch) = self.fetch.as_mut().filter(|fetch| !fetch.is_idle()) else {
            return self.start_round(time_left).map(|()| None);
        };
        if self.awaiting_new && time_left.is_zero() {
            return self.end_waiting();
        }
        if fetch.is_ill_sized && self.left > WORTH_A_NEW_CLIENT && !self.awaiting_new {
            return self.reconnect().map(|()| None);
        }
        if !may_wait {
            return Ok((!fetch.fill(Duration::ZERO)).then_some(Event::Idle));
        }
        let arrived = fetch.fill(if self.awaiting_new { TICK.min(time_left) } else { TICK });

        // Errors arrive as messages too, and are no progress.
        if arrived && !fetch.has_only_errors() {
            self.silence.end();
            return Ok(None);
        }
        // A process that was suspended has not been waiting for Kafka.
        self.note_silence(now.elapsed().min(5 * TICK))?;
        if !self.awaiting_new && self.silence.length() >= self.limits.patience {
            let last_error = self.silence.lapsed_excuse().or(self.last_error.take());
            let cause = Cause::Silence(self.limits.patience);
            return Ok(Some(self.stall(Stall { cause, partitions: self.running_partitions(), last_error })));
        }
        if self.lookout.is_due() && self.is_uneasy() {
            return self.look_around().map(Some);
        }
        Ok(Some(Event::Idle))
    }

    fn note_silence(&mut self, waited: Duration) -> Result<()> {
        let Some(client) = self.fetch.as_ref().and_then(Fetch::client) else { return Ok(()) };
        self.silence.extend(waited, client, self.lanes.len());
        match client.trouble() {
            Some(error) if error.kind == ErrorKind::Authentication => return Err(error),
            Some(error) => self.last_error = Some(error),
            None => {}
        }
        Ok(())
    }

    /// Whether there is a reason to ask if messages could have come.
    fn is_uneasy(&self) -> bool {
        let has_had_trouble = self.fetch.as_ref().and_then(Fetch::client).and_then(Client::trouble).is_some();
        let lacks_a_leader = self.lanes.iter().any(|lane| self.lookout.topic.is_leaderless(lane.partition));
        self.silence.length() > GRACE || has_had_trouble || lacks_a_leader
    }

    #[cold]
    fn look_around(&mut self) -> Result<Event> {
        let began = Instant::now();
        let is_kept = self.fetch.as_ref().and_then(Fetch::client).is_some_and(|client| client.is_kept);
        match self.lookout.look() {
            News::Deleted(error) => {
                let partitions = self.running_partitions();
                return Ok(self.stall(Stall { cause: Cause::Deleted, partitions, last_error: Some(error) }));
            }
            News::LeadersMoved => {
                self.silence.end();
                self.reconnect()?;
            }
            // Its connection may have died unnoticed.
            News::None if is_kept && !self.awaiting_new => self.reconnect()?,
            News::None => self.note_silence(began.elapsed())?,
        }
        Ok(Event::Idle)
    }

    /// Goes on with a new client.
    fn reconnect(&mut self) -> Result<()> {
        let Some(old) = &mut self.fetch else { return Ok(()) };
        old.healthy = false;
        let fetch = self.fetch.insert(Fetch::new(&self.tuned, &self.lookout.topic)?);
        for lane in self.lanes.iter().filter(|lane| lane.quota > 0) {
            fetch.start(lane.partition, lane.position)?;
        }
        self.last_error = None;
        Ok(())
    }

    /// The time for new messages is up. That none came must not hide that none could.
    fn end_waiting(&mut self) -> Result<Option<Event>> {
        self.left = 0;
        if !self.is_uneasy() {
            return Ok(None);
        }
        Ok(self.lookout.find_unreadable(self.running_partitions())?.map(|stall| self.stall(stall)))
    }

    fn start_round(&mut self, time_left: Duration) -> Result<()> {
        let mut quotas = share::of_batch(&self.lanes.iter().map(Lane::backlog).collect::<Vec<_>>(), self.left);
        if quotas.iter().all(|quota| *quota == 0) {
            if time_left.is_zero() || self.lanes.is_empty() {
                self.left = 0;
                return Ok(());
            }
            self.awaiting_new = true;
            for lane in &mut self.lanes {
                lane.end = i64::MAX;
            }
            quotas.fill(u64::MAX);
        }
        let fetch = match &mut self.fetch {
            Some(fetch) => fetch,
            none => {
                self.tuned = tuned(&self.settings, &quotas, self.left, time_left);
                none.insert(Fetch::new(&self.tuned, &self.lookout.topic)?)
            }
        };
        for (lane, quota) in self.lanes.iter_mut().zip(quotas).filter(|(_, quota)| *quota > 0) {
            lane.quota = quota;
            fetch.start(lane.partition, lane.position)?;
        }
        Ok(())
    }
}

/// Fits fetches to the work, as whatever is fetched beyond a quota is wasted. The steps are
/// coarse so that the next statement finds a client with the same settings.
fn tuned(settings: &Settings, quotas: &[u64], batch: u64, time_left: Duration) -> Settings {
    let fetch_bytes = match quotas.iter().copied().max().unwrap_or(0).min(batch) {
        ..=200 => PARTITION_BYTES_FOR_FEW,
        201..=4000 => 128 << 10,
        _ => 1 << 20,
    };
    // Until the queue is this long, librdkafka fetches again at once, also for partitions whose
    // quota is in the queue already. After that it looks again every so many milliseconds.
    let (queued, backoff) = match quotas.iter().fold(0, |sum, quota| quota.saturating_add(sum)).min(batch) {
        ..=200 => (200, 1),
        201..=4000 => (4000, 1),
        _ => (20_000, 2),
    };
    // A broker holds a fetch at the end of the log for this long, and other fetches behind it.
    let wait = if time_left < Duration::from_millis(750) { 2 } else { 20 };
    let mut settings = settings.clone();
    for (name, value) in [
        ("fetch.message.max.bytes", fetch_bytes),
        ("queued.min.messages", queued),
        ("fetch.queue.backoff.ms", backoff),
        ("fetch.wait.max.ms", wait),
    ] {
        settings.properties.entry(name).or_insert_with(|| value.to_string());
    }
    settings
}
