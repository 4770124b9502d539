//! The extension's run-time settings.

use std::time::Duration;

use crate::host::settings::{Limit, Period, Switch};

static CONSUME: Switch = Switch::new(true);
static PROGRESS_INTERVAL: Period = Period::new(0);
static MAX_LOADERS: Limit = Limit::new(4);

pub fn define() {
    CONSUME.define(c"kadb.consume", c"Whether scans of Kafka tables store their offsets.");
    PROGRESS_INTERVAL.define(c"kadb.progress_interval", c"Time between notices of a scan's progress. Zero sends none.");
    MAX_LOADERS.define(c"kadb.max_loaders", c"The most batches that a database's pipelines load at once.");
}

pub fn consume() -> bool {
    CONSUME.is_on()
}

pub fn progress_interval() -> Option<Duration> {
    Some(PROGRESS_INTERVAL.get()).filter(|interval| !interval.is_zero())
}

pub fn max_loaders() -> usize {
    MAX_LOADERS.get()
}
