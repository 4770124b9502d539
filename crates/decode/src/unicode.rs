//! Byte-order marks and UTF-16. Other encodings are the server's to convert.

use crate::{Fault, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unicode {
    Utf8,
    Utf16Le,
    Utf16Be,
}

/// The encoding that a payload's byte-order mark announces, and the length of the mark.
#[inline]
pub fn byte_order_mark(payload: &[u8]) -> Result<Option<(Unicode, usize)>> {
    Ok(match payload {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(Fault::text("the payload is UTF-32, which cannot be read")
                .with_hint("Have the producer write UTF-8 or UTF-16."));
        }
        [0xef, 0xbb, 0xbf, ..] => Some((Unicode::Utf8, 3)),
        [0xff, 0xfe, ..] => Some((Unicode::Utf16Le, 2)),
        [0xfe, 0xff, ..] => Some((Unicode::Utf16Be, 2)),
        _ => None,
    })
}

/// A byte that UTF-8 never holds. It stands for a character that could not be decoded, so that
/// only the value around it is invalid.
pub const INVALID: u8 = 0xff;

pub fn push_char(out: &mut impl Extend<u8>, character: Option<char>) {
    match character {
        Some(character) => out.extend(character.encode_utf8(&mut [0; 4]).bytes()),
        None => out.extend([INVALID]),
    }
}

/// Appends UTF-16 text as UTF-8.
pub fn from_utf16(payload: &[u8], big_endian: bool, out: &mut Vec<u8>) {
    let (pairs, odd) = payload.as_chunks();
    let units = pairs.iter().map(|pair| if big_endian { u16::from_be_bytes(*pair) } else { u16::from_le_bytes(*pair) });
    for character in char::decode_utf16(units) {
        push_char(out, character.ok());
    }
    if !odd.is_empty() {
        out.push(INVALID);
    }
}

/// The byte order of UTF-16 without a mark, told from where its ASCII characters have their zeros.
pub fn utf16_order(payload: &[u8]) -> Option<Unicode> {
    let zeros = |skip| payload.iter().take(512).skip(skip).step_by(2).filter(|byte| **byte == 0).count();
    match zeros(0).cmp(&zeros(1)) {
        std::cmp::Ordering::Greater => Some(Unicode::Utf16Be),
        std::cmp::Ordering::Less => Some(Unicode::Utf16Le),
        std::cmp::Ordering::Equal => None,
    }
}

/// Whether all bytes are ASCII and none is NUL, which is valid text in every server encoding.
#[inline]
pub fn is_plain(text: &[u8]) -> bool {
    // Subtracting one wraps a zero to 0xff. The last word may overlap the one before it.
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let Some(last) = text.last_chunk() else { return text.iter().all(|byte| (1..0x80).contains(byte)) };
    let marks = |word: &[u8; 8]| u64::from_ne_bytes(*word) | u64::from_ne_bytes(*word).wrapping_sub(ONES);
    text.as_chunks().0.iter().fold(marks(last), |seen, word| seen | marks(word)) & ONES << 7 == 0
}
