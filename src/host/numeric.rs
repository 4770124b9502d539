//! The short form of a `numeric`, in both directions: a word with sign, scale and weight, then
//! digits to the base 10,000 with no zeros at either end. The weight is the first digit's exponent.

use bumpalo::Bump;
use kadb_decode::number::Decimal;

use super::family;

const FORM_BITS: u16 = 0xc000;
const SHORT_FORM: u16 = 0x8000;
const NEGATIVE: u16 = 0x2000;
const SCALE_SHIFT: u32 = 7;
const SCALE_BITS: u16 = 0x3f;
const WEIGHT_BITS: u16 = 0x7f;

/// A whole value, with room for the digits of any `Decimal`.
#[repr(C)]
pub struct Numeric {
    header: u32,
    words: [u8; 16],
}

/// The words are gathered in a register, from the last to the first.
#[derive(Default)]
struct Words {
    bits: u128,
    count: u32,
}

impl Words {
    #[inline(always)]
    fn prepend(&mut self, word: u16) {
        self.bits = self.bits << 16 | u128::from(word.to_le());
        self.count += 1;
    }
}

impl Numeric {
    /// It shows `scale` decimals, which must be at least the value's own and at most 63.
    #[inline(always)]
    pub fn new(value: Decimal, scale: u32) -> Self {
        // The last digit is padded, so that the decimal point falls between two digits.
        let (mut digit, mut rest) = match value.scale % 4 {
            1 => (value.magnitude % 10 * 1000, value.magnitude / 10),
            2 => (value.magnitude % 100 * 100, value.magnitude / 100),
            3 => (value.magnitude % 1000 * 10, value.magnitude / 1000),
            _ => (value.magnitude % 10_000, value.magnitude / 10_000),
        };
        let (mut words, mut weight) = (Words::default(), -(value.scale.div_ceil(4) as i16));
        loop {
            if digit != 0 || words.count > 0 {
                words.prepend(digit as u16);
            }
            if rest == 0 {
                break;
            }
            (digit, rest, weight) = (rest % 10_000, rest / 10_000, weight + 1);
        }
        let sign = if value.negative { NEGATIVE } else { 0 };
        let sign_and_weight = if value.magnitude == 0 { 0 } else { sign | weight as u16 & WEIGHT_BITS };
        words.prepend(SHORT_FORM | (scale as u16) << SCALE_SHIFT | sign_and_weight);
        let length = u32::BITS / 8 + 2 * words.count;
        Self { header: family::varlena_header(length), words: words.bits.to_le_bytes() }
    }

    #[inline]
    pub fn append_to(&self, out: &mut Vec<u8>) {
        let end = out.len() + family::varlena_length(self.header) as usize;
        out.extend_from_slice(&self.header.to_ne_bytes());
        out.extend_from_slice(&self.words);
        out.truncate(end);
    }
}

/// What the server's output function gives for a value with these bytes after its header. `None` for another form.
#[inline]
pub(super) fn text<'a>(bytes: &[u8], bump: &'a Bump) -> Option<&'a [u8]> {
    let (first, digits) = bytes.as_chunks().0.split_first()?;
    let first = Some(u16::from_ne_bytes(*first)).filter(|word| word & FORM_BITS == SHORT_FORM)?;
    let scale = usize::from(first >> SCALE_SHIFT & SCALE_BITS);
    // The weight has seven bits, and a sign among them.
    let weight = (first << 9) as i16 >> 9;
    let (whole_digits, leading_zeros) = (weight.max(0) as usize + 1, usize::from(weight.min(0).unsigned_abs()));
    // The first byte is for the sign.
    let point = 1 + 4 * whole_digits;
    let text = bump.alloc_slice_fill_copy(point + 1 + scale.next_multiple_of(4), b'0');
    for (place, digit) in (leading_zeros..).zip(digits) {
        let (start, digit) = (1 + 4 * place + usize::from(place >= whole_digits), u16::from_ne_bytes(*digit));
        let decimals = [digit / 1000, digit / 100 % 10, digit / 10 % 10, digit % 10];
        *text.get_mut(start..)?.first_chunk_mut()? = decimals.map(|decimal| b'0' + decimal as u8);
    }
    text[point] = b'.';
    let mut start = (1..point).find(|at| text[*at] != b'0').unwrap_or(point - 1);
    if first & NEGATIVE != 0 {
        start -= 1;
        text[start] = b'-';
    }
    Some(&text[start..if scale == 0 { point } else { point + 1 + scale }])
}
