//! The scheduler's life. The server starts it again after an error or a crash. It ends for good
//! when no pipeline is started, or the database is gone.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::crew::Crew;
use super::desk::{Desk, Event};
use super::entry::Entry;
use super::survey::{self, Found};
use super::{staffing, watching};
use crate::error::{Error, Result, State};
use crate::host::lock::{self, Mode};
use crate::host::spi::Sql;
use crate::host::worker::{self, Login};
use crate::host::{Oid, boundary, process};
use crate::pipeline::definition::{Id, changes_lock, commit_lock, now_in_micros};
use crate::pipeline::link::{self, Claim};
use crate::pipeline::messages::{Answer, Order, PipelineStatus};
use crate::pipeline::{history, states, store};

const SURVEY_EVERY: Duration = Duration::from_secs(1);
/// The longest wait without a look at signals, and the same while a batch waits for a loader.
const TICK: Duration = Duration::from_millis(200);
const BUSY_TICK: Duration = Duration::from_millis(20);
/// When a batch has waited this long for a loader, one that waits for a lock must give way.
const STARVING: Duration = Duration::from_secs(2);

pub fn schedule(argument: u64) -> Result<()> {
    let database = argument as Oid;
    process::exit_safely_with_threads();
    let Some(claim) = Claim::take(database)? else { return Ok(()) };
    connect(database, &claim)?;
    kadb_kafka::keep_all_clients();
    let mut scheduler = Scheduler {
        desk: Desk::open(claim.listen()?)?,
        claim: Some(claim),
        entries: BTreeMap::new(),
        crew: Crew::new(database),
        origin: Instant::now(),
        next_survey: Instant::now(),
    };
    while scheduler.claim.is_some() {
        scheduler.turn()?;
    }
    Ok(())
}

/// The server also calls a database unknown that is renamed at this very moment. So the first such
/// error only leaves a mark in the claim's file, and the second is believed.
fn connect(database: Oid, claim: &Claim) -> Result<()> {
    let (file, is_marked) = (claim.file.try_clone()?, claim.file.metadata()?.len() > 0);
    worker::on_fatal_error(move |error| match error.0.state {
        State::UNKNOWN_DATABASE if is_marked => {
            link::remove_files(database);
            process::exit_for_good();
        }
        State::UNKNOWN_DATABASE => drop(file.set_len(1)),
        _ => {}
    });
    worker::connect(Login::AsSuperuser { database }, c"kadb_fdw scheduler");
    claim.file.set_len(0)?;
    // It must hold up no pipeline, and never wait long enough to be part of a deadlock.
    let settings = "SET lock_timeout = '200ms'; SET statement_timeout = 0; SET default_transaction_read_only = off";
    worker::transaction(c"kadb_fdw: settings", || Sql::run(|sql| sql.execute(settings, &[]).map(drop)))
}

struct Scheduler {
    desk: Desk,
    /// `None` once it has decided to end.
    claim: Option<Claim>,
    entries: BTreeMap<Id, Entry>,
    crew: Crew,
    origin: Instant,
    next_survey: Instant,
}

impl Scheduler {
    fn turn(&mut self) -> Result<()> {
        worker::check_in();
        let is_surveying = self.next_survey <= Instant::now();
        if is_surveying {
            self.survey()?;
        }
        for order in self.crew.tidy() {
            self.fail(order, "the server has not started its worker; the server's log may say why".into());
        }
        watching::wake(&mut self.entries, &self.desk.reporter);
        self.fail_incomplete();
        let waiting_since = staffing::assign(&mut self.entries, &mut self.crew);
        if is_surveying && waiting_since.is_some_and(|since| since.elapsed() > STARVING) {
            self.end_a_wait_for_a_lock();
        }
        self.post_status();
        if self.claim.is_some() {
            self.wait(if waiting_since.is_some() { BUSY_TICK } else { TICK });
        }
        Ok(())
    }

    fn wait(&mut self, tick: Duration) {
        let next = self.entries.values().filter_map(Entry::wakes_at).fold(self.next_survey, Instant::min);
        let mut event = self.desk.events.recv_timeout(next.saturating_duration_since(Instant::now()).min(tick)).ok();
        while let Some(this) = event {
            self.handle(this);
            event = self.desk.events.try_recv().ok();
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Wake => self.next_survey = Instant::now(),
            Event::Arrived { token, pid, line } => self.crew.greet(token, pid, line),
            Event::Answered { token, answer } => self.take_answer(token, answer),
            Event::Looked { ids, ends } => {
                for (_, entry) in self.entries.iter_mut().filter(|(id, _)| ids.contains(id)) {
                    entry.has_looked(entry.topic().and_then(|topic| ends.get(topic)).cloned(), self.origin);
                }
            }
        }
    }

    fn entry(&mut self, order: Order) -> Option<&mut Entry> {
        self.entries.get_mut(&order.id).filter(|entry| entry.pipeline.revision == order.revision)
    }

    fn take_answer(&mut self, token: u32, answer: Option<Answer>) {
        let order = self.crew.relieve(token);
        if !matches!(answer, Some(Answer::Committed(_))) {
            self.crew.dismiss(|loader| loader.token == token);
        }
        let Some((order, entry)) = order.and_then(|order| Some((order, self.entry(order)?))) else { return };
        match answer {
            Some(Answer::Committed(progress)) => entry.has_committed(progress),
            Some(Answer::Outdated) => {
                entry.postpone();
                self.next_survey = Instant::now();
            }
            Some(Answer::Failed(text)) => self.fail(order, text),
            None => self.fail(order, "its worker has ended in the middle of a batch".into()),
        }
    }

    fn fail(&mut self, order: Order, text: String) {
        let Some(entry) = self.entry(order) else { return };
        let started_at = entry.batch_started_at().unwrap_or_else(now_in_micros);
        entry.has_failed(text.clone());
        let recorded = worker::transaction(c"kadb_fdw: a failed batch", || {
            let is_current = store::exists() && commit_lock(order.id).try_to_take(Mode::Shared);
            let Some(pipeline) = (if is_current { store::by_id(order.id)? } else { None }) else { return Ok(()) };
            if pipeline.check_whole().is_err() {
                store::forget_dropped(&pipeline)?;
            }
            history::record(order.id, started_at, None, Some(&text))
        });
        if let Err(error) = recorded {
            boundary::log(&error.at("a pipeline's failure is not in its history"));
        }
    }

    /// Those that are due and lack their source, target or owner.
    fn fail_incomplete(&mut self) {
        let due = self.entries.values().filter(|entry| entry.due_since().is_some());
        let failures: Vec<_> =
            due.filter_map(|entry| Some((entry.order(), entry.pipeline.check_whole().err()?))).collect();
        for (order, error) in failures {
            self.fail(order, error.with_its_hint());
        }
    }

    fn end_a_wait_for_a_lock(&mut self) {
        let Ok(waits) = worker::transaction(c"kadb_fdw: waiting loaders", states::waits) else { return };
        let waiting = self.crew.loaders.iter().filter_map(|loader| Some((loader, waits.get(&loader.pid?)?)));
        let Some((loader, lock)) = waiting.min_by_key(|(loader, _)| loader.since) else { return };
        let token = loader.token;
        for order in self.crew.dismiss(|loader| loader.token == token) {
            self.fail(order, format!("its batch was waiting for {lock}, and has given way to other pipelines"));
        }
    }

    fn survey(&mut self) -> Result<()> {
        let (mut is_in_the_way, claim) = (false, &mut self.claim);
        let surveyed = worker::transaction(c"kadb_fdw: the pipelines' definitions", || {
            is_in_the_way = lock::is_database_wanted();
            let found = survey::take()?;
            // Whoever starts a pipeline after this finds the claim free, and starts another scheduler.
            if found.is_empty() && changes_lock().try_to_take(Mode::Exclusive) && survey::take()?.is_empty() {
                *claim = None;
            }
            Ok(found)
        });
        self.next_survey = Instant::now() + SURVEY_EVERY;
        if is_in_the_way && self.claim.is_some() {
            return Err(Error::new(
                State::IN_USE,
                "pipelines pause, as their database is to be dropped, renamed or copied",
            ));
        }
        match surveyed {
            Ok(found) => {
                self.take_in(found);
                self.desk.post(|board| (board.surveyed_at, board.survey_error) = (Instant::now(), None));
            }
            Err(error) => self.desk.post(|board| board.survey_error = Some(error.0.text)),
        }
        Ok(())
    }

    fn take_in(&mut self, found: Vec<Found>) {
        let mut known = std::mem::take(&mut self.entries);
        for found in found {
            let (id, revision) = (found.pipeline.id, found.pipeline.revision);
            let entry = match known.remove(&id).filter(|entry| entry.pipeline.revision == revision) {
                Some(mut entry) => {
                    entry.update(found);
                    entry
                }
                None => Entry::new(found),
            };
            self.entries.insert(id, entry);
        }
        // A batch of a pipeline that was changed cannot commit.
        let entries = &self.entries;
        let is_outdated =
            |order: Order| entries.get(&order.id).is_none_or(|entry| entry.pipeline.revision != order.revision);
        self.crew.dismiss(|loader| loader.order.is_some_and(is_outdated));
        // The temporary tables of a pipeline that is gone may be in the way, as of DROP TYPE.
        for loader in &mut self.crew.loaders {
            loader.is_to_leave |= loader.served.iter().any(|id| !entries.contains_key(id));
        }
    }

    fn post_status(&self) {
        let lacks_loaders = staffing::lacks_loaders(&self.crew);
        let status = |(id, entry): (&Id, &Entry)| {
            let (pid, lacks_loader) = (self.crew.pid_of(*id), lacks_loaders && entry.due_since().is_some());
            (*id, PipelineStatus { pid, lacks_loader, ..entry.status() })
        };
        let pipelines = self.entries.iter().map(status).collect();
        self.desk.post(|board| board.status.pipelines = pipelines);
    }
}
