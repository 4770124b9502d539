//! How partitions are shared among segments, and a batch among partitions.

/// The partitions of one segment: runs in the given order, whose lengths differ by at most one.
pub fn of_segment<T>(partitions: &[T], segment: usize, segments: usize) -> &[T] {
    let (each, extra) = (partitions.len() / segments.max(1), partitions.len() % segments.max(1));
    let start = |segment: usize| (segment * each + segment.min(extra)).min(partitions.len());
    &partitions[start(segment)..start(segment + 1)]
}

/// Shares `batch` evenly, giving no partition more than its backlog. What does not divide goes
/// to those listed first.
pub(crate) fn of_batch(backlogs: &[u64], batch: u64) -> Vec<u64> {
    let mut ascending = backlogs.to_vec();
    ascending.sort_unstable();
    let (mut left, mut level) = (batch, u64::MAX);
    for (at, backlog) in ascending.iter().enumerate() {
        let sharers = (backlogs.len() - at) as u64;
        if *backlog > left / sharers {
            (level, left) = (left / sharers, left % sharers);
            break;
        }
        left -= backlog;
    }
    let share = |backlog: &u64| {
        let extra = u64::from(*backlog > level && left > 0);
        left -= extra;
        level.min(*backlog) + extra
    };
    backlogs.iter().map(share).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn five_partitions_on_three_segments_go_as_the_manuals_say() {
        let shares: Vec<_> = (0..3).map(|segment| of_segment(&[0, 2, 3, 4, 1], segment, 3)).collect();
        assert_eq!(shares, [&[0, 2][..], &[3, 4], &[1]]);
    }

    #[test]
    fn a_small_backlog_leaves_its_share_to_the_others() {
        assert_eq!(of_batch(&[100, 1, 0, 100], 10), [5, 1, 0, 4]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn every_partition_has_one_segment(partitions in 0..50usize, segments in 1..20usize) {
            let all: Vec<_> = (0..partitions).collect();
            let shares: Vec<_> = (0..segments).map(|segment| of_segment(&all, segment, segments)).collect();
            prop_assert_eq!(&shares.concat(), &all);
            prop_assert!(shares.iter().all(|share| shares[0].len() - share.len() <= 1));
        }

        #[test]
        fn a_batch_is_used_up_and_even(backlogs in prop::collection::vec(0..40u64, 0..12), batch in 0..300u64) {
            let shares = of_batch(&backlogs, batch);
            prop_assert_eq!(shares.iter().sum::<u64>(), batch.min(backlogs.iter().sum()));
            let most = shares.iter().copied().max().unwrap_or(0);
            for (share, backlog) in shares.iter().zip(&backlogs) {
                prop_assert!(share == backlog || (share < backlog && share + 1 >= most));
            }
        }
    }
}
