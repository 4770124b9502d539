//! The envelope and the columns of JSON.

use bumpalo::Bump;

use super::schemas;
use super::suggestion::{COLUMNS, Column, Suggestion};
use super::values::{Guess, RECORDS};
use crate::connect::{self, Type};
use crate::registry::{self, Part};
use crate::{Cell, Envelope, Member, Op, Path, Row, Wanted, debezium, json, json_text, member};

struct Field {
    name: String,
    guess: Guess,
    /// By the latest Connect schema that had it.
    declared: Option<Column>,
}

#[derive(Default)]
struct Fields(Vec<Field>);

impl Fields {
    /// Without `are_real`, only the names count.
    fn add(&mut self, members: &[Member<'_>], ty: &Type, are_real: bool, bump: &Bump) {
        for (position, (name, value)) in members.iter().enumerate().take(COLUMNS) {
            let (ty, name) = (ty.member(name, position), String::from_utf8_lossy(name));
            let at = self.0.iter().position(|field| field.name == name).unwrap_or(self.0.len());
            if at == self.0.len() && at < COLUMNS {
                self.0.push(Field { name: name.to_string(), guess: Guess::Unknown, declared: None });
            }
            let Some(field) = self.0.get_mut(at) else { continue };
            if are_real && !debezium::is_placeholder(*value, bump) {
                field.guess = std::mem::take(&mut field.guess).merge(Guess::of(*value, bump));
            }
            field.declared = schemas::of_connect(ty).map(|ty| Column::of_field(&name, ty)).or(field.declared.take());
        }
    }

    fn columns(self, envelope: Option<Envelope>) -> impl Iterator<Item = Column> {
        self.0.into_iter().map(move |field| field.declared.unwrap_or_else(|| field.guess.column(&field.name, envelope)))
    }
}

#[derive(Default)]
struct Records {
    objects: usize,
    wrapped: usize,
    events: usize,
    /// Of the records themselves, and of the rows in those that are change events.
    own: Fields,
    changed: Fields,
    /// The type of a wrapped value that is no object.
    scalar: Option<String>,
}

impl Records {
    fn add_payload(&mut self, payload: Cell<'_>, ty: &Type, bump: &Bump) {
        let Ok(Cell::Object(members)) = json_text::expand(payload, bump) else {
            self.scalar = schemas::of_connect(ty).or(self.scalar.take());
            return;
        };
        self.own.add(members, ty, true, bump);
        let has_row = |name| member(members, name).is_some();
        let (Ok(op), true) = (debezium::op(members), has_row("after") || has_row("before") || has_row("source")) else {
            return;
        };
        self.events += 1;
        // The `before` of a delete may have made-up values outside of its key.
        for (image, are_real) in [("after", true), ("before", op != Some(Op::Delete) || self.changed.0.is_empty())] {
            let row = member(members, image).map(|row| json_text::expand(json_text::within_string(row, bump), bump));
            if let Some(Ok(Cell::Object(row))) = row {
                self.changed.add(row, ty.member(image.as_bytes(), 0), are_real, bump);
            }
        }
    }
}

impl Row for Records {
    fn put(&mut self, _: usize, cell: Cell<'_>) {
        let bump = Bump::new();
        let Ok(Cell::Object(members)) = json_text::expand(cell, &bump) else { return };
        self.objects += 1;
        let wrapped = connect::wrapping(members).and_then(|(schema, payload)| match schema {
            Cell::Json(text) => Some((Type::of_message(text)?, payload)),
            _ => Some((Type::Plain, payload)),
        });
        match wrapped {
            Some((ty, payload)) => {
                self.wrapped += 1;
                self.add_payload(payload, ty.member(b"payload", 0), &bump);
            }
            None => self.add_payload(cell, &Type::Plain, &bump),
        }
    }

    fn missing(&mut self, _: usize) {}
}

/// Some bad messages do not hide that a topic is JSON. A key has no such licence, as it is only an extra.
pub(super) fn as_json(texts: &[Vec<u8>], part: Part) -> Option<Suggestion> {
    let whole = Wanted { path: Some(Path::WHOLE), ..Wanted::default() };
    let (mut decoder, mut found, mut good) =
        (json::Decoder::new(&[whole], None, part == Part::Value), Records::default(), 0);
    for text in texts {
        let text = if registry::schema_id(text).is_some() { &text[registry::PREFIX_BYTES..] } else { text };
        let (before, mut left) = (found.objects, if decoder.open(text).is_ok() { RECORDS } else { 0 });
        while left > 0 && decoder.has_record() && decoder.read(text, &mut found).is_ok() {
            left -= 1;
        }
        good += usize::from(found.objects > before);
    }
    if good * 2 <= texts.len() || (part == Part::Key && good < texts.len()) {
        return None;
    }
    let (envelope, fields) = if found.events * 2 > found.objects {
        (Some(Envelope::Debezium), found.changed)
    } else {
        ((found.wrapped > 0).then_some(Envelope::Connect), found.own)
    };
    let scalar = found.scalar.filter(|_| fields.0.is_empty()).map(Column::of_whole);
    Some(Suggestion { envelope, ..Suggestion::by_name("json", fields.columns(envelope).chain(scalar)) })
}
