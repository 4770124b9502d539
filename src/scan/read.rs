//! A segment's step: its partitions' messages, a row at a time.

use std::time::{Duration, Instant};

use kadb_kafka::{Event, Limits, Message, Reader, Stall, Stretch, share};

use super::assign::{self, Assignment, Mode, Partition};
use super::rejects::Rejects;
use super::report::{PartitionReport, Report};
use super::seek::Seeks;
use super::{mailbox, session};
use crate::error::{Error, Result, State};
use crate::host::node::{Filled, Node, Slot, Spool};
use crate::host::{self, boundary, plan_tree};
use crate::row::{Ahead, Problem, Rows};
use crate::table::Table;

/// Records between two looks at the clock.
const PROGRESS_STRIDE: u64 = 256;

pub struct Reading {
    table: Table,
    assignment: Assignment,
    /// This reader's share, and the counts of each partition by its number.
    partitions: Vec<Partition>,
    counts: Vec<PartitionReport>,
    limits: Limits,
    seeks: Option<Seeks>,
    /// `None` before a pass over the partitions has begun.
    reader: Option<Reader<Ahead>>,
    rows: Rows,
    rejects: Rejects,
    slot: Slot,
    spool: Option<Spool>,
    /// The reader's message has records that have not been returned yet.
    in_message: bool,
    records: u64,
    stalled: bool,
    is_replica: bool,
    busy: Duration,
    last_progress: Instant,
}

impl Reading {
    #[inline(never)]
    pub fn start(node: &Node, assignment: &Assignment, started: Instant) -> Result<Self> {
        let table = Table::open(node.table(), assignment.user)?;
        // ALTER SERVER does not wait for scans.
        if table.source()? != assignment.source {
            return Err(Error::new(State::SERIALIZATION, "the topic or the brokers were changed as the scan began")
                .hint("Run the statement again."));
        }
        let ((rank, readers), place) = (node.readers(), plan_tree::place(node));
        // Greenplum 6 runs a correlated subquery on every segment without sending it the rows of
        // the others. Each then reads the same whole batch, which is why none waits for more.
        let is_replica = place.is_correlated && readers > 1;
        let (rank, readers) = if is_replica { (0, 1) } else { (rank, readers) };
        mailbox::claim(assignment)?;
        let mut partitions = share::of_segment(&assignment.partitions, rank, readers).to_vec();
        partitions.sort_by_key(|partition| partition.turn);
        let mut counts = vec![
            PartitionReport::default();
            partitions.iter().map(|partition| partition.id as usize + 1).max().unwrap_or(0)
        ];
        partitions.iter().for_each(|partition| counts[partition.id as usize].from = partition.backlog.start);
        let is_browsing = assignment.mode == Mode::Browse;
        let timeout = table.options.millis("k_timeout_ms").filter(|_| !is_browsing && !is_replica).unwrap_or_default();
        // One reader that stands in for all segments reads as much as they would.
        let segments = if readers == 1 { partitions.len().clamp(1, host::segment_count()) } else { 1 };
        let batch = if is_browsing { u64::MAX } else { table.batch()?.saturating_mul(segments as u64) };
        let latency = table.options.latency();
        let seeks = is_browsing.then(|| Seeks::of(node)).transpose()?.flatten();
        // With seeks each pass may want other offsets. Otherwise a rescan must give the same rows.
        let spools = seeks.is_none() && (place.may_rescan || session::cursor(node.id()).is_some());
        let rows = node.for_whole_scan(|| Rows::new(&table))?;
        Ok(Self {
            limits: Limits {
                batch,
                deadline: started + timeout,
                patience: timeout.max(latency),
                latency,
                with_headers: rows.needs_headers(),
            },
            rows,
            rejects: Rejects::new(&table, assignment),
            slot: Slot::new(node),
            spool: spools.then(|| Spool::new(node)),
            assignment: Assignment { partitions: Vec::new(), ..assignment.clone() },
            table,
            partitions,
            counts,
            seeks,
            reader: None,
            in_message: false,
            records: 0,
            stalled: false,
            is_replica,
            busy: Duration::ZERO,
            last_progress: Instant::now(),
        })
    }

    fn start_pass(&mut self, node: &Node) -> Result<Reader<Ahead>> {
        let stretches = match &mut self.seeks {
            Some(seeks) => seeks.stretches(node, &self.table, &self.partitions)?,
            None => self
                .partitions
                .iter()
                .map(|partition| Stretch { partition: partition.id, offsets: vec![partition.backlog.clone()] })
                .collect(),
        };
        stretches.iter().for_each(|stretch| self.counts[stretch.partition as usize].from = stretch.offsets[0].start);
        let settings = self.table.options.kafka(self.table.topic()?)?;
        let reader =
            Reader::new(settings, self.assignment.topic.clone(), stretches, self.limits, self.rows.ahead.take());
        reader.map_err(|error| self.table.kafka_error(error))
    }

    #[inline]
    pub fn next_row(&mut self, node: &Node) -> Result<Option<Filled>> {
        if let Some(row) = self.spool.as_mut().and_then(|spool| spool.replay(node)) {
            return Ok(Some(row));
        }
        let entered = self.assignment.is_timed.then(Instant::now);
        let row = self.build_row(node)?;
        if let Some(entered) = entered {
            self.busy += entered.elapsed();
        }
        self.spool.as_mut().zip(row.as_ref()).into_iter().for_each(|(spool, row)| spool.push(row));
        Ok(row)
    }

    /// `None` at the end of the batch.
    #[inline]
    fn build_row(&mut self, node: &Node) -> Result<Option<Filled>> {
        if self.reader.is_none() {
            self.reader = Some(self.start_pass(node)?);
        }
        loop {
            host::check_interrupts();
            if self.records.is_multiple_of(PROGRESS_STRIDE) {
                self.show_progress();
            }
            let is_at_hand = self.in_message || self.reader.as_mut().is_some_and(|reader| reader.advance().is_some());
            if !is_at_hand && !self.wait_for_message()? {
                return self.rejects.check_share(self.records).map(|()| None);
            }
            let Some((reader, message)) = self.reader.as_ref().and_then(|reader| Some((reader, reader.message()?)))
            else {
                continue;
            };
            let row = match reader.prepared().and_then(|(built, at)| built.row(at)) {
                Some(row) => Some(row),
                None if !self.in_message && !self.rows.open(message) => continue,
                None => {
                    let has_row = read_record(&mut self.rows, &mut self.rejects, message)?;
                    self.in_message = self.rows.has_record();
                    has_row.then(|| self.rows.row())
                }
            };
            let counts = &mut self.counts[message.partition() as usize];
            self.records += 1;
            if let Some((values, nulls)) = row {
                counts.rows += 1;
                return Ok(Some(self.slot.fill(values, nulls)));
            }
            counts.rejected += 1;
            node.forget_row();
        }
    }

    /// Returns false at the end of the batch.
    #[inline(never)]
    fn wait_for_message(&mut self) -> Result<bool> {
        while let Some(reader) = &mut self.reader {
            match reader.poll().map_err(|error| self.table.kafka_error(error))? {
                Event::Message => return Ok(true),
                Event::Idle if host::finish_requested() => break,
                Event::Idle => self.show_progress(),
                Event::Overtaken { partition, lost } => assign::move_up(&self.table, partition, lost)?,
                Event::Stalled(stall) => self.stall(stall)?,
                Event::Done => break,
            }
            host::check_interrupts();
        }
        Ok(false)
    }

    #[cold]
    fn stall(&mut self, Stall { partitions, last_error }: Stall) -> Result<()> {
        let names: Vec<_> = partitions.iter().take(20).map(i32::to_string).collect();
        let text = format!(
            "partition {} of topic \"{}\" has a backlog but gave nothing for {} ms: {}",
            names.join(", "),
            self.table.topic()?,
            self.limits.patience.as_millis(),
            last_error.map_or("the broker does not answer".into(), |error| error.message),
        );
        let error = Error::new(State::CONNECTION_FAILURE, text)
            .hint("Check the partition's leader. On a slow network raise \"k_latency_ms\".");
        // A consuming table gets the rest next time, but a browsing one would give a wrong answer.
        if self.assignment.mode == Mode::Browse
            || self.reader.iter().flat_map(Reader::progress).all(|progress| progress.messages == 0)
        {
            return Err(error);
        }
        self.stalled = true;
        boundary::warn(error);
        Ok(())
    }

    fn show_progress(&mut self) {
        if self.assignment.progress_interval.is_none_or(|interval| self.last_progress.elapsed() < interval) {
            return;
        }
        self.last_progress = Instant::now();
        let report = self.report();
        let sum = |count: fn(&PartitionReport) -> u64| report.partitions.iter().map(count).sum::<u64>();
        let backlog: i64 =
            self.partitions.iter().map(|partition| partition.backlog.end - partition.backlog.start).sum();
        boundary::notice(format!(
            "\"{}\": {} of about {} messages read, {} rows, {} rejected",
            self.table.name,
            sum(|partition| partition.messages),
            self.limits.batch.min(backlog as u64),
            sum(|partition| partition.rows),
            sum(|partition| partition.rejected),
        ));
    }

    pub fn rescan(&mut self) -> Result<()> {
        match (&mut self.spool, &self.seeks) {
            (Some(spool), _) => spool.rewind(),
            (None, Some(_)) => {
                self.counts.iter_mut().for_each(|counts| *counts = PartitionReport::default());
                (self.reader, self.in_message) = (None, false);
            }
            (None, None) if self.records == 0 => {}
            (None, None) => {
                return Err(Error::new(
                    State::NOT_SUPPORTED,
                    format!("this plan asks for the rows of \"{}\" twice, which was not foreseen", self.table.name),
                )
                .hint("Nothing was consumed. Load the rows into a temporary table first."));
            }
        }
        Ok(())
    }

    /// A message that is cut short does not count as read.
    pub fn report(&self) -> Report {
        let unfinished = self.reader.as_ref().and_then(Reader::message).filter(|_| self.in_message);
        let partitions = self.reader.iter().flat_map(Reader::progress).map(|progress| {
            let (partition, counts) = (progress.partition, self.counts[progress.partition as usize].clone());
            let (to, messages, bytes, drained) = match unfinished.filter(|message| message.partition() == partition) {
                Some(message) => (
                    message.offset(),
                    progress.messages - 1,
                    progress.bytes - message.payload().map_or(0, <[u8]>::len) as u64,
                    false,
                ),
                None => (progress.position, progress.messages, progress.bytes, progress.position >= progress.end),
            };
            PartitionReport { partition, to, messages, bytes, drained, ..counts }
        });
        let waiting = self.reader.as_ref().map_or(Duration::ZERO, Reader::waited);
        Report {
            partitions: partitions.collect(),
            filed_rejects: 0,
            waiting,
            decoding: self.busy.saturating_sub(waiting),
            stalled: self.stalled,
            is_replica: self.is_replica,
        }
    }

    pub fn finish(mut self, node: &Node) -> Result<Report> {
        // Replicas must agree on how far they got, even if their subqueries stopped early.
        while self.is_replica && self.assignment.mode == Mode::Consume && self.build_row(node)?.is_some() {
            node.forget_row();
        }
        self.rejects.check_share(self.records)?;
        let unfinished = self.reader.as_ref().and_then(Reader::message).filter(|_| self.in_message);
        if let Some(message) = unfinished.filter(|_| self.assignment.mode == Mode::Consume) {
            let place = format!(
                "offset {} of partition {} of topic \"{}\"",
                message.offset(),
                message.partition(),
                self.table.topic()?
            );
            boundary::warn(
                Error::new(
                    State::WARNING,
                    format!("the message at {place} was read only in part, so it stays unconsumed"),
                )
                .hint("The next scan returns all its rows. To bound a load, use \"k_seg_batch\" instead of LIMIT."),
            );
        }
        let filed_rejects = self.rejects.finish(unfinished)?;
        self.spool.take().into_iter().for_each(Spool::close);
        Ok(Report { filed_rejects, ..self.report() })
    }
}

/// Returns whether the record gave a row. If not, it was rejected.
#[inline]
fn read_record(rows: &mut Rows, rejects: &mut Rejects, message: Message) -> Result<bool> {
    match rows.read(message) {
        Ok(()) => Ok(true),
        Err(Problem::Fatal(error)) => Err(rejects.locate(message, rows.record_no, error)),
        Err(Problem::Bad(error)) if rows.read_error(message, &error)? => Ok(true),
        Err(Problem::Bad(error)) => {
            let added = rejects.add(message, rows.record_no, error);
            added.map(|()| false).map_err(|error| rows.advise_on_format(message, error))
        }
    }
}
