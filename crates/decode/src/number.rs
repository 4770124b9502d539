//! Numbers in their usual spelling. Anything else gives `None` and is left to the server.

/// An optional minus and up to 19 digits.
#[inline(always)]
pub fn integer(text: &[u8]) -> Option<i64> {
    let (negative, digits) = sign(text);
    if digits.is_empty() || digits.len() > 19 {
        return None;
    }
    let magnitude = match digits.split_first_chunk() {
        Some((eight, rest)) => append_digits(eight_digits(*eight)?, rest)?,
        None => append_digits(0, digits)?,
    };
    let magnitude = i64::try_from(magnitude).ok()?;
    Some(if negative { -magnitude } else { magnitude })
}

#[inline]
fn sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        _ => (false, text),
    }
}

/// All at once: neighbouring digits become pairs, pairs become fours, and fours the number.
#[inline(always)]
fn eight_digits(text: [u8; 8]) -> Option<u64> {
    const EACH_BYTE: u64 = u64::from_le_bytes([1; 8]);
    let digits = u64::from_le_bytes(text) ^ (EACH_BYTE * 0x30);
    // Adding six carries a value above nine into the high half of its byte.
    if (digits | digits.wrapping_add(EACH_BYTE * 6)) & (EACH_BYTE * 0xf0) != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours & 0xffff) * 10_000 + (fours >> 32))
}

/// The caller keeps the total within 19 digits.
#[inline]
pub(crate) fn append_digits(start: u64, digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(start, |value, byte| {
        let digit = byte.wrapping_sub(b'0');
        (digit < 10).then(|| value * 10 + u64::from(digit))
    })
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
        let (negative, digits) = sign(text);
        let (mut magnitude, mut whole_digits) = (0u64, 0);
        while let Some(digit @ b'0'..=b'9') = digits.get(whole_digits) {
            // Too many digits are refused below.
            magnitude = magnitude.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
            whole_digits += 1;
        }
        let (fraction @ [] | [b'.', fraction @ ..]) = &digits[whole_digits..] else { return None };
        if whole_digits == 0 || whole_digits + fraction.len() > 19 {
            return None;
        }
        Some(Self { negative, magnitude: append_digits(magnitude, fraction)?, scale: fraction.len() as u32 })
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
#[inline]
pub fn double(text: &[u8]) -> Option<f64> {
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
    fn shifting_is_exact_or_says_that_it_rounded() {
        assert_eq!(shifted(b"1.5e3", 0), Some((1500, true)));
        assert_eq!(shifted(b"-9223372036854775808.0", 0), Some((i64::MIN, true)));
        assert_eq!(shifted(b"1700000000.1234565", 6), Some((1_700_000_000_123_457, false)));
        assert_eq!(shifted(b"4e-9", 0), Some((0, false)));
        assert_eq!(shifted(b"1e19", 0), None);
        assert_eq!(shifted(b"abc", 0), None);
    }
}
