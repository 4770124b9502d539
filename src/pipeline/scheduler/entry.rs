//! When one pipeline is due.
//!
//! It rests for `every`, has Kafka asked for news, is due if there are any, and loads until it is
//! drained. So an idle pipeline needs no loader and no transaction.

use std::time::{Duration, Instant};

use kadb_kafka::Ends;

use super::survey::Found;
use crate::pipeline::batch::Errand;
use crate::pipeline::definition::{Pipeline, now_in_micros};
use crate::pipeline::messages::{Order, PipelineStatus, Progress, Watch};
use crate::table::Offsets;

const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// Kafka is asked no more often than this.
const SHORTEST_REST: Duration = Duration::from_millis(10);

#[derive(Clone, Copy)]
enum Stage {
    Resting,
    Looking,
    Due { since: Instant, errand: Errand },
    Loading { started_at: i64, errand: Errand },
}

struct Failure {
    text: String,
    /// Before the next try.
    pause: Duration,
}

pub struct Entry {
    pub pipeline: Pipeline,
    stamp: String,
    offsets: Offsets,
    stage: Stage,
    rests_until: Instant,
    failure: Option<Failure>,
    watch: Option<Watch>,
    /// The catalogs have changed since its last batch began.
    needs_check: bool,
    /// What Kafka has said before the batch that is due or loading.
    ends: Option<Ends>,
    /// With these ends and offsets a batch has found nothing, as when the table leaves partitions out.
    fruitless: Option<(Ends, Offsets)>,
}

impl Entry {
    pub fn new(Found { pipeline, offsets, stamp }: Found) -> Self {
        let (stage, rests_until) = (Stage::Resting, Instant::now());
        Self {
            pipeline,
            stamp,
            offsets,
            stage,
            rests_until,
            failure: None,
            watch: None,
            needs_check: false,
            ends: None,
            fruitless: None,
        }
    }

    /// For the same revision.
    pub fn update(&mut self, Found { pipeline, offsets, stamp }: Found) {
        if stamp != self.stamp || (offsets != self.offsets && self.failure.is_some()) {
            (self.needs_check, self.fruitless) = (true, None);
        }
        (self.pipeline, self.offsets, self.stamp) = (pipeline, offsets, stamp);
    }

    pub fn wakes_at(&self) -> Option<Instant> {
        matches!(self.stage, Stage::Resting).then_some(self.rests_until)
    }

    /// Ends its rest if the time has come. Returns where Kafka is to be asked, if that comes next.
    pub fn wake(&mut self, now: Instant) -> Option<&Watch> {
        let is_rested = self.wakes_at()? <= now;
        // What has changed may have mended a failure.
        let is_to_load =
            if self.failure.is_some() { is_rested || self.needs_check } else { is_rested && self.watch.is_none() };
        if is_to_load || self.needs_check {
            let errand = if is_to_load { Errand::Load } else { Errand::Check };
            (self.stage, self.ends) = (Stage::Due { since: now, errand }, None);
        } else if is_rested {
            self.stage = Stage::Looking;
            return self.watch.as_ref();
        }
        None
    }

    pub fn topic(&self) -> Option<&str> {
        self.watch.as_ref().map(|watch| watch.topic.as_str())
    }

    /// Without `ends`, a batch is to find out what is wrong. Rests end at multiples of `every` from
    /// `origin`, so that one question serves many pipelines.
    pub fn has_looked(&mut self, ends: Option<Ends>, origin: Instant) {
        let (Stage::Looking, Some(watch)) = (self.stage, &self.watch) else { return };
        let has_no_news = |ends: &Ends| {
            (ends.topic_id == watch.topic_id && ends.offsets == self.offsets)
                || self.fruitless.as_ref().is_some_and(|(then, offsets)| then == ends && *offsets == self.offsets)
        };
        let now = Instant::now();
        if ends.as_ref().is_some_and(has_no_news) {
            let every = self.pipeline.every().max(SHORTEST_REST);
            let into_this_one = Duration::from_nanos(((now - origin).as_nanos() % every.as_nanos()) as u64);
            (self.stage, self.rests_until) = (Stage::Resting, now + (every - into_this_one));
        } else {
            (self.stage, self.ends) = (Stage::Due { since: now, errand: Errand::Load }, ends);
        }
    }

    pub fn due_since(&self) -> Option<Instant> {
        if let Stage::Due { since, .. } = self.stage { Some(since) } else { None }
    }

    /// It must be due.
    pub fn order(&self) -> Order {
        let errand = if let Stage::Due { errand, .. } = self.stage { errand } else { Errand::Load };
        Order { id: self.pipeline.id, revision: self.pipeline.revision, errand }
    }

    pub fn begin(&mut self) {
        (self.stage, self.needs_check) =
            (Stage::Loading { started_at: now_in_micros(), errand: self.order().errand }, false);
    }

    /// In microseconds since 1970.
    pub fn batch_started_at(&self) -> Option<i64> {
        if let Stage::Loading { started_at, .. } = self.stage { Some(started_at) } else { None }
    }

    pub fn has_committed(&mut self, Progress { offsets, has_advanced, is_drained, watch }: Progress) {
        let (was_check, now) = (matches!(self.stage, Stage::Loading { errand: Errand::Check, .. }), Instant::now());
        self.offsets.extend(offsets);
        (self.stage, self.failure, self.watch) = (Stage::Resting, None, watch);
        self.fruitless =
            self.ends.take().filter(|_| is_drained && !has_advanced).map(|ends| (ends, self.offsets.clone()));
        if has_advanced && !is_drained {
            self.stage = Stage::Due { since: now, errand: Errand::Load };
        } else if !was_check {
            self.rests_until = now + self.pipeline.every().max(SHORTEST_REST);
        }
    }

    /// Its batch was given up, through no fault of its own.
    pub fn postpone(&mut self) {
        (self.stage, self.rests_until, self.watch) = (Stage::Resting, Instant::now() + FIRST_RETRY, None);
    }

    pub fn has_failed(&mut self, text: String) {
        let pause = self.failure.as_ref().map_or(FIRST_RETRY, |failure| (2 * failure.pause).min(LONGEST_RETRY));
        (self.stage, self.rests_until, self.needs_check) =
            (Stage::Resting, Instant::now() + pause, self.needs_check && self.due_since().is_none());
        self.failure = Some(Failure { text, pause });
    }

    pub fn status(&self) -> PipelineStatus {
        let rest = self.wakes_at().map_or(Duration::ZERO, |at| at.saturating_duration_since(Instant::now()));
        PipelineStatus {
            revision: self.pipeline.revision,
            failure: self.failure.as_ref().map(|failure| failure.text.clone()),
            next_try_at: self
                .failure
                .as_ref()
                .map(|_| self.batch_started_at().unwrap_or(now_in_micros() + rest.as_micros() as i64)),
            batch_started_at: self.batch_started_at(),
            ..PipelineStatus::default()
        }
    }
}
