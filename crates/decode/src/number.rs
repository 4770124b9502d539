//! Numbers in their usual spelling. Anything else gives `None` and is left to the server.

use crate::digits;
pub use crate::digits::POWERS_OF_TEN;

/// An optional minus and up to 19 digits.
#[inline(always)]
pub fn integer(text: &[u8]) -> Option<i64> {
    let (negative, unsigned) = sign(text);
    let magnitude = i64::try_from(digits::number(unsigned)?).ok()?;
    Some(if negative { -magnitude } else { magnitude })
}

#[inline]
fn sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        _ => (false, text),
    }
}

/// A decimal of up to 19 digits: `magnitude` divided by ten to the power of `scale`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decimal {
    pub negative: bool,
    pub magnitude: u64,
    pub scale: u32,
}

impl Decimal {
    /// Digits with an optional minus and an optional fraction.
    #[inline(always)]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (negative, unsigned) = sign(text);
        if unsigned.len() <= 8 {
            return digits::with_point(unsigned).map(|(magnitude, scale)| Self { negative, magnitude, scale });
        }
        let (mut magnitude, mut whole_digits) = (0u64, 0);
        while let Some(digit @ b'0'..=b'9') = unsigned.get(whole_digits) {
            // Too many digits are refused below.
            magnitude = magnitude.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
            whole_digits += 1;
        }
        let (fraction @ [] | [b'.', fraction @ ..]) = &unsigned[whole_digits..] else { return None };
        if whole_digits == 0 || whole_digits + fraction.len() > 19 {
            return None;
        }
        Some(Self { negative, magnitude: digits::append(magnitude, fraction)?, scale: fraction.len() as u32 })
    }

    #[inline]
    pub fn from_integer(value: i64, scale: u32) -> Self {
        Self { negative: value < 0, magnitude: value.unsigned_abs(), scale }
    }

    /// From a big-endian two's complement integer.
    #[inline]
    pub fn from_bytes(unscaled: &[u8], scale: i32) -> Option<Self> {
        let value = twos_complement(unscaled)?;
        Some(Self::from_integer(value.try_into().ok()?, u32::try_from(scale).ok().filter(|scale| *scale <= 19)?))
    }
}

/// A big-endian integer of 1 to 16 bytes.
#[inline]
pub fn twos_complement(bytes: &[u8]) -> Option<i128> {
    let first = *bytes.first().filter(|_| bytes.len() <= 16)?;
    Some(bytes[1..].iter().fold(i128::from(first as i8), |value, byte| value << 8 | i128::from(*byte)))
}

/// A finite number that neither overflows nor underflows.
#[inline(always)]
pub fn double(text: &[u8]) -> Option<f64> {
    let (negative, unsigned) = sign(text);
    let Some((magnitude, scale)) = digits::with_point(unsigned) else { return any_double(text) };
    // Both numbers are exact as doubles, so their quotient is rounded once, and rightly.
    let value = f64::from(magnitude as u32) / f64::from(POWERS_OF_TEN[scale as usize] as u32);
    Some(if negative { -value } else { value })
}

fn any_double(text: &[u8]) -> Option<f64> {
    sign(text).1.first().filter(|first| first.is_ascii_digit())?;
    let value: f64 = fast_float2::parse(text).ok()?;
    let is_zero = || value == 0.0 && text.iter().all(|byte| matches!(byte, b'0' | b'.' | b'-'));
    (value.is_normal() || is_zero()).then_some(value)
}

/// Like `double`. Servers differ on a number that rounds to the exact middle of two floats, as
/// some round twice, so such a number is left to them.
#[inline]
pub fn float(text: &[u8]) -> Option<f32> {
    const DROPPED_BITS: u64 = (1 << 29) - 1;
    let wide = double(text).filter(|wide| wide.to_bits() & DROPPED_BITS != 1 << 28)?;
    (wide == 0.0 || (1e-37..1e38).contains(&wide.abs())).then_some(wide as f32)
}

/// A number in any decimal notation times ten to the power of `shift`, rounded half away from
/// zero, and whether that is exact. `None` if it is no number or does not fit.
pub fn shifted(text: &[u8], shift: i32) -> Option<(i64, bool)> {
    if let (Some(whole), 0..=18) = (integer(text), shift) {
        return Some((whole.checked_mul(10i64.pow(shift as u32))?, true));
    }
    let (negative, text) = sign(text);
    let text = std::str::from_utf8(text).ok()?;
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole.as_bytes(), fraction.as_bytes()].concat();
    if whole.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    if digits.iter().all(|byte| *byte == b'0') {
        return exponent.parse::<i16>().ok().map(|_| (0, true));
    }
    let point = whole.len() as i64 + i64::from(exponent.parse::<i16>().ok()?) + i64::from(shift);
    let digit = |at: i64| usize::try_from(at).ok().and_then(|at| digits.get(at)).map_or(0, |byte| byte - b'0');
    let kept = (0..point).try_fold(0i128, |value, at| value.checked_mul(10)?.checked_add(digit(at).into()))?;
    let rounded = kept.checked_add((digit(point) >= 5).into())?;
    let exact = digits.iter().skip(point.max(0) as usize).all(|byte| *byte == b'0');
    Some(((if negative { -rounded } else { rounded }).try_into().ok()?, exact))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_integer_has_nothing_but_digits_in_any_place() {
        for (at, byte) in (0..12).flat_map(|at| (0..=u8::MAX).map(move |byte| (at, byte))) {
            let mut text = *b"198765432109";
            text[at] = byte;
            let expected = std::str::from_utf8(&text).ok().and_then(|text| text.parse().ok()).filter(|_| byte != b'+');
            assert_eq!(integer(&text), expected, "{text:?}");
        }
    }

    #[test]
    fn a_short_double_is_the_nearest_one() {
        for (magnitude, scale) in (0..10_000_000).step_by(997).flat_map(|number| (0..7).map(move |at| (number, at))) {
            let mut text = format!("-{magnitude:07}");
            text.insert(8 - scale, '.');
            for text in [&text, &text[1..]] {
                assert_eq!(double(text.as_bytes()).map(f64::to_bits), text.parse().ok().map(f64::to_bits), "{text}");
            }
        }
    }

    #[test]
    fn shifting_is_exact_or_says_that_it_rounded() {
        assert_eq!(shifted(b"1.5e3", 0), Some((1500, true)));
        assert_eq!(shifted(b"-9223372036854775808.0", 0), Some((i64::MIN, true)));
        assert_eq!(shifted(b"1700000000.1234565", 6), Some((1_700_000_000_123_457, false)));
        assert_eq!(shifted(b"4e-9", 0), Some((0, false)));
        assert_eq!(shifted(b"1e19", 0), None);
        assert_eq!(shifted(b"abc", 0), None);
    }
}
