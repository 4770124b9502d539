//! Which version of a partition's log an offset belongs to.
//!
//! A replica that becomes leader without having all messages writes others at their offsets. Each
//! message bears the epoch of the leader that wrote it, and two logs that have the same epoch at
//! an offset are the same up to there. So a reader that remembers epochs can ask the leader where
//! each ends, and see whether the log still holds what it read (KIP-320).

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use crate::trail::{Span, Trail};
use crate::{Bounds, Error, ErrorKind, Mark, Result};

/// The spans that are kept from one scan to the next. Only a log that loses all of them needs more.
const KEPT_SPANS: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lineage {
    /// The leader whose log was last found to agree. Nothing need be asked while it leads.
    pub checked_under: Option<i32>,
    /// In the order of the log. The offsets between two spans, and from the last one to the
    /// reader's position, held no message to read.
    spans: Vec<Span>,
}

/// What a scan has added to a lineage.
#[derive(Clone, Copy, Debug)]
pub struct Extension {
    /// The span that was the last before the scan.
    first: usize,
    has_new_span: bool,
    is_from_one_broker: bool,
}

impl Extension {
    /// Messages of the same broker and epoch as those before them come from the same log.
    pub fn is_in_doubt(self) -> bool {
        self.has_new_span || !self.is_from_one_broker
    }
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

    /// The spans to look up in a log that may have changed since the last scan.
    pub fn last_span(&self) -> Range<usize> {
        self.spans.len() - 1..self.spans.len()
    }

    /// Adds what was read next.
    pub fn extend(&mut self, trail: &Trail) -> Extension {
        let (count_before, is_from_one_broker) = (self.spans.len(), trail.is_from_one_broker());
        self.spans.extend_from_slice(&trail.spans);
        if is_from_one_broker {
            self.join_spans();
        }
        Extension { first: count_before - 1, has_new_span: self.spans.len() > count_before, is_from_one_broker }
    }

    /// Makes one span of neighbours that have the same epoch.
    fn join_spans(&mut self) {
        self.spans.dedup_by(|later, earlier| {
            let is_same = later.epoch == earlier.epoch;
            if is_same {
                earlier.offsets.end = later.offsets.end;
            }
            is_same
        });
    }

    /// Whether a scan has read an earlier epoch after a later one. No log has such messages, so they
    /// are from a leader that did not know that it had been replaced.
    pub fn goes_back_in(&self, extension: Extension) -> bool {
        let spans = self.spans[extension.first..].iter().filter(|span| !span.offsets.is_empty());
        !spans.map(|span| span.epoch).filter(|epoch| *epoch >= 0).is_sorted()
    }

    /// The spans to look up after a scan that is in doubt. `is_log_steady` says that the leader has
    /// stayed, and that no fetch has found the log too short.
    pub fn suspects(&self, extension: Extension, is_log_steady: bool) -> Option<Range<usize>> {
        let Extension { first, is_from_one_broker, .. } = extension;
        if !is_log_steady || !is_from_one_broker {
            return Some(first..self.spans.len());
        }
        // One log gave all that is new. Only the messages before may be from another.
        (!self.spans[first].offsets.is_empty()).then_some(first..first + 1)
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

    /// For a lineage that has been checked.
    pub fn shorten(&mut self) {
        self.join_spans();
        self.spans.drain(..self.spans.len().saturating_sub(KEPT_SPANS));
    }

    /// The offset below `position` from which `log` differs from what was read. Only a difference
    /// that shows in the spans `suspects` is found. If all were read from one log, the last is enough.
    pub fn divergence(&self, suspects: Range<usize>, position: i64, log: &mut impl Log) -> Result<Option<i64>> {
        let mut found = self.first_divergence(suspects.clone(), position, log)?;
        // Several are suspects only just after they were read. The last is to vouch for them all from now on.
        if let (None, [_, .., last]) = (found, &self.spans[suspects.clone()])
            && has_epoch(log, last.epoch)? == Some(false)
        {
            found = Some(last.offsets.start);
        }
        // A span vouches for those before it only if the log has its epoch, and not just a blank in its place.
        if suspects.start == 0 || (found.is_none() && has_epoch(log, self.spans[suspects.start].epoch)? == Some(true)) {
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

/// `None` if the broker cannot say.
fn has_epoch(log: &mut impl Log, epoch: i32) -> Result<Option<bool>> {
    let end = if epoch < 0 { None } else { log.end_of_epoch(epoch)? };
    Ok(end.map(|end| end.epoch == Some(epoch)))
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
mod tests;
