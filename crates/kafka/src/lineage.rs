//! Which version of a partition's log an offset belongs to.
//!
//! A replica that becomes leader without having all messages writes others at their offsets. Each
//! message bears the epoch of the leader that wrote it, and two logs that have the same epoch at
//! an offset are the same up to there. So a reader that remembers epochs can ask the leader where
//! each ends, and see whether the log still holds what it read (KIP-320).

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Bounds, Error, ErrorKind, Mark, Result};

/// The spans that are kept from one scan to the next. Only a log that loses all of them needs more.
const KEPT_SPANS: usize = 4;

/// Messages of one epoch that were read. An empty span only says that the log reached its offset
/// by the end of that epoch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub epoch: i32,
    pub offsets: Range<i64>,
}

impl Span {
    fn is_in(&self, log: &mut impl Log) -> Result<bool> {
        Ok(self.epoch >= 0 && log.end_of_epoch(self.epoch)?.is_some_and(|end| end.epoch == Some(self.epoch)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lineage {
    /// The leader whose log was last found to agree. Nothing need be asked while it leads.
    pub checked_under: Option<i32>,
    /// In the order of the log. The offsets between two spans, and from the last one to the
    /// reader's position, held no message to read.
    spans: Vec<Span>,
}

/// A partition's log as its leader has it now.
pub trait Log {
    /// The latest epoch that is not after `epoch`, and where it ends. `None` if the broker cannot say.
    fn end_of_epoch(&mut self, epoch: i32) -> Result<Option<Mark>>;

    /// Whether the log has passed these offsets without a message to read.
    fn is_blank(&mut self, offsets: Range<i64>) -> Result<bool>;
}

impl Lineage {
    /// For an offset that comes without one. It is taken to belong to the present leader's log.
    pub fn starting_at(offset: i64, leader_epoch: i32) -> Self {
        Self { checked_under: Some(leader_epoch), spans: vec![Span { epoch: leader_epoch, offsets: offset..offset }] }
    }

    /// For an offset that a broker gave with an epoch, such as a consumer group's.
    pub fn of_mark(Mark { offset, epoch }: Mark) -> Option<Self> {
        Some(Self { checked_under: None, ..Self::starting_at(offset, epoch?) })
    }

    /// The epoch to commit with the offset.
    pub fn epoch(&self) -> Option<i32> {
        self.spans.last().map(|span| span.epoch).filter(|epoch| *epoch >= 0)
    }

    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    /// Adds what was read next.
    pub fn extend(&mut self, spans: &[Span]) {
        for span in spans {
            match self.spans.last_mut() {
                Some(last) if last.epoch == span.epoch => last.offsets.end = span.offsets.end,
                _ => self.spans.push(span.clone()),
            }
        }
    }

    /// Whether messages after the span `first` have an earlier epoch than those before them. No log has such, so they
    /// are from a leader that did not know that it had been replaced.
    pub fn goes_back_after(&self, first: usize) -> bool {
        let epochs = self.spans.iter().skip(first).filter(|span| !span.offsets.is_empty()).map(|span| span.epoch);
        !epochs.filter(|epoch| *epoch >= 0).is_sorted()
    }

    /// Fails if these are from an earlier leader than the one that was last seen.
    pub fn check_leader(&self, partition: i32, bounds: Bounds) -> Result<Bounds> {
        match self.checked_under.zip(bounds.leader_epoch).filter(|(seen, answering)| answering < seen) {
            Some((seen, answering)) => Err(Error::new(
                ErrorKind::Unreachable,
                format!(
                    "a former leader has answered, of epoch {answering} after {seen}; if that goes on, the log was \
                     replaced by an older one, and its offset must be set anew"
                ),
            )
            .in_partition(partition)),
            None => Ok(bounds),
        }
    }

    pub fn forget_oldest(&mut self) {
        self.spans.drain(..self.spans.len().saturating_sub(KEPT_SPANS));
    }

    /// The offset below `position` from which `log` differs from what was read. Only a difference
    /// that shows in the spans `suspects` is found. If all were read from one log, the last is enough.
    pub fn divergence(&self, suspects: Range<usize>, position: i64, log: &mut impl Log) -> Result<Option<i64>> {
        let found = self.first_divergence(suspects.clone(), position, log)?;
        // A span vouches for those before it only if the log has its epoch, and not just a blank in its place.
        if suspects.start == 0 || (found.is_none() && self.spans[suspects.start].is_in(log)?) {
            return Ok(found);
        }
        Ok(self.first_divergence(0..suspects.start, position, log)?.or(found))
    }

    fn first_divergence(&self, spans: Range<usize>, position: i64, log: &mut impl Log) -> Result<Option<i64>> {
        for at in spans {
            if let Some(offset) = self.divergence_in(at, position, log)? {
                return Ok(Some(offset));
            }
        }
        Ok(None)
    }

    /// Looks at one span and the blank after it.
    fn divergence_in(&self, at: usize, position: i64, log: &mut impl Log) -> Result<Option<i64>> {
        let Span { epoch, offsets } = &self.spans[at];
        let next = self.spans.get(at + 1).map_or(position, |next| next.offsets.start);
        let end = if *epoch < 0 { None } else { log.end_of_epoch(*epoch)? };
        let blank_from = match end {
            None => offsets.end,
            Some(end) if offsets.is_empty() => end.offset.min(offsets.end),
            // The log lacks the whole epoch. That is no divergence if compaction has removed it.
            Some(end) if end.epoch != Some(*epoch) => end.offset.min(offsets.start),
            Some(end) if end.offset < offsets.end => return Ok(Some(end.offset)),
            Some(_) => offsets.end,
        };
        Ok((blank_from < next && !log.is_blank(blank_from..next)?).then_some(blank_from))
    }
}

/// The stored form: `checked_under`, then `epoch:start:end` of each span, as in `3/0:0:5/2:5:9`.
impl fmt::Display for Lineage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.checked_under.unwrap_or(-1))?;
        for Span { epoch, offsets } in &self.spans {
            write!(f, "/{epoch}:{}:{}", offsets.start, offsets.end)?;
        }
        Ok(())
    }
}

impl FromStr for Lineage {
    type Err = ();

    fn from_str(text: &str) -> std::result::Result<Self, ()> {
        let span = |text: &str| {
            let (epoch, offsets) = text.split_once(':')?;
            let (start, end) = offsets.split_once(':')?;
            Some(Span { epoch: epoch.parse().ok()?, offsets: start.parse().ok()?..end.parse().ok()? })
        };
        let (checked_under, spans) = text.split_once('/').ok_or(())?;
        Ok(Self {
            checked_under: Some(checked_under.parse().map_err(drop)?).filter(|epoch| *epoch >= 0),
            spans: spans.split('/').map(span).collect::<Option<_>>().ok_or(())?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[derive(Clone, Copy, Debug, PartialEq)]
    struct Record {
        epoch: i32,
        is_marker: bool,
    }

    /// A replica's log, with the epoch in which it leads.
    struct Leader<'a>(&'a [Record], i32);

    impl Log for Leader<'_> {
        fn end_of_epoch(&mut self, epoch: i32) -> Result<Option<Mark>> {
            let offset = self.0.partition_point(|record| record.epoch <= epoch);
            let latest = self.0[..offset].last().filter(|_| epoch != self.1).map_or(epoch, |record| record.epoch);
            Ok(Some(Mark { offset: offset as i64, epoch: Some(latest) }))
        }

        fn is_blank(&mut self, offsets: Range<i64>) -> Result<bool> {
            let records = self.0.get(offsets.start as usize..offsets.end as usize);
            Ok(records.is_some_and(|records| records.iter().all(|record| record.is_marker)))
        }
    }

    #[derive(Clone, Debug)]
    enum Step {
        Write { is_marker: bool },
        Replicate,
        Elect,
        Read(usize),
    }

    fn step() -> impl Strategy<Value = Step> {
        prop_oneof![
            6 => prop::bool::weighted(0.3).prop_map(|is_marker| Step::Write { is_marker }),
            1 => Just(Step::Replicate),
            2 => Just(Step::Elect),
            3 => (0..6usize).prop_map(Step::Read),
        ]
    }

    /// The offset and the epoch of each message, which together tell it from all others.
    fn messages(records: &[Record]) -> Vec<(usize, i32)> {
        let messages = records.iter().enumerate().filter(|(_, record)| !record.is_marker);
        messages.map(|(offset, record)| (offset, record.epoch)).collect()
    }

    fn has_all(read: &[Record], log: &[Record]) -> bool {
        messages(log).iter().all(|message| messages(read).contains(message))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 20_000, ..ProptestConfig::default() })]

        #[test]
        fn a_reader_is_stopped_before_it_skips_a_message_and_goes_on_without_doubling_one(
            steps in prop::collection::vec(step(), 0..40)
        ) {
            let (mut log, mut follower, mut epoch) = (Vec::new(), Vec::new(), 0);
            let (mut read, mut lineage) = (Vec::new(), Lineage::starting_at(0, 0));
            for step in steps {
                match step {
                    Step::Write { is_marker } => log.push(Record { epoch, is_marker }),
                    Step::Replicate => follower.clone_from(&log),
                    Step::Elect => (log, follower, epoch) = (follower, log, epoch + 1),
                    Step::Read(count) => {
                        let last = lineage.spans.len() - 1..lineage.spans.len();
                        let found = lineage.divergence(last, read.len() as i64, &mut Leader(&log, epoch)).unwrap();
                        if let Some(offset) = found.map(|offset| offset as usize) {
                            prop_assert!(!log.starts_with(&read), "a false alarm");
                            prop_assert!(has_all(&read, &log[..offset]), "a message would be skipped");
                            let again = messages(&log).into_iter().filter(|message| message.0 >= offset);
                            prop_assert_eq!(again.filter(|message| messages(&read).contains(message)).count(), 0);
                            break;
                        }
                        prop_assert!(has_all(&read, &log[..read.len()]), "a message is skipped");
                        for record in log.iter().skip(read.len()).take(count) {
                            let offset = read.len() as i64;
                            if !record.is_marker {
                                lineage.extend(&[Span { epoch: record.epoch, offsets: offset..offset + 1 }]);
                            }
                            read.push(*record);
                        }
                        // Such a scan is refused.
                        if lineage.goes_back_after(0) {
                            break;
                        }
                        prop_assert_eq!(lineage.to_string().parse(), Ok(lineage.clone()));
                    }
                }
            }
        }
    }
}
