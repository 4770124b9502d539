//! A reader against a model of two replicas that take turns to lead, with or without the other's messages.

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

/// Records that a scan gets from one broker. A former leader may answer as if it still led.
#[derive(Clone, Copy, Debug)]
struct Fetch {
    is_from_former_leader: bool,
    count: usize,
}

#[derive(Clone, Debug)]
enum Step {
    Write { is_marker: bool },
    Replicate,
    Elect,
    Scan(Vec<Fetch>),
}

fn step() -> impl Strategy<Value = Step> {
    let fetch = (prop::bool::weighted(0.25), 0..5usize)
        .prop_map(|(is_from_former_leader, count)| Fetch { is_from_former_leader, count });
    prop_oneof![
        6 => prop::bool::weighted(0.3).prop_map(|is_marker| Step::Write { is_marker }),
        1 => Just(Step::Replicate),
        2 => Just(Step::Elect),
        3 => prop::collection::vec(fetch, 1..4).prop_map(Step::Scan),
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

#[derive(Default)]
struct Cluster {
    log: Vec<Record>,
    follower: Vec<Record>,
    epoch: i32,
}

impl Cluster {
    fn divergence(&self, lineage: &Lineage, suspects: Range<usize>, read: &[Record]) -> Option<usize> {
        let found = lineage.divergence(suspects, read.len() as i64, &mut Leader(&self.log, self.epoch));
        found.unwrap().map(|offset| offset as usize)
    }

    /// Returns the lineage and the records that the reader has after the scan, or `None` if that is refused.
    fn scan(&self, mut lineage: Lineage, mut read: Vec<Record>, fetches: &[Fetch]) -> Option<(Lineage, Vec<Record>)> {
        let (mut trail, mut was_from_former_leader) = (Trail::default(), false);
        for Fetch { is_from_former_leader, count } in fetches.iter().copied() {
            let log = if is_from_former_leader { &self.follower } else { &self.log };
            for record in log.iter().skip(read.len()).take(count) {
                if std::mem::replace(&mut was_from_former_leader, is_from_former_leader) != is_from_former_leader {
                    trail.change_broker();
                }
                if !record.is_marker {
                    trail.add_message(record.epoch, read.len() as i64);
                }
                read.push(*record);
            }
        }
        let extension = lineage.extend(&trail);
        let suspects = lineage.suspects(extension, true).filter(|_| extension.is_in_doubt());
        if lineage.goes_back_in(extension) || suspects.and_then(|it| self.divergence(&lineage, it, &read)).is_some() {
            return None;
        }
        lineage.join_spans();
        Some((lineage, read))
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 20_000,
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_reader_is_stopped_before_it_skips_a_message_and_goes_on_without_doubling_one(
        steps in prop::collection::vec(step(), 0..40)
    ) {
        let (mut cluster, mut read, mut lineage) = (Cluster::default(), Vec::new(), Lineage::starting_at(0, 0));
        for step in steps {
            let Cluster { log, follower, epoch } = &mut cluster;
            match step {
                Step::Write { is_marker } => log.push(Record { epoch: *epoch, is_marker }),
                Step::Replicate => follower.clone_from(log),
                Step::Elect => {
                    std::mem::swap(log, follower);
                    *epoch += 1;
                }
                Step::Scan(fetches) => {
                    let log = &cluster.log;
                    if let Some(offset) = cluster.divergence(&lineage, lineage.last_span(), &read) {
                        prop_assert!(!log.starts_with(&read), "a false alarm");
                        prop_assert!(has_all(&read, &log[..offset]), "a message would be skipped");
                        let again = messages(log).into_iter().filter(|message| message.0 >= offset);
                        prop_assert_eq!(again.filter(|message| messages(&read).contains(message)).count(), 0);
                        break;
                    }
                    match cluster.scan(lineage.clone(), read.clone(), &fetches) {
                        Some(after) => (lineage, read) = after,
                        None => prop_assert!(
                            !log.starts_with(&cluster.follower) || !log.starts_with(&read),
                            "a scan is refused although all logs agree"
                        ),
                    }
                    prop_assert!(has_all(&read, &log[..read.len()]), "a message is skipped");
                    prop_assert_eq!(lineage.to_string().parse(), Ok(lineage.clone()));
                }
            }
        }
    }
}
