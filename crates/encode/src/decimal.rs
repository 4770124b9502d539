//! Numbers from one form to another, exactly or not at all.

use apache_avro::BigDecimal;
use kadb_decode::number::Decimal;
use kadb_decode::{Result, number};
use num_bigint::BigInt;

use crate::value::{Value, unfit, utf8};

/// Beyond this, a power of ten would take long to compute. The server's own numbers stay within it.
const DIGITS: i64 = 200_000;

pub(crate) fn exact(value: Value) -> Result<BigDecimal> {
    let parsed = match value {
        Value::Integer(whole) => Some(BigDecimal::from(whole)),
        Value::Numeric(digits) => utf8(digits)?.parse().ok(),
        Value::Real(real) => real.to_string().parse().ok(),
        Value::Double(double) => double.to_string().parse().ok(),
        _ => return Err(unfit("it is no number")),
    };
    parsed
        .filter(|number| number.fractional_digit_count().abs() < DIGITS)
        .ok_or_else(|| unfit("it is no finite number"))
}

/// The value times ten to the power of `scale`.
pub(crate) fn unscaled(value: Value, scale: i64) -> Result<BigInt> {
    if let Value::Numeric(digits) = value
        && Decimal::parse(digits).is_some()
        && let Some((whole, true)) = i32::try_from(scale).ok().and_then(|scale| number::shifted(digits, scale))
    {
        return Ok(whole.into());
    }
    let number = exact(value)?;
    let scaled = Some(scale).filter(|scale| scale.abs() < DIGITS).map(|scale| number.with_scale(scale));
    let scaled =
        scaled.filter(|scaled| *scaled == number).ok_or_else(|| unfit(format!("it has more than {scale} decimals")))?;
    Ok(scaled.into_bigint_and_exponent().0)
}

/// The two's complement of a number that has just this scale, and that fits 64 bits and the precision.
pub(crate) fn small_bytes(value: Value, precision: usize, scale: usize) -> Option<Vec<u8>> {
    let Value::Numeric(digits) = value else { return None };
    let number = Decimal::parse(digits).filter(|number| number.scale as usize == scale)?;
    let magnitude = i64::try_from(number.magnitude).ok()?;
    let unscaled = if number.negative { -magnitude } else { magnitude };
    // One of the bits that repeat the sign must stay.
    let spare_bytes = (unscaled.leading_zeros().max(unscaled.leading_ones()) - 1) / 8;
    let fits = magnitude.checked_ilog10().is_none_or(|log| (log as usize) < precision);
    fits.then(|| unscaled.to_be_bytes()[spare_bytes as usize..].to_vec())
}

pub(crate) fn whole<T: TryFrom<i64> + TryFrom<BigInt>>(value: Value) -> Result<T> {
    let fitting =
        if let Value::Integer(whole) = value { T::try_from(whole).ok() } else { T::try_from(unscaled(value, 0)?).ok() };
    fitting.ok_or_else(|| unfit("it is out of range for its field"))
}

fn too_precise<T>() -> Result<T> {
    Err(unfit("it has more digits than its field can hold"))
}

/// One whose shortest digits are the value's own.
pub(crate) fn double(value: Value) -> Result<f64> {
    let double = match value {
        Value::Double(double) => return Ok(double),
        Value::Real(real) => return Ok(real.into()),
        Value::Integer(whole) => whole as f64,
        Value::Numeric(digits) => utf8(digits)?.parse().map_err(|_| unfit("it is no number"))?,
        _ => return Err(unfit("it is no number")),
    };
    match exact(value) {
        Ok(number) if exact(Value::Double(double)).is_ok_and(|kept| kept == number) => Ok(double),
        Ok(_) => too_precise(),
        Err(_) if !double.is_finite() => Ok(double),
        Err(fault) => Err(fault),
    }
}

pub(crate) fn real(value: Value) -> Result<f32> {
    let double = double(value)?;
    let real = double as f32;
    let has_same_digits = || !matches!(value, Value::Double(_)) && real.to_string() == double.to_string();
    if f64::from(real) == double || double.is_nan() || has_same_digits() { Ok(real) } else { too_precise() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_decimals_have_the_bytes_of_big_integers() {
        for unscaled in (0..63).flat_map(|bits| [-1, 0, 1].map(|step| (1i64 << bits) + step)).flat_map(|n| [n, -n]) {
            let text = BigDecimal::new(unscaled.into(), 2).to_plain_string();
            let bytes = small_bytes(Value::Numeric(text.as_bytes()), 19, 2);
            assert_eq!(bytes, Some(BigInt::from(unscaled).to_signed_bytes_be()), "{text}");
        }
        assert_eq!(
            [small_bytes(Value::Numeric(b"10.00"), 3, 2), small_bytes(Value::Numeric(b"1.0"), 3, 2)],
            [None, None]
        );
    }
}
