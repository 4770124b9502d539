//! Runs a merge or an update, so that the outcome is that of applying its rows one at a time.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use kadb_load::{Merge, Round, Thinning, Updated};

use super::counts::{Counts, Loaded};
use super::statement::{change, change_with_numbers, numbers};
use crate::error::{Error, Result, State};
use crate::host::lock::{Lock, Mode};
use crate::host::{self, Oid, Planning, boundary, savepoint};
use crate::last_scan::KeyChanges;
use crate::steering::{self, Extent, Steering};

/// The kind of `Lock` under which one merge into a table waits for another, which may insert the same key.
const MERGES: u16 = 1;
/// Up to so many changes are looked up in the target's index.
const FEW_CHANGES: u64 = 1000;

pub struct Merging<'a> {
    merge: &'a Merge,
    /// The staged rows.
    rows: u64,
    /// Some row lacks the value of an unchanged column.
    lacks_values: bool,
    pub loaded: Loaded,
}

impl<'a> Merging<'a> {
    /// Reads the batch.
    pub fn stage(merge: &'a Merge, steering: Steering) -> Result<Self> {
        let steering = Steering { notes_key_changes: merge.follows_key_changes(), ..steering };
        let mut merging = Self { merge, rows: 0, lacks_values: false, loaded: Loaded::default() };
        change(&merge.staged.clear(), Planning::Quickly)?;
        merging.read(steering.clone())?;
        merging.read_rest_of_key_change(&steering)?;
        Ok(merging)
    }

    fn read(&mut self, steering: Steering) -> Result<()> {
        let (rows, scanned) = steering::steer(steering, || change(&self.merge.stage(), Planning::Quickly))?;
        self.rows += rows;
        self.loaded.extend(Loaded { scanned, ..Loaded::default() });
        Ok(())
    }

    fn key_changes(&self) -> Option<&KeyChanges> {
        Some(&self.loaded.scanned.as_ref()?.partitions.first()?.key_changes)
    }

    /// A batch must not end between the two events of a changed key, as the insert may need the deleted row's values.
    fn read_rest_of_key_change(&mut self, steering: &Steering) -> Result<()> {
        const PATIENCE: Duration = Duration::from_secs(5);
        let began = Instant::now();
        while self.key_changes().is_some_and(|changes| changes.is_last_open) {
            if began.elapsed() > PATIENCE {
                return Err(Error::new(State::PREREQUISITE, "the topic ends between the two events of a changed key")
                    .hint("Nothing was consumed. Load again when Debezium has written the second."));
            }
            self.read(Steering { extent: Extent::Part { partition: None, offsets: 1 }, ..steering.clone() })?;
            if steering::latest_part().is_none() {
                std::thread::sleep(Duration::from_millis(50));
                host::check_interrupts();
            }
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    pub fn apply_to(&mut self, target: Oid) -> Result<()> {
        let survey = numbers(&self.merge.survey())?;
        let [null_keys, truncates, lacking, lacking_inserts] = survey.first().copied().unwrap_or_default();
        if null_keys > 0 {
            return Err(Error::new(State::NOT_NULL, format!("the key is NULL in {null_keys} of the batch's rows"))
                .hint("Such a row matches no other. A view can leave it out."));
        }
        self.lacks_values = lacking > 0;
        Lock::named(MERGES, target).take(Mode::Exclusive);
        if truncates > 0 {
            self.truncate()?;
        }
        let deletes = self.key_changes().map(|changes| changes.deletes.clone()).unwrap_or_default();
        let counts = if self.merge.ties_rows_together() || (lacking_inserts > 0 && !deletes.is_empty()) {
            self.apply_in_parts(&deletes)?
        } else {
            self.apply(None)?
        };
        self.loaded.counts.add_all(counts);
        Ok(())
    }

    fn truncate(&mut self) -> Result<()> {
        let partitions = self.loaded.scanned.as_ref().map_or(1, |scanned| scanned.topic.partitions.len());
        if partitions > 1 {
            let text = format!("the batch has a truncate, which has no place in the order of {partitions} partitions");
            return Err(Error::new(State::NOT_SUPPORTED, text).hint(
                "To go on, load through a view that has WHERE op <> 'truncate' for its k_meta 'op' column, and delete \
                 the truncated rows from the target yourself. A topic of one partition needs neither.",
            ));
        }
        self.rows -= change(&self.merge.drop_truncated(), Planning::Quickly)?;
        self.loaded.counts.deleted += change(&self.merge.empty_target(), Planning::Quickly)?;
        Ok(())
    }

    /// Stops before each changed key whose new row needs values of the old. `deletes` are the offsets of changed keys.
    fn apply_in_parts(&self, deletes: &[i64]) -> Result<Counts> {
        change(&self.merge.number(), Planning::Quickly)?;
        let (mut counts, mut next) = (Counts::default(), 1);
        let stops = if deletes.is_empty() { Vec::new() } else { numbers(&self.merge.rows_before_lacking_inserts())? };
        for [place, _] in stops.into_iter().filter(|[_, offset]| deletes.binary_search(&(*offset as i64)).is_ok()) {
            counts.add_all(self.apply_or_split(next..=place - 1)?);
            change(&self.merge.carry_over(place), self.planning(1))?;
            next = place;
        }
        counts.add_all(self.apply_or_split(next..=self.rows)?);
        Ok(counts)
    }

    /// A constraint between rows may refuse changes together that it takes one after the other, as
    /// when one row takes a unique value that another gives up.
    fn apply_or_split(&self, places: RangeInclusive<u64>) -> Result<Counts> {
        let (first, last) = (*places.start(), *places.end());
        if first > last {
            return Ok(Counts::default());
        } else if first == last || !self.merge.ties_rows_together() {
            return self.apply(Some(&places));
        }
        match savepoint::attempt(|| self.apply(Some(&places))) {
            Err(error) if error.0.state.is_of_constraint() => {
                let middle = first.midpoint(last);
                let mut counts = self.apply_or_split(first..=middle)?;
                counts.add_all(self.apply_or_split(middle + 1..=last)?);
                Ok(counts)
            }
            result => result,
        }
    }

    fn apply(&self, places: Option<&RangeInclusive<u64>>) -> Result<Counts> {
        let (merge, thinning) = (self.merge, self.merge.thinning(self.lacks_values));
        change(&merge.changes.clear(), Planning::Quickly)?;
        let changes = change(&merge.find_changes(&thinning, places), Planning::Quickly)?;
        let rounds = if thinning == Thinning::Last && !merge.may_delete() {
            vec![[1, 0, changes]]
        } else {
            numbers(&merge.rounds())?
        };
        let mut counts = Counts::default();
        for [number, deletes, writes] in rounds {
            counts.add_all(self.apply_round(Round { number, deletes, writes })?);
        }
        Ok(counts)
    }

    fn planning(&self, changes: u64) -> Planning {
        if changes <= FEW_CHANGES && self.merge.is_key_indexed() { Planning::ByIndex } else { Planning::Quickly }
    }

    fn apply_round(&self, round: Round) -> Result<Counts> {
        let (merge, planning, mut counts) =
            (self.merge, self.planning(round.deletes + round.writes), Counts::default());
        if let Some(statement) = merge.mark_deletes(round) {
            change(&statement, planning)?;
        }
        if round.deletes > 0 {
            counts.deleted = change(&merge.delete(round), planning)?;
        }
        if round.writes == 0 {
            return Ok(counts);
        }
        let mut updated = Updated::default();
        if let Some(statement) = merge.update_with_numbers(round) {
            counts.updated = change_with_numbers(&statement, planning, |number| updated.add(number as usize))?;
        } else {
            for statement in merge.update(round) {
                counts.updated = change(&statement, planning)?;
            }
        }
        let has_all_rows = counts.updated == round.writes && merge.is_key_unique();
        if let Some(statement) = merge.insert(round, &updated).filter(|_| !has_all_rows) {
            self.warn_of_unknown_values(round)?;
            counts.inserted = change(&statement, planning)?;
        }
        Ok(counts)
    }

    fn warn_of_unknown_values(&self, round: Round) -> Result<()> {
        let Some(query) = self.merge.count_incomplete(round).filter(|_| self.lacks_values) else { return Ok(()) };
        if let [[rows @ 1..=u64::MAX]] = numbers(&query)?[..] {
            let text = format!("{rows} of the rows that are new to the target lack unchanged values, and get NULL");
            boundary::warn(Error::new(State::WARNING, text).hint(
                "The target never had these rows, or their key was changed and the topic has several partitions. With \
                 REPLICA IDENTITY FULL on the source's table, every event has all values.",
            ));
        }
        Ok(())
    }
}
