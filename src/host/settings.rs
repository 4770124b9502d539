//! Run-time settings. Any user may change a `Switch` or a `Period`.

use std::ffi::CStr;
use std::ptr::null;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};
use std::time::Duration;

use super::sys;

const ANYONE: sys::GucContext::Type = sys::GucContext::PGC_USERSET;

pub struct Switch(AtomicBool);

impl Switch {
    pub const fn new(default: bool) -> Self {
        Self(AtomicBool::new(default))
    }

    pub fn define(&'static self, name: &'static CStr, about: &'static CStr) {
        let (name, about, value) = (name.as_ptr(), about.as_ptr(), self.0.as_ptr());
        // SAFETY: the strings and the variable are static, and only this thread uses the variable.
        unsafe { sys::DefineCustomBoolVariable(name, about, null(), value, self.is_on(), ANYONE, 0, None, None, None) }
    }

    pub fn is_on(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// A length of time, in milliseconds unless the user names a unit.
pub struct Period(AtomicI32);

impl Period {
    pub const fn new(default_millis: i32) -> Self {
        Self(AtomicI32::new(default_millis))
    }

    pub fn define(&'static self, name: &'static CStr, about: &'static CStr) {
        let (name, about, value) = (name.as_ptr(), about.as_ptr(), self.0.as_ptr());
        let (default, unit) = (self.0.load(Relaxed), sys::GUC_UNIT_MS as _);
        // SAFETY: the strings and the variable are static, and only this thread uses the variable.
        unsafe {
            sys::DefineCustomIntVariable(
                name,
                about,
                null(),
                value,
                default,
                0,
                i32::MAX,
                ANYONE,
                unit,
                None,
                None,
                None,
            );
        }
    }

    pub fn get(&self) -> Duration {
        Duration::from_millis(self.0.load(Relaxed) as u64)
    }
}

/// A number from 1 to 1000 that only a superuser may change.
pub struct Limit(AtomicI32);

impl Limit {
    pub const fn new(default: i32) -> Self {
        Self(AtomicI32::new(default))
    }

    pub fn define(&'static self, name: &'static CStr, about: &'static CStr) {
        let (name, about, value) = (name.as_ptr(), about.as_ptr(), self.0.as_ptr());
        let (default, who) = (self.0.load(Relaxed), sys::GucContext::PGC_SUSET);
        // SAFETY: the strings and the variable are static, and only this thread uses the variable.
        unsafe { sys::DefineCustomIntVariable(name, about, null(), value, default, 1, 1000, who, 0, None, None, None) }
    }

    pub fn get(&self) -> usize {
        self.0.load(Relaxed) as usize
    }
}
