//! The column type that holds all the sampled values of a JSON key or a CSV field.

use bumpalo::Bump;

use crate::{Cell, json_text, number, time};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Guess {
    #[default]
    Unknown,
    Scalar(&'static str),
    Array(Box<Guess>),
}

pub(super) const TEXT: Guess = Guess::Scalar("text");
const JSONB: Guess = Guess::Scalar("jsonb");

impl Guess {
    pub fn of(cell: Cell<'_>, bump: &Bump) -> Self {
        Self::Scalar(match json_text::expand(cell, bump) {
            Ok(Cell::Null | Cell::Text([])) => return Self::Unknown,
            Ok(Cell::Bool(_)) => "boolean",
            Ok(Cell::Text(text)) if text.eq_ignore_ascii_case(b"true") || text.eq_ignore_ascii_case(b"false") => {
                "boolean"
            }
            // Leading zeros mark a code, which a number would change.
            Ok(Cell::Text([b'0', b'0'..=b'9', ..])) => "text",
            Ok(Cell::Number(text) | Cell::Text(text)) if number::integer(text).is_some() => "bigint",
            Ok(Cell::Number(_)) => "numeric",
            Ok(Cell::Text(text)) if number::double(text).is_some() => "numeric",
            Ok(Cell::Text(text) | Cell::String(text)) => match (time::date(text), time::timestamp(text)) {
                (Some(_), _) => "date",
                (_, Some((_, Some(_)))) => "timestamptz",
                (_, Some((_, None))) => "timestamp",
                _ => "text",
            },
            Ok(Cell::List(items)) if !items.iter().any(|item| matches!(item, Cell::Json(_))) => {
                let elements = items.iter().map(|item| Self::of(*item, bump));
                return Self::Array(Box::new(elements.fold(Self::Unknown, Self::merge)));
            }
            _ => "jsonb",
        })
    }

    pub fn merge(self, other: Self) -> Self {
        match (self, other) {
            (Self::Unknown, known) | (known, Self::Unknown) => known,
            (Self::Array(a), Self::Array(b)) => Self::Array(Box::new(a.merge(*b))),
            (Self::Scalar(a), Self::Scalar(b)) => match (a.min(b), a.max(b)) {
                (a, b) if a == b => Self::Scalar(a),
                ("bigint", wider @ "numeric") | ("date", wider @ "timestamp") => Self::Scalar(wider),
                ("jsonb", _) | (_, "jsonb") => JSONB,
                _ => TEXT,
            },
            _ => JSONB,
        }
    }

    pub fn sql(&self) -> String {
        match self {
            Self::Unknown => "text".into(),
            Self::Scalar(name) => (*name).into(),
            Self::Array(element) if **element == Self::Unknown => "jsonb".into(),
            Self::Array(element) => element.sql() + "[]",
        }
    }
}
