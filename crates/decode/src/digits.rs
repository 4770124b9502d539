//! Decimal digits, read eight at a time as the bytes of one word. The first of them is its lowest byte.

const EACH_BYTE: u64 = u64::from_le_bytes([1; 8]);
const ZEROS: u64 = EACH_BYTE * b'0' as u64;

pub const POWERS_OF_TEN: [u64; 20] = {
    let (mut powers, mut at) = ([1; 20], 1);
    while at < powers.len() {
        powers[at] = powers[at - 1] * 10;
        at += 1;
    }
    powers
};

/// Eight places. Each holds its digit's value, or more than nine for another character.
#[derive(Clone, Copy)]
struct Word(u64);

impl Word {
    #[inline(always)]
    fn new(text: &[u8; 8]) -> Self {
        Self(u64::from_le_bytes(*text) ^ ZEROS)
    }

    /// For a text of one to eight bytes, which gets leading zeros.
    #[inline(always)]
    fn padded(text: &[u8]) -> Option<Self> {
        let padding = 8 * (8usize.checked_sub(text.len()).filter(|places| *places < 8)?);
        // The pieces may overlap, and then agree.
        let bytes = if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
            u64::from(u32::from_le_bytes(*first)) | u64::from(u32::from_le_bytes(*last)) << (32 - padding)
        } else {
            let byte = |at: usize| u64::from(text[at]) << (8 * at);
            byte(0) | byte(text.len() / 2) | byte(text.len() - 1)
        };
        Some(Self((bytes ^ ZEROS) << padding))
    }

    /// Its lowest bit lies in the first place that holds no digit. It is zero if there is none.
    #[inline(always)]
    fn non_digits(self) -> u64 {
        // Adding six carries a value above nine into the high half of its byte.
        (self.0 | self.0.wrapping_add(EACH_BYTE * 6)) & (EACH_BYTE * 0xf0)
    }

    /// Each place gets the number that its digit and the next one make.
    #[inline(always)]
    fn pairs(self) -> Option<u64> {
        (self.non_digits() == 0).then(|| self.0 * 10 + (self.0 >> 8))
    }

    /// Pairs become fours, and fours the number.
    #[inline(always)]
    fn number(self) -> Option<u64> {
        let pairs = self.pairs()? & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
        Some((fours & 0xffff) * 10_000 + (fours >> 32))
    }
}

/// The number that 1 to 19 digits make.
#[inline(always)]
pub(crate) fn number(text: &[u8]) -> Option<u64> {
    match text.split_last_chunk() {
        None | Some(([], _)) => Word::padded(text)?.number(),
        Some((head, tail)) if head.len() <= 8 => {
            Some(Word::padded(head)?.number()? * POWERS_OF_TEN[8] + Word::new(tail).number()?)
        }
        Some(_) if text.len() <= 19 => append(0, text),
        Some(_) => None,
    }
}

/// The caller keeps the total within 19 digits.
#[inline]
pub(crate) fn append(start: u64, text: &[u8]) -> Option<u64> {
    text.iter().try_fold(start, |value, byte| {
        let digit = byte.wrapping_sub(b'0');
        (digit < 10).then(|| value * 10 + u64::from(digit))
    })
}

/// For up to eight bytes that start with a digit and may hold a point: the number that the digits make, and how many
/// of them follow the point.
#[inline(always)]
pub(crate) fn with_point(text: &[u8]) -> Option<(u64, u32)> {
    let word = Word::padded(text)?;
    if word.non_digits() == 0 {
        return Some((word.number()?, 0));
    }
    let place = word.non_digits().trailing_zeros() / 8;
    if (word.0 >> (8 * place)) as u8 != b'.' ^ b'0' || text[0] == b'.' {
        return None;
    }
    // The digits before the point move up into its place.
    let (before, after) = (word.0 & !(u64::MAX << (8 * place)), word.0 & (u64::MAX << 8 << (8 * place)));
    Some((Word(before << 8 | after).number()?, 7 - place))
}

/// The numbers of a text such as `23:59:07`.
#[inline(always)]
pub(crate) fn three_pairs(text: &[u8; 8], separator: u8) -> Option<[u32; 3]> {
    const SEPARATORS: u64 = u64::from_le_bytes([0, 0, 0xff, 0, 0, 0xff, 0, 0]);
    let pattern = [b'0', b'0', separator, b'0', b'0', separator, b'0', b'0'];
    let word = Word(u64::from_le_bytes(*text) ^ u64::from_le_bytes(pattern));
    let [first, _, _, second, _, _, third, _] = word.pairs().filter(|_| word.0 & SEPARATORS == 0)?.to_le_bytes();
    Some([first.into(), second.into(), third.into()])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The text, with each byte in each of its places.
    fn variants(text: &[u8]) -> impl Iterator<Item = Vec<u8>> {
        let places = 0..text.len();
        places.flat_map(move |at| (0..=u8::MAX).map(move |byte| [&text[..at], &[byte], &text[at + 1..]].concat()))
    }

    fn parsed(text: &[u8]) -> Option<u64> {
        std::str::from_utf8(text).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
    }

    #[test]
    fn a_number_has_nothing_but_digits_at_any_length() {
        for text in (1..=19).flat_map(|length| variants(&b"9876543210999999999"[..length])) {
            assert_eq!(number(&text), parsed(&text), "{text:?}");
        }
        assert_eq!([number(b""), number(&[b'1'; 20])], [None, None]);
    }

    #[test]
    fn one_point_may_stand_anywhere_after_the_first_digit() {
        let starts = (1..=8).flat_map(|length| (0..length).map(move |point| (length, point)));
        for (length, point) in starts {
            let mut start = b"98765432"[..length].to_vec();
            start[point] = b'.';
            for text in variants(&start) {
                let mut parts = text.splitn(2, |byte| *byte == b'.');
                let (whole, fraction) = (parts.next().unwrap(), parts.next().unwrap_or_default());
                let magnitude = parsed(&[whole, fraction].concat()).filter(|_| !whole.is_empty());
                assert_eq!(
                    with_point(&text),
                    magnitude.map(|magnitude| (magnitude, fraction.len() as u32)),
                    "{text:?}"
                );
            }
        }
        assert_eq!([with_point(b""), with_point(b"1234.5678")], [None, None]);
    }

    #[test]
    fn three_pairs_need_their_digits_and_their_separators() {
        for text in variants(b"09:59:90").chain(variants(b"99:99:99")) {
            let pair = |at: usize| parsed(&text[at..at + 2]).map(|pair| pair as u32);
            let expected = (|| Some([pair(0)?, pair(3)?, pair(6)?]))().filter(|_| text[2] == b':' && text[5] == b':');
            assert_eq!(three_pairs(text.first_chunk().unwrap(), b':'), expected, "{text:?}");
        }
    }
}
