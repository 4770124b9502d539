//! Guesses that could be wrong. Each is told once, at the end of a scan, with the option that settles it.

use std::collections::{BTreeMap, HashSet};

use kadb_decode::{Cell, Lookalike, Path, Wanted, bytes, excerpt, time};
use serde::{Deserialize, Serialize};

use super::direct::Kind;
use super::layout::Layout;
use super::target::{Column, Target};
use crate::error::{Error, State};
use crate::host::{boundary, catalog};

/// What one reader has to say about one thing that may be wrong.
#[derive(Clone, Serialize, Deserialize)]
pub enum Doubt {
    Raised {
        subject: String,
        text: String,
        hint: String,
    },
    /// It has seen that nothing is wrong, whatever other readers think.
    Dispelled {
        subject: String,
    },
}

/// For a value whose column has no `encoded_as`. `target` is the column's or that of its elements.
pub fn note(column: &Column, target: &Target, cell: Cell<'_>) {
    let (Cell::Text(text) | Cell::String(text), None) = (cell, column.doubt.get()) else { return };
    let (guess, hint) = match target.kind {
        Kind::Bytea if bytes::looks_like_base64(text) => (
            "which looks like Base64, and stores it as text",
            "To decode it, give the column the option encoded_as 'base64'. To keep it so, give it encoded_as 'text'.",
        ),
        Kind::Timestamp if time::has_offset(text) => (
            "and drops its offset from UTC",
            "To keep the instant, make the column timestamptz. To keep the local time, give it the option encoded_as 'text'.",
        ),
        _ => return,
    };
    let text = format!("column \"{}\" gets \"{}\", {guess}", column.name, excerpt(text));
    column.doubt.get_or_init(|| Error::new(State::WARNING, text).hint(hint));
}

fn about_field(wanted: &Wanted) -> Option<Doubt> {
    let (name, subject) = (&wanted.name, format!("field of {}", wanted.name));
    let (text, hint) = match wanted.sighting.lookalike() {
        _ if wanted.sighting.was_found() => return Some(Doubt::Dispelled { subject }),
        None => return None,
        Some(Lookalike::Field(field)) => (
            format!("no record had a field for column \"{name}\", and no column reads the field \"{field}\""),
            format!(
                "To read it, give the column the option field {}. To keep it NULL, give it field {}.",
                catalog::quote_literal(&Path::field(field).to_string()),
                catalog::quote_literal(&Path::field(name).to_string())
            ),
        ),
        Some(Lookalike::Array(path)) => (
            format!("the path of column \"{name}\" meets an array, so it is NULL"),
            format!(
                "For a row from each element, set its option field {}. For the first element, write [0] for [*].",
                catalog::quote_literal(&path.to_string())
            ),
        ),
    };
    Some(Doubt::Raised { subject, text, hint })
}

pub fn of_reader(layout: &Layout) -> Vec<Doubt> {
    let of_columns = layout.columns.iter().map(|column| (format!("values of {}", column.name), &column.doubt));
    let mut doubts = Vec::new();
    for (subject, doubt) in of_columns.chain([("changes".into(), &layout.unmarked_change)]) {
        if let Some(Error(message)) = doubt.get().cloned() {
            doubts.push(Doubt::Raised { subject, text: message.text, hint: message.hint.unwrap_or_default() });
        }
    }
    doubts.extend(layout.parts().flat_map(|part| &part.wanted).filter_map(about_field));
    doubts
}

/// Takes those of all readers.
pub fn tell_of_doubts<'a>(doubts: impl Iterator<Item = &'a Doubt>) {
    let (mut raised, mut dispelled) = (BTreeMap::new(), HashSet::new());
    for doubt in doubts {
        match doubt {
            Doubt::Raised { subject, text, hint } => {
                raised.entry(subject).or_insert((text, hint));
            }
            Doubt::Dispelled { subject } => {
                dispelled.insert(subject);
            }
        }
    }
    for (_, (text, hint)) in raised.into_iter().filter(|(subject, _)| !dispelled.contains(subject)) {
        boundary::warn(Error::new(State::WARNING, text).hint(hint));
    }
}
