//! The delimiter, the header and the columns of CSV.

use bumpalo::Bump;

use super::suggestion::{COLUMNS, Column, Suggestion};
use super::values::{Guess, RECORDS};
use crate::Cell;
use crate::csv::{Dialect, Splitter, USUAL_DELIMITERS};

/// With the delimiter that gives the most columns.
pub(super) fn as_csv(texts: &[Vec<u8>]) -> Option<Suggestion> {
    let tables = USUAL_DELIMITERS.into_iter().rev().filter_map(|delimiter| with_delimiter(texts, delimiter));
    tables.max_by_key(|table| table.columns.len())
}

/// `None` unless all records have the same number of fields, and more than one.
fn with_delimiter(texts: &[Vec<u8>], delimiter: u8) -> Option<Suggestion> {
    let mut splitter = Splitter::new(Dialect { delimiter: vec![delimiter], ..Dialect::default() });
    let mut messages = Vec::new();
    for text in texts {
        let (mut records, mut at) = (Vec::new(), splitter.skip_blank_lines(text, 0));
        while at < text.len() && records.len() < RECORDS {
            let mut fields = Vec::new();
            splitter
                .record(text, &mut at, |at, field| fields.extend((at <= COLUMNS).then(|| field.text.to_vec())))
                .ok()?;
            records.push(fields);
            at = splitter.skip_blank_lines(text, at);
        }
        messages.push(records);
    }
    let first = messages.iter().flatten().next()?;
    if !(2..=COLUMNS).contains(&first.len()) || messages.iter().flatten().any(|record| record.len() != first.len()) {
        return None;
    }
    let bump = Bump::new();
    let guess = |field: &Vec<u8>| Guess::of(Cell::Text(field), &bump);
    let types_below = |skip: usize| -> Vec<Guess> {
        let column = |at: usize| {
            messages.iter().flat_map(move |records| records.iter().skip(skip).map(move |record| &record[at]))
        };
        (0..first.len()).map(|at| column(at).map(guess).fold(Guess::Unknown, Guess::merge)).collect()
    };
    // A header is text, tops every message, and either repeats or stands above other types.
    let has_header = first.iter().all(|field| guess(field).is_text())
        && messages.iter().all(|records| records.len() > 1 && records[0] == *first)
        && (messages.len() > 1 || types_below(1).iter().any(|guess| !guess.is_text() && *guess != Guess::Unknown));
    let mut suggestion = Suggestion { format: "csv", ..Suggestion::default() };
    suggestion.options.extend((delimiter != b',').then(|| ("csv_delimeter", (delimiter as char).to_string())));
    suggestion.options.extend(has_header.then(|| ("csv_ignore_header", "true".to_owned())));
    for (at, guess) in types_below(has_header.into()).into_iter().enumerate() {
        let name =
            if has_header { String::from_utf8_lossy(&first[at]).into_owned() } else { format!("column{}", at + 1) };
        suggestion.columns.push(Column { path: None, ..guess.column(&name, None) });
    }
    Some(suggestion)
}
