//! The notices of `kadb.progress_interval`.

use std::time::{Duration, Instant};

use crate::host::boundary;
use crate::last_scan::Totals;

pub struct Progress {
    table: String,
    expected_messages: u64,
    interval: Duration,
    last_notice: Instant,
}

impl Progress {
    pub fn new(table: &str, expected_messages: u64, interval: Duration) -> Self {
        Self { table: table.to_owned(), expected_messages, interval, last_notice: Instant::now() }
    }

    pub fn tell_if_due(&mut self, totals: impl FnOnce() -> Totals) {
        if self.last_notice.elapsed() < self.interval {
            return;
        }
        self.last_notice = Instant::now();
        let (Self { table, expected_messages, .. }, Totals { messages, rows, rejected, .. }) = (self, totals());
        boundary::notice(format!(
            "\"{table}\": {messages} of about {expected_messages} messages read, {rows} rows, {rejected} rejected"
        ));
    }
}
