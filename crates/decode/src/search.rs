//! Byte searches for values that are mostly a few bytes long, where `memchr`'s set-up costs more
//! than the search.

use wide::u8x16;

/// The 16 bytes from `at` that `matches` picks, as bits. Bytes past the end count as picked.
#[inline(always)]
fn block(text: &[u8], at: usize, matches: impl Fn(u8x16) -> u8x16) -> u32 {
    let bits = |bytes: &[u8; 16]| matches(u8x16::from_array(*bytes)).to_bitmask();
    if let Some(bytes) = text.get(at..at + 16).and_then(<[u8]>::first_chunk) {
        return bits(bytes);
    }
    let rest = text.get(at..).unwrap_or_default();
    match text.last_chunk() {
        Some(last) => (bits(last) | 1 << 16) >> (16 - rest.len()),
        None => bits(&std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0))) | 1 << rest.len(),
    }
}

/// Finds three bytes from left to right, looking at each window of the text once.
pub(crate) struct Stops<'a> {
    text: &'a [u8],
    wanted: [u8; 3],
    /// Where the known window starts, and its matches.
    start: usize,
    found: u64,
}

const WINDOW: usize = u64::BITS as usize;

impl<'a> Stops<'a> {
    #[inline(always)]
    pub fn new(text: &'a [u8], start: usize, wanted: [u8; 3]) -> Self {
        Self { text, wanted, start, found: window(text, start, wanted) }
    }

    /// The first match from `at`, or the end of the text. `at` must not go back or past the end.
    #[inline(always)]
    pub fn next(&mut self, mut at: usize) -> usize {
        loop {
            let passed = at - self.start;
            match if passed < WINDOW { self.found >> passed } else { 0 } {
                0 => at = at.max(self.start + WINDOW),
                found => return at + found.trailing_zeros() as usize,
            }
            (self.start, self.found) = (at, window(self.text, at, self.wanted));
        }
    }
}

/// The bytes of a window that are `wanted`, as bits. The end of the text counts as one.
#[inline(never)]
fn window(text: &[u8], start: usize, wanted: [u8; 3]) -> u64 {
    let [a, b, c] = wanted.map(u8x16::splat);
    let matches = |bytes: u8x16| bytes.simd_eq(a) | bytes.simd_eq(b) | bytes.simd_eq(c);
    // Near the end it looks at the text's last bytes, and drops those before the start.
    if let Some(whole) = text[..text.len().min(start + WINDOW)].last_chunk::<WINDOW>() {
        let bits = |bytes: &[u8; 16]| u64::from(matches(u8x16::from_array(*bytes)).to_bitmask());
        let found = whole.as_chunks().0.iter().rfold(0, |later, bytes| later << 16 | bits(bytes));
        return match (start + WINDOW).saturating_sub(text.len()) {
            0 => found,
            early => (found >> 1 | 1 << (WINDOW - 1)) >> (early - 1),
        };
    }
    let mut found = 0;
    for offset in (0..WINDOW).step_by(16) {
        found |= u64::from(block(text, start + offset, matches)) << offset;
        if start + offset + 16 > text.len() {
            break;
        }
    }
    found
}

/// The position of the first quote, backslash or control character from `at`, or the end.
#[inline(always)]
pub(crate) fn json_special(text: &[u8], mut at: usize) -> usize {
    let [quote, backslash, control] = [b'"', b'\\', 0x1f].map(u8x16::splat);
    loop {
        match block(text, at, |bytes| {
            bytes.simd_eq(quote) | bytes.simd_eq(backslash) | bytes.min(control).simd_eq(bytes)
        }) {
            0 => at += 16,
            found => return at + found.trailing_zeros() as usize,
        }
    }
}

/// The position of the first byte from `at` that is no digit, or the end.
#[inline(always)]
pub(crate) fn non_digit(text: &[u8], mut at: usize) -> usize {
    let [zero, ten] = [b'0', 10].map(u8x16::splat);
    loop {
        match block(text, at, |bytes| (bytes - zero).min(ten).simd_eq(ten)) {
            0 => at += 16,
            found => return at + found.trailing_zeros() as usize,
        }
    }
}

/// How many bytes both start with.
#[inline(always)]
pub(crate) fn common_length(one: &[u8], other: &[u8]) -> usize {
    let mut length = 0;
    for (one, other) in one.as_chunks::<16>().0.iter().zip(other.as_chunks::<16>().0) {
        match u8x16::from_array(*one).simd_eq(u8x16::from_array(*other)).to_bitmask().trailing_ones() {
            16 => length += 16,
            same => return length + same as usize,
        }
    }
    length + one[length..].iter().zip(&other[length..]).take_while(|(one, other)| one == other).count()
}

/// As `==`, which calls the C library.
#[inline(always)]
pub(crate) fn are_equal(one: &[u8], other: &[u8]) -> bool {
    fn ends_agree<const BYTES: usize>(one: &[u8], other: &[u8]) -> bool {
        one.first_chunk::<BYTES>() == other.first_chunk() && one.last_chunk::<BYTES>() == other.last_chunk()
    }
    one.len() == other.len()
        && match one.len() {
            2..4 => ends_agree::<2>(one, other),
            4..8 => ends_agree::<4>(one, other),
            8..16 => ends_agree::<8>(one, other),
            _ => one == other,
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stop_is_found_from_any_place_in_a_text_of_any_length() {
        for (length, comma) in (0..150).flat_map(|length| (0..=length).map(move |comma| (length, comma))) {
            let text: Vec<_> = (0..length).map(|at| if at == comma { b',' } else { b'x' }).collect();
            for start in 0..=length {
                let expected = if start <= comma { comma } else { length };
                assert_eq!(Stops::new(&text, start, *b",\n\r").next(start), expected, "{length} {comma} {start}");
            }
        }
    }

    #[test]
    fn texts_are_equal_only_if_every_byte_is() {
        for length in 0..20 {
            let text = vec![b'a'; length];
            assert!(are_equal(&text, &text) && !are_equal(&text, &vec![b'a'; length + 1]));
            for at in 0..length {
                assert!(!are_equal(&text, &[&text[..at], b"b", &text[at + 1..]].concat()), "{length} {at}");
            }
        }
    }
}
