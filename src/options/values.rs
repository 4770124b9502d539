//! The syntax of option values. An error says what the value must be.

use std::ops::RangeInclusive;
use std::time::Duration;

use kadb_decode::Unit;
use kadb_decode::unicode::Unicode;

use crate::host::encoding::Charset;
use crate::host::types;

pub type Parsed<T> = Result<T, String>;

fn expected<T>(what: &str) -> Parsed<T> {
    Err(format!("it must be {what}"))
}

pub(super) fn any_text(text: &str) -> Parsed<String> {
    Ok(text.to_owned())
}

pub(super) fn not_empty(text: &str) -> Parsed<String> {
    if text.trim().is_empty() { Err("it must not be empty".into()) } else { Ok(text.to_owned()) }
}

pub(super) fn boolean(text: &str) -> Parsed<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "t" | "on" | "yes" | "y" | "1" => Ok(true),
        "false" | "f" | "off" | "no" | "n" | "0" => Ok(false),
        _ => expected("true or false"),
    }
}

pub(super) fn integer<T: TryFrom<i64>>(text: &str, allowed: RangeInclusive<i64>) -> Parsed<T> {
    let number = text.trim().parse().ok().filter(|number| allowed.contains(number));
    match (number.and_then(|number| T::try_from(number).ok()), allowed.into_inner()) {
        (Some(number), _) => Ok(number),
        (None, (least, i64::MAX)) => expected(&format!("an integer from {least}")),
        (None, (least, most)) => expected(&format!("an integer from {least} to {most}")),
    }
}

pub(super) fn millis(text: &str) -> Parsed<Duration> {
    integer(text, 0..=i32::MAX.into()).map(Duration::from_millis)
}

/// In any letter case.
pub(super) fn choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Parsed<T> {
    if let Some((_, value)) = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
        return Ok(*value);
    }
    let names: Vec<_> = choices.iter().map(|(name, _)| format!("'{name}'")).collect();
    expected(&names.join(" or "))
}

pub fn topic(name: &str) -> Parsed<String> {
    let is_legal = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    if !is_legal || !(1..=249).contains(&name.len()) {
        return expected("one topic's name: up to 249 letters, digits, dots, dashes and underscores");
    }
    Ok(name.to_owned())
}

pub(super) fn delimiter(text: &str) -> Parsed<String> {
    // The two characters would otherwise be taken as they are, and match nothing.
    if text == "\\t" {
        return expected("E'\\t' for a tab");
    }
    if !(1..=32).contains(&text.len()) || text.contains(['\r', '\n']) {
        return expected("1 to 32 bytes without a line end");
    }
    Ok(text.to_owned())
}

pub(super) fn character(text: &str) -> Parsed<u8> {
    match text.as_bytes() {
        [byte] if !matches!(byte, b'\r' | b'\n') => Ok(*byte),
        _ => expected("a single ASCII character other than a line end"),
    }
}

/// Empty for none.
pub(super) fn quote(text: &str) -> Parsed<Option<u8>> {
    if text.is_empty() { Ok(None) } else { character(text).map(Some) }
}

pub(super) fn token(text: &str) -> Parsed<String> {
    if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return expected("printable ASCII without spaces");
    }
    Ok(text.to_owned())
}

pub(super) fn id_prefix(text: &str) -> Parsed<String> {
    token(text)
        .ok()
        .filter(|prefix| prefix.len() <= 200)
        .map_or_else(|| expected("up to 200 printable ASCII characters"), Ok)
}

pub(super) fn urls(text: &str) -> Parsed<Vec<String>> {
    Ok(kadb_registry::parse_urls(text)?)
}

/// A place in each partition's log.
#[derive(Clone, PartialEq, Eq)]
pub enum Place {
    Earliest,
    Latest,
    Committed,
    /// As the user wrote it. What it means may depend on the session, as with `yesterday`.
    Time(String),
}

impl Place {
    pub const EXPECTED: &str = "'earliest', 'latest', 'committed' or a timestamp such as '2024-02-13 10:00+01'";

    pub fn parse(text: &str) -> Self {
        let words = [("earliest", Self::Earliest), ("latest", Self::Latest), ("committed", Self::Committed)];
        let word = words.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(text.trim()));
        word.map_or_else(|| Self::Time(text.to_owned()), |(_, place)| place)
    }

    /// Since 1970. A number is refused, as the server could take an offset for a date.
    pub fn millis(time: &str) -> Option<i64> {
        if time.trim().parse::<f64>().is_ok_and(f64::is_finite) { None } else { types::timestamp_millis(time) }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub enum InitialOffset {
    /// For each partition, whenever it is first read.
    Number(i64),
    /// For the table's first read. A partition that appears later is read from its start.
    Place(Place),
}

impl InitialOffset {
    pub(super) fn parse(text: &str) -> Parsed<Self> {
        if text.trim().parse::<f64>().is_ok_and(f64::is_finite) {
            integer(text, 0..=i64::MAX).map(Self::Number)
        } else {
            Ok(Self::Place(Place::parse(text)))
        }
    }
}

pub struct Partitions {
    /// As the user wrote them.
    pub text: String,
    ranges: Vec<RangeInclusive<i32>>,
}

impl Partitions {
    pub(super) fn parse(text: &str) -> Parsed<Self> {
        let range = |item: &str| {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|range| !range.is_empty())
        };
        match text.split(',').map(range).collect() {
            Some(ranges) => Ok(Self { text: text.to_owned(), ranges }),
            None => expected("a list such as '0,2-4'"),
        }
    }

    pub fn contains(&self, partition: i32) -> bool {
        self.ranges.iter().any(|range| range.contains(&partition))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Avro,
    Binary,
    Csv,
    Json,
    Protobuf,
    Text,
}

impl Format {
    pub(super) const NAMES: &[(&str, Self)] = &[
        ("avro", Self::Avro),
        ("csv", Self::Csv),
        ("text", Self::Text),
        ("json", Self::Json),
        ("protobuf", Self::Protobuf),
        ("binary", Self::Binary),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, format)| *format == self).map_or("", |(name, _)| name)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum InvalidText {
    #[default]
    Error,
    Replace,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum DecimalSeparator {
    #[default]
    Point,
    Comma,
}

/// How the source spells a column's values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EncodedAs {
    Base64,
    Hex,
    Json,
    BigEndian,
    Text,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EpochUnit {
    Days,
    Of(Unit),
}

impl EpochUnit {
    pub const NAMES: &[(&str, Self)] = &[
        ("days", Self::Days),
        ("s", Self::Of(Unit::Seconds)),
        ("ms", Self::Of(Unit::Millis)),
        ("us", Self::Of(Unit::Micros)),
        ("ns", Self::Of(Unit::Nanos)),
    ];
}

#[derive(Clone, Copy, PartialEq)]
pub enum RejectLimit {
    Count(u64),
    Percent(f64),
}

impl Default for RejectLimit {
    fn default() -> Self {
        Self::Count(0)
    }
}

impl RejectLimit {
    pub fn parse(text: &str) -> Parsed<Self> {
        let limit = match text.trim() {
            text if text.eq_ignore_ascii_case("unlimited") => Some(Self::Count(u64::MAX)),
            text => match text.strip_suffix('%') {
                Some(percent) => {
                    percent.trim().parse().ok().filter(|percent| (0.0..=100.0).contains(percent)).map(Self::Percent)
                }
                None => text.parse().ok().map(Self::Count),
            },
        };
        limit.ok_or_else(|| "it must be a count such as '25', a share such as '2%', or 'unlimited'".into())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Unicode(Unicode),
    /// In whichever byte order each payload shows.
    Utf16,
    Server(Charset),
    /// SQL_ASCII, which says nothing about bytes beyond ASCII.
    Unknown,
}

impl Encoding {
    pub const UTF8: Self = Self::Unicode(Unicode::Utf8);

    pub fn parse(name: &str) -> Parsed<Self> {
        match name.to_ascii_lowercase().replace(['-', '_'], "").as_str() {
            "utf16" => Ok(Self::Utf16),
            "utf16le" => Ok(Self::Unicode(Unicode::Utf16Le)),
            "utf16be" => Ok(Self::Unicode(Unicode::Utf16Be)),
            name => Charset::named(name)
                .or_else(|| Charset::named(&name.replacen("cp", "win", 1)))
                .map(Self::of)
                .ok_or_else(|| "it must be UTF-16 or an encoding that the server knows, such as 'WIN1251'".into()),
        }
    }

    pub fn of(charset: Charset) -> Self {
        match charset {
            Charset::UTF8 => Self::UTF8,
            Charset::SQL_ASCII => Self::Unknown,
            other => Self::Server(other),
        }
    }
}

/// What a `k_meta` column holds.
#[derive(Clone, PartialEq, Eq)]
pub enum Meta {
    Topic,
    Partition,
    Offset,
    Timestamp,
    Key,
    Value,
    Headers,
    Header(String),
    Tombstone,
    Op,
    Unchanged,
    Error,
}

impl Meta {
    pub fn parse(text: &str) -> Parsed<Self> {
        let (kind, name) = text.split_once(':').map_or((text, None), |(kind, name)| (kind, Some(name)));
        Ok(match (kind.to_ascii_lowercase().as_str(), name) {
            ("topic", None) => Self::Topic,
            ("partition", None) => Self::Partition,
            ("offset", None) => Self::Offset,
            ("timestamp", None) => Self::Timestamp,
            ("key", None) => Self::Key,
            ("value", None) => Self::Value,
            ("headers", None) => Self::Headers,
            ("header", Some(name)) if !name.is_empty() => Self::Header(name.into()),
            ("tombstone", None) => Self::Tombstone,
            ("op", None) => Self::Op,
            ("unchanged", None) => Self::Unchanged,
            ("error", None) => Self::Error,
            _ => {
                return Err("it must be topic, partition, offset, timestamp, key, value, headers, header:NAME, \
                            tombstone, op, unchanged or error"
                    .into());
            }
        })
    }
}
