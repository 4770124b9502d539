//! The server's character sets. Rust's side is always UTF-8.

use std::ffi::{CStr, c_char, c_int};

use kadb_decode::unicode::is_plain;

use super::catch::{self, Complaint};
use super::sys;
use crate::error::{Error, Result};

unsafe extern "C-unwind" {
    fn pg_do_encoding_conversion(text: *mut u8, length: c_int, from: c_int, to: c_int) -> *mut u8;
    fn pg_encoding_mblen(encoding: c_int, text: *const c_char) -> c_int;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Charset(c_int);

impl Charset {
    /// Any bytes but NUL, with no meaning beyond ASCII.
    pub const SQL_ASCII: Self = Self(0);
    pub const UTF8: Self = Self(6);

    pub fn of_database() -> Self {
        // SAFETY: no preconditions.
        Self(unsafe { sys::GetDatabaseEncoding() })
    }

    pub fn named(name: &str) -> Option<Self> {
        /// The SQL function `pg_char_to_encoding(name)`. The C function's symbol differs by version.
        const LOOK_UP: u32 = 1264;
        let mut padded = [0u8; 64];
        padded[..63].get_mut(..name.len())?.copy_from_slice(name.as_bytes());
        // SAFETY: the argument is a `name`: 64 bytes that end in a NUL.
        let found = unsafe { sys::OidFunctionCall1Coll(LOOK_UP.into(), 0.into(), (padded.as_ptr() as usize).into()) };
        Some(Self(found.value() as c_int)).filter(|charset| charset.0 >= 0)
    }

    /// Whether UTF-8 passes into this character set, and out of it, unchanged.
    pub fn takes_utf8(self) -> bool {
        self == Self::UTF8 || self == Self::SQL_ASCII
    }

    /// Appends `text` in the character set `to`, or says why it cannot.
    pub fn convert(self, text: &[u8], to: Self, out: &mut Vec<u8>) -> Result<()> {
        let (start, length) = (text.as_ptr().cast_mut(), text.len() as c_int);
        // SAFETY: the call only reads `length` bytes, which the limits on messages keep within an
        // int. It returns its input, or a new C string that is ours to free.
        unsafe {
            let converted =
                catch::attempt(|| pg_do_encoding_conversion(start, length, self.0, to.0)).map_err(describe)?;
            if converted == start {
                out.extend_from_slice(text);
            } else {
                out.extend_from_slice(CStr::from_ptr(converted.cast()).to_bytes());
                sys::pfree(converted.cast());
            }
        }
        Ok(())
    }

    /// Appends `text` in the character set `to`, with `stand_in` for what cannot be converted.
    pub fn convert_lossy(self, mut text: &[u8], to: Self, stand_in: u8, out: &mut Vec<u8>) {
        if self.convert(text, to, out).is_ok() {
            return;
        }
        while let Some(first) = text.first() {
            let start = [*first, text.get(1).copied().unwrap_or(0), 0];
            // SAFETY: it looks at two bytes at most, and raises no error.
            let mut length =
                (unsafe { pg_encoding_mblen(self.0, start.as_ptr().cast()) } as usize).clamp(1, text.len());
            if first.is_ascii() {
                out.push(*first);
            } else if self.convert(&text[..length], to, out).is_err() {
                super::check_interrupts();
                out.push(stand_in);
                // What follows a broken character may be a delimiter or a quote.
                length = 1 + text[1..length].iter().take_while(|byte| !byte.is_ascii()).count();
            }
            text = &text[length..];
        }
    }
}

/// A C string in the current memory context. What the database cannot hold becomes `?`.
pub(super) fn to_server(text: &str) -> *mut c_char {
    let (mut bytes, charset) = (Vec::with_capacity(text.len() + 1), Charset::of_database());
    if charset.takes_utf8() || text.is_ascii() {
        bytes.extend_from_slice(text.as_bytes());
    } else {
        Charset::UTF8.convert_lossy(text.as_bytes(), charset, b'?', &mut bytes);
    }
    for nul in bytes.iter_mut().filter(|byte| **byte == 0) {
        *nul = b'?';
    }
    bytes.push(0);
    // SAFETY: `bytes` ends in a NUL.
    unsafe { sys::pstrdup(bytes.as_ptr().cast()) }
}

/// As `to_server`, without the NUL.
pub fn server_bytes(text: &str) -> Vec<u8> {
    // SAFETY: `to_server` returns a C string.
    unsafe { CStr::from_ptr(to_server(text)) }.to_bytes().to_vec()
}

/// # Safety
/// `text` is null or a C string.
pub(super) unsafe fn from_server(text: *const c_char) -> String {
    // SAFETY: the caller's promise.
    to_utf8(if text.is_null() { &[] } else { unsafe { CStr::from_ptr(text) }.to_bytes() })
}

fn to_utf8(bytes: &[u8]) -> String {
    if is_plain(bytes) || Charset::of_database().takes_utf8() {
        return String::from_utf8_lossy(bytes).into_owned();
    }
    let mut converted = Vec::new();
    Charset::of_database().convert_lossy(bytes, Charset::UTF8, b'?', &mut converted);
    String::from_utf8_lossy(&converted).into_owned()
}

#[cold]
pub(super) fn describe(complaint: Box<Complaint>) -> Error {
    /// Input functions quote the whole value.
    const SHOWN: usize = 200;
    describe_within(&complaint, SHOWN)
}

/// With at most `shown` characters each of its message and its detail.
pub(super) fn describe_within(complaint: &Complaint, shown: usize) -> Error {
    let shortened = |bytes: &[u8]| {
        let text = to_utf8(bytes);
        match text.char_indices().nth(shown) {
            Some((end, _)) => format!("{}...", &text[..end]),
            None => text,
        }
    };
    let mut error = Error::new(complaint.state, shortened(&complaint.message));
    if let Some(detail) = &complaint.detail {
        error.0.text += &format!(" ({})", shortened(detail));
    }
    error.0.hint = complaint.hint.as_deref().map(to_utf8);
    error
}
