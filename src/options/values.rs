//! Option values that have a syntax of their own.

use std::ops::RangeInclusive;

use kadb_decode::unicode::Unicode;

use crate::host::encoding::Charset;

type Parsed<T> = Result<T, String>;

pub fn boolean(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "t" | "on" | "yes" | "y" | "1" => Some(true),
        "false" | "f" | "off" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

fn require(holds: bool, expected: &str) -> Parsed<()> {
    if holds { Ok(()) } else { Err(format!("it must be {expected}")) }
}

pub fn check_topic(name: &str) -> Parsed<()> {
    let is_legal = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    require(
        is_legal && (1..=249).contains(&name.len()),
        "one topic's name: up to 249 letters, digits, dots, dashes and underscores",
    )
}

pub fn check_delimiter(text: &str) -> Parsed<()> {
    // The two characters would otherwise be taken as they are, and match nothing.
    require(text != "\\t", "E'\\t' for a tab")?;
    require((1..=32).contains(&text.len()) && !text.contains(['\r', '\n']), "1 to 32 bytes without a line end")
}

pub fn check_character(text: &str) -> Parsed<()> {
    require(text.len() == 1 && !text.contains(['\r', '\n']), "a single ASCII character other than a line end")
}

pub fn check_token(text: &str) -> Parsed<()> {
    require(!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic()), "printable ASCII without spaces")
}

pub fn partitions(text: &str) -> Parsed<Vec<RangeInclusive<i32>>> {
    let range = |item: &str| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|range| !range.is_empty())
    };
    text.split(',').map(range).collect::<Option<_>>().ok_or_else(|| "it must be a list such as '0,2-4'".into())
}

#[derive(Clone, Copy, PartialEq)]
pub enum RejectLimit {
    Count(u64),
    Percent(f64),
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
}

impl Encoding {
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
        if charset.takes_utf8() { Self::Unicode(Unicode::Utf8) } else { Self::Server(charset) }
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
            ("error", None) => Self::Error,
            _ => {
                return Err("it must be topic, partition, offset, timestamp, key, value, headers, header:NAME, \
                            tombstone or error"
                    .into());
            }
        })
    }
}
