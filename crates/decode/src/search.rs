//! Byte searches for values that are mostly a few bytes long. A word at a time beats `memchr`
//! there, as its set-up costs more than the search.

const ONES: u64 = u64::from_le_bytes([1; 8]);
const HIGHS: u64 = ONES << 7;

/// The lowest set bit marks the first byte of `word` that is below `bound`. Higher ones may be wrong.
#[inline(always)]
fn below(word: u64, bound: u8) -> u64 {
    word.wrapping_sub(ONES * u64::from(bound)) & !word & HIGHS
}

#[inline(always)]
fn equal(word: u64, byte: u8) -> u64 {
    below(word ^ (ONES * u64::from(byte)), 1)
}

#[inline(always)]
fn first(text: &[u8], in_word: impl Fn(u64) -> u64, is_match: impl Fn(u8) -> bool) -> usize {
    let (words, tail) = text.as_chunks();
    for (at, word) in words.iter().enumerate() {
        let found = in_word(u64::from_le_bytes(*word));
        if found != 0 {
            return at * 8 + found.trailing_zeros() as usize / 8;
        }
    }
    words.len() * 8 + tail.iter().position(|byte| is_match(*byte)).unwrap_or(tail.len())
}

/// The position of the first of these bytes, or the length of `text`.
#[inline(always)]
pub(crate) fn first_of(text: &[u8], [a, b, c]: [u8; 3]) -> usize {
    first(text, |word| equal(word, a) | equal(word, b) | equal(word, c), |byte| byte == a || byte == b || byte == c)
}

/// The position of the first quote, backslash or control character, or the length of `text`.
#[inline(always)]
pub(crate) fn first_json_special(text: &[u8]) -> usize {
    first(
        text,
        |word| equal(word, b'"') | equal(word, b'\\') | below(word, 0x20),
        |byte| byte == b'"' || byte == b'\\' || byte < 0x20,
    )
}
