//! Asks the cluster what has happened when fetches bring nothing. librdkafka would stay on a
//! frozen leader for minutes, and says nothing of a dead one or of a deleted topic.

use std::time::{Duration, Instant};

use super::terms::{Cause, Stall};
use crate::{Cluster, Error, ErrorKind, Result, Settings, Topic};

/// How long fetches may bring nothing before the cluster is asked, and asked again.
pub(super) const GRACE: Duration = Duration::from_millis(400);
/// The time allowed for that. No messages are taken meanwhile.
const GLANCE: Duration = Duration::from_secs(1);

pub(super) enum News {
    None,
    LeadersMoved,
    Deleted(Error),
}

pub(super) struct Lookout {
    settings: Settings,
    latency: Duration,
    /// As last described.
    pub topic: Topic,
    looked: Instant,
}

impl Lookout {
    pub fn new(settings: Settings, latency: Duration, topic: Topic) -> Self {
        Self { settings, latency, topic, looked: Instant::now() }
    }

    pub fn cluster(&self) -> Cluster {
        Cluster::new(self.settings.clone(), self.latency, || ())
    }

    pub fn is_due(&self) -> bool {
        self.looked.elapsed() > GRACE
    }

    pub fn look(&mut self) -> News {
        let described = Cluster::new(self.settings.clone(), self.latency.min(GLANCE), || ()).describe();
        self.looked = Instant::now();
        match described {
            Ok(topic) if self.is_other(&topic) => News::Deleted(recreated()),
            Ok(topic) if topic.leaders != self.topic.leaders => {
                self.topic = topic;
                News::LeadersMoved
            }
            Err(error) if error.kind == ErrorKind::NoTopic => News::Deleted(error),
            Ok(_) | Err(_) => News::None,
        }
    }

    fn is_other(&self, topic: &Topic) -> bool {
        self.topic.id.as_ref().zip(topic.id.as_ref()).is_some_and(|(then, now)| then != now)
    }

    /// After a wait that brought nothing: those of the partitions that could not have brought anything.
    pub fn find_unreadable(&self, partitions: Vec<i32>) -> Result<Option<Stall>> {
        let mut cluster = self.cluster();
        let answers = cluster
            .describe()
            .and_then(|topic| if self.is_other(&topic) { Err(recreated()) } else { cluster.try_bounds(&partitions) });
        let (cause, partitions, error) = match answers {
            Ok(answers) => {
                let (partitions, mut errors): (Vec<_>, Vec<_>) =
                    answers.into_iter().filter_map(|(partition, answer)| Some((partition, answer.err()?))).unzip();
                let Some(error) = errors.pop() else { return Ok(None) };
                (Cause::NoLeader, partitions, error)
            }
            Err(error) if error.kind == ErrorKind::NoTopic => (Cause::Deleted, partitions, error),
            Err(error) if error.kind == ErrorKind::Unreachable => (Cause::NoLeader, partitions, error),
            Err(error) => return Err(error),
        };
        Ok(Some(Stall { cause, partitions, last_error: Some(error) }))
    }
}

fn recreated() -> Error {
    Error::new(ErrorKind::NoTopic, "it was deleted and created again")
}
