//! The Gregorian calendar, and ISO 8601 in its usual spelling. Days and microseconds count from
//! 1970-01-01. Any other spelling gives `None` and is left to the server.

use crate::digits::{self, POWERS_OF_TEN};
use crate::search;

pub const MICROS_PER_DAY: i64 = 86_400_000_000;

/// The calendar repeats every 400 years. Its years start in March here, so a leap day comes last.
const DAYS_PER_ERA: i64 = 146_097;
const MARCH_OF_YEAR_0: i64 = -719_468;

const MONTH_LENGTHS: [u32; 12] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

#[inline(always)]
fn days_from_civil(year: u32, month: u32, day: u32) -> i64 {
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    i64::from(year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 1) + MARCH_OF_YEAR_0
}

/// Year, month and day. The year before 1 is 0.
pub fn civil_from_days(days: i64) -> (i64, i64, i64) {
    let days = days.saturating_sub(MARCH_OF_YEAR_0);
    let (era, day_of_era) = (days.div_euclid(DAYS_PER_ERA), days.rem_euclid(DAYS_PER_ERA));
    let year = (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
    let day_of_year = day_of_era - (365 * year + year / 4 - year / 100);
    let month = (5 * day_of_year + 2) / 153;
    (era * 400 + year + i64::from(month >= 10), (month + 2) % 12 + 1, day_of_year - (153 * month + 2) / 5 + 1)
}

#[inline]
fn two_digits(tens: u8, ones: u8) -> Option<u32> {
    let (tens, ones) = (tens.wrapping_sub(b'0'), ones.wrapping_sub(b'0'));
    (tens < 10 && ones < 10).then(|| u32::from(tens) * 10 + u32::from(ones))
}

/// `YYYY-MM-DD`.
#[inline(always)]
pub fn date(text: &[u8]) -> Option<i64> {
    let [c1, c2, rest @ ..]: &[u8; 10] = text.try_into().ok()?;
    let [year_of_century, month, day] = digits::three_pairs(rest, b'-')?;
    let year = two_digits(*c1, *c2)? * 100 + year_of_century;
    let length = *MONTH_LENGTHS.get(month.checked_sub(1)? as usize)?;
    let is_leap_day = || (month, day) == (2, 29) && year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    (year > 0 && ((1..=length).contains(&day) || is_leap_day())).then(|| days_from_civil(year, month, day))
}

/// `YYYY-MM-DD HH:MM:SS`, also with a `T`, up to six decimals and a zone. Gives the reading of
/// the clock, and the zone's distance from UTC in microseconds.
#[inline(always)]
pub fn timestamp(text: &[u8]) -> Option<(i64, Option<i64>)> {
    let (day, rest) = text.split_at_checked(10)?;
    let ([b' ' | b'T', time @ ..], rest) = rest.split_first_chunk::<9>()? else { return None };
    let [hour, minute, second] = digits::three_pairs(time, b':')?;
    if hour > 23 || minute > 59 || second > 59 {
        return None;
    }
    let (fraction, zone) = match rest {
        [b'.', rest @ ..] => {
            let start = text.len() - rest.len();
            let (decimals, zone) = rest.split_at(search::non_digit(text, start) - start);
            let weight = POWERS_OF_TEN[6usize.checked_sub(decimals.len())?];
            ((digits::number(decimals)? * weight) as i64, zone)
        }
        _ => (0, rest),
    };
    let clock = date(day)? * MICROS_PER_DAY + i64::from(hour * 3600 + minute * 60 + second) * 1_000_000 + fraction;
    let (sign, hours, minutes) = match *zone {
        [] => return Some((clock, None)),
        [b'Z'] => (b'+', 0, 0),
        [sign @ (b'+' | b'-'), h1, h2] => (sign, two_digits(h1, h2)?, 0),
        [sign @ (b'+' | b'-'), h1, h2, b':', m1, m2] => (sign, two_digits(h1, h2)?, two_digits(m1, m2)?),
        _ => return None,
    };
    let distance = i64::from(hours * 60 + minutes) * 60_000_000;
    (hours <= 15 && minutes <= 59).then_some((clock, Some(if sign == b'-' { -distance } else { distance })))
}

/// For a timestamp in any ISO 8601 spelling that the server reads as it is meant, whether it has a zone.
pub fn has_zone(text: &[u8]) -> Option<bool> {
    let respelt = respelt(text);
    let text = respelt.as_deref().unwrap_or(text);
    let text = text.strip_suffix(b" BC").unwrap_or(text);
    let year_digits = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let (clock, rest) = text.get(year_digits.checked_sub(4).filter(|more| *more < 2)?..)?.split_at_checked(19)?;
    timestamp(clock)?;
    let decimals =
        rest.strip_prefix(b".").map_or(0, |rest| 1 + rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let (hours, minutes) = match *rest.get(decimals..).filter(|_| decimals <= 10)?.trim_ascii_start() {
        [] => return Some(false),
        [b'Z'] | [b'U', b'T', b'C'] | [b'G', b'M', b'T'] => (0, 0),
        [b'+' | b'-', h1, h2] => (two_digits(h1, h2)?, 0),
        [b'+' | b'-', h1, h2, b':', m1, m2] | [b'+' | b'-', h1, h2, m1, m2] => {
            (two_digits(h1, h2)?, two_digits(m1, m2)?)
        }
        _ => return None,
    };
    (hours <= 15 && minutes <= 59).then_some(true)
}

/// Respells what the server would refuse or misread: a year with a sign, as ISO 8601 has it outside
/// of 1 to 9999, and a zone such as `GMT+08:00`, which Java means to lie east of Greenwich and the
/// server takes to lie west. `None` if it has neither.
pub fn respelt(text: &[u8]) -> Option<Vec<u8>> {
    let with_plain_year = plain_year(text);
    plain_offset(with_plain_year.as_deref().unwrap_or(text)).or(with_plain_year)
}

fn plain_year(text: &[u8]) -> Option<Vec<u8>> {
    let sign = text.first().copied().filter(|sign| matches!(sign, b'+' | b'-'));
    let unsigned = &text[usize::from(sign.is_some())..];
    let (year, rest) = unsigned.split_at(unsigned.iter().position(|byte| *byte == b'-')?);
    if !(4..=9).contains(&year.len()) || !matches!(rest, [b'-', _, _, b'-', _, _, ..]) {
        return None;
    }
    match (sign, digits::append(0, year)?) {
        (Some(b'-'), year) => Some([format!("{:04}", year + 1).as_bytes(), rest, b" BC"].concat()),
        // MySQL's zero date stays an error, as it has no month.
        (_, 0) if rest.contains(&b'T') => Some([b"0001", rest, b" BC"].concat()),
        (Some(_), _) => Some(unsigned.to_vec()),
        (None, _) => None,
    }
}

fn plain_offset(text: &[u8]) -> Option<Vec<u8>> {
    // `Etc/GMT+8` is the name of a zone, and does lie west.
    let is_offset = |window: &[u8]| {
        matches!(window, [b' ' | b'0'..=b'9', name @ .., b'+' | b'-', b'0'..=b'9']
            if name.eq_ignore_ascii_case(b"GMT") || name.eq_ignore_ascii_case(b"UTC"))
    };
    let at = text.windows(6).position(is_offset)? + 1;
    Some([&text[..at], &text[at + 3..]].concat())
}

/// Whether a time of day in the text is followed by an offset from UTC other than zero.
pub fn has_offset(text: &[u8]) -> bool {
    let after_hour = text.splitn(2, |byte| *byte == b':').nth(1).unwrap_or_default();
    let offset = after_hour.splitn(2, |byte| matches!(byte, b'+' | b'-')).nth(1).unwrap_or_default();
    offset.iter().take_while(|byte| byte.is_ascii_digit() || **byte == b':').any(|byte| (b'1'..=b'9').contains(byte))
}

/// Whether a date such as `01/02/2024` names another day when day and month change places.
pub fn is_ambiguous(text: &[u8]) -> bool {
    let mut parts = text.trim_ascii_start().splitn(3, |byte| matches!(byte, b'/' | b'.' | b'-'));
    let mut small = || parts.next().filter(|part| part.len() <= 2).and_then(|part| digits::append(0, part));
    let (first, second) = (small(), small());
    matches!((first, second), (Some(1..=12), Some(1..=12))) && first != second && parts.next().is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_calendar_agrees_with_known_days_and_with_itself() {
        assert_eq!(date(b"1970-01-01"), Some(0));
        assert_eq!(date(b"2000-02-29"), Some(11_016));
        assert_eq!(date(b"0001-01-01"), Some(-719_162));
        for unreal in ["1900-02-29", "2023-02-29", "2024-02-30", "2024-04-31", "2024-00-10", "2024-13-01", "2024-01-00"]
        {
            assert_eq!(date(unreal.as_bytes()), None, "{unreal}");
        }
        for days in (-719_162..2_932_896).step_by(17) {
            let (year, month, day) = civil_from_days(days);
            assert_eq!(date(format!("{year:04}-{month:02}-{day:02}").as_bytes()), Some(days));
        }
    }
}
