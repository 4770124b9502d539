//! The extension's run-time settings.

use std::ptr::null;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};
use std::time::Duration;

use super::sys;

static CONSUME: AtomicBool = AtomicBool::new(true);
static PROGRESS_INTERVAL: AtomicI32 = AtomicI32::new(0);

pub(super) fn define() {
    let anyone = sys::GucContext::PGC_USERSET;
    // SAFETY: the strings and the variables are static, and only this thread uses the variables.
    unsafe {
        let about = c"Whether scans of Kafka tables store their offsets.";
        sys::DefineCustomBoolVariable(
            c"kadb.consume".as_ptr(),
            about.as_ptr(),
            null(),
            CONSUME.as_ptr(),
            true,
            anyone,
            0,
            None,
            None,
            None,
        );
        let (name, about) = (c"kadb.progress_interval", c"Time between notices of a scan's progress. Zero sends none.");
        let (value, unit) = (PROGRESS_INTERVAL.as_ptr(), sys::GUC_UNIT_MS as _);
        sys::DefineCustomIntVariable(
            name.as_ptr(),
            about.as_ptr(),
            null(),
            value,
            0,
            0,
            i32::MAX,
            anyone,
            unit,
            None,
            None,
            None,
        );
    }
}

pub fn consume() -> bool {
    CONSUME.load(Relaxed)
}

pub fn progress_interval() -> Option<Duration> {
    Some(Duration::from_millis(PROGRESS_INTERVAL.load(Relaxed) as u64)).filter(|interval| !interval.is_zero())
}
