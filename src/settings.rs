//! The extension's run-time settings.

use std::time::Duration;

use crate::host::settings::{Period, Switch};

static CONSUME: Switch = Switch::new(true);
static PROGRESS_INTERVAL: Period = Period::new(0);

pub fn define() {
    CONSUME.define(c"kadb.consume", c"Whether scans of Kafka tables store their offsets.");
    PROGRESS_INTERVAL.define(c"kadb.progress_interval", c"Time between notices of a scan's progress. Zero sends none.");
}

pub fn consume() -> bool {
    CONSUME.is_on()
}

pub fn progress_interval() -> Option<Duration> {
    Some(PROGRESS_INTERVAL.get()).filter(|interval| !interval.is_zero())
}
