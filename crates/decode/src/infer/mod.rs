//! Works out a topic's format and columns from some of its messages.

mod schemas;
mod values;

use bumpalo::Bump;

use crate::csv::{Dialect, Splitter, USUAL_DELIMITERS};
use crate::registry::{self, Lookup, Part, SchemaId, SchemaType, Schemas};
use crate::unicode::{self, Unicode};
use crate::{Cell, Path, Result, Row, Wanted, avro, json, json_text, protobuf};
use values::{Guess, TEXT};

/// The most columns that a table can have.
const COLUMNS: usize = 1600;
/// Records of one message that are looked at.
const RECORDS: usize = 1000;

#[derive(Debug, Default)]
pub struct Suggestion {
    /// Table options, `format` first.
    pub options: Vec<(&'static str, String)>,
    pub columns: Vec<Column>,
}

#[derive(Debug)]
pub struct Column {
    pub name: String,
    pub sql_type: String,
    /// The `field` option that reaches it. `None` for a column matched by position.
    pub field: Option<String>,
}

impl Suggestion {
    fn single(format: &str, sql_type: &str, field: Option<&str>) -> Self {
        let column = Column { name: "value".into(), sql_type: sql_type.into(), field: field.map(Into::into) };
        Self { options: vec![("format", format.into())], columns: vec![column] }
    }

    /// Each field keeps its place and takes its latest type.
    fn by_name(format: &str, fields: impl IntoIterator<Item = (String, String)>) -> Self {
        let mut columns: Vec<Column> = Vec::new();
        for (name, sql_type) in fields {
            if let Some(known) = columns.iter_mut().find(|known| known.name == name) {
                known.sql_type = sql_type;
            } else if columns.len() < COLUMNS {
                let plain = Path::parse(&name).is_ok_and(|path| path == Path::field(&name));
                let field = if plain { name.clone() } else { format!("\"{}\"", name.replace('"', "\"\"")) };
                columns.push(Column { name, sql_type, field: Some(field) });
            }
        }
        if columns.is_empty() {
            return Self::single(format, if format == "json" { "jsonb" } else { "text" }, Some("$"));
        }
        Self { options: vec![("format", format.into())], columns }
    }
}

/// `payloads` are not empty, and the newest comes last.
pub fn suggest(payloads: &[Vec<u8>], schemas: &mut dyn Schemas) -> Result<Suggestion> {
    let newest = payloads.last().map_or(&[][..], Vec::as_slice);
    let registered = match registry::schema_id(newest) {
        Some(id) => schemas.by_id(SchemaId::Number(id), Part::Value).transpose()?.map(|schema| schema.schema_type),
        None => None,
    };
    let mut fields = Vec::new();
    if registered == Some(SchemaType::Protobuf) {
        let mut decoder = protobuf::Decoder::new(&Default::default(), &[], None)?;
        decoder.open(newest, Lookup::of_value(schemas))?;
        return Ok(Suggestion::by_name(
            "protobuf",
            decoder.descriptor().into_iter().flat_map(schemas::protobuf_columns),
        ));
    }
    if registered == Some(SchemaType::Avro) || avro::Framing::of(newest) == Some(avro::Framing::Container) {
        let mut decoder = avro::Decoder::new(&Default::default(), &[], None)?;
        decoder.open(newest, Lookup::of_value(schemas))?;
        for payload in payloads {
            if decoder.open(payload, Lookup::of_value(schemas)).is_ok() {
                fields.extend(decoder.schema().into_iter().flat_map(schemas::avro_columns));
            }
        }
        let mut suggestion = Suggestion::by_name("avro", fields);
        suggestion.options.push(("column_match", "name".into()));
        return Ok(suggestion);
    }
    let texts: Vec<_> = payloads.iter().map(|payload| as_text(payload)).collect();
    if let Some(suggestion) = as_json(&texts) {
        return Ok(suggestion);
    }
    if let Some(id) = registry::schema_id(newest).filter(|id| registry::is_plausible(*id)) {
        return Err(registry::needed(SchemaId::Number(id)));
    }
    if texts.iter().any(|text| text.contains(&0) || std::str::from_utf8(text).is_err()) {
        return Ok(Suggestion::single("binary", "bytea", None));
    }
    let tables = USUAL_DELIMITERS.into_iter().rev().filter_map(|delimiter| as_csv(&texts, delimiter));
    Ok(tables.max_by_key(|table| table.columns.len()).unwrap_or_else(|| Suggestion::single("text", "text", None)))
}

/// The formats that a message can be in, where its look leaves no doubt.
pub fn evident_formats(payload: &[u8]) -> Option<&'static [&'static str]> {
    let is_json = |text: &[u8]| {
        let first = serde_json::Deserializer::from_slice(text).into_iter::<serde::de::IgnoredAny>().next();
        matches!(text.trim_ascii_start(), [b'{' | b'[', ..]) && first.is_some_and(|value| value.is_ok())
    };
    match (avro::Framing::of(payload), registry::schema_id(payload)) {
        (_, Some(id)) if !registry::is_plausible(id) => None,
        (_, Some(_)) if is_json(&payload[registry::PREFIX_BYTES..]) => Some(&["json"]),
        (_, Some(_)) => Some(&["avro", "protobuf"]),
        (Some(_), None) => Some(&["avro"]),
        (None, None) => is_json(payload).then_some(&["json"]),
    }
}

fn as_text(payload: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    match unicode::byte_order_mark(payload) {
        Ok(Some((Unicode::Utf8, mark))) => text.extend(&payload[mark..]),
        Ok(Some((order, mark))) => unicode::from_utf16(&payload[mark..], order == Unicode::Utf16Be, &mut text),
        _ => text.extend(payload),
    }
    text
}

#[derive(Default)]
struct JsonKeys {
    keys: Vec<(String, Guess)>,
    objects: usize,
}

impl Row for JsonKeys {
    fn put(&mut self, _: usize, cell: Cell<'_>) {
        let bump = Bump::new();
        let Ok(Cell::Object(members)) = json_text::expand(cell, &bump) else { return };
        self.objects += 1;
        for (name, value) in members.iter().take(COLUMNS) {
            let (name, guess) = (String::from_utf8_lossy(name), Guess::of(*value, &bump));
            if let Some((_, known)) = self.keys.iter_mut().find(|(known, _)| *known == name) {
                *known = std::mem::take(known).merge(guess);
            } else if self.keys.len() < COLUMNS && !name.contains('\0') {
                self.keys.push((name.into_owned(), guess));
            }
        }
    }

    fn missing(&mut self, _: usize) {}
}

/// Some bad messages do not hide that a topic is JSON.
fn as_json(texts: &[Vec<u8>]) -> Option<Suggestion> {
    let whole = Wanted { path: Some(Path::WHOLE), ..Wanted::default() };
    let (mut decoder, mut found, mut good) = (json::Decoder::new(&[whole], None, true), JsonKeys::default(), 0);
    for text in texts {
        let text = if registry::schema_id(text).is_some() { &text[registry::PREFIX_BYTES..] } else { text };
        let (before, mut left) = (found.objects, if decoder.open(text).is_ok() { RECORDS } else { 0 });
        while left > 0 && decoder.has_record() && decoder.read(text, &mut found).is_ok() {
            left -= 1;
        }
        good += usize::from(found.objects > before);
    }
    (good * 2 > texts.len())
        .then(|| Suggestion::by_name("json", found.keys.into_iter().map(|(name, guess)| (name, guess.sql()))))
}

/// `None` unless all records have the same number of fields, and more than one.
fn as_csv(texts: &[Vec<u8>], delimiter: u8) -> Option<Suggestion> {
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
    let has_header = first.iter().all(|field| guess(field) == TEXT)
        && messages.iter().all(|records| records.len() > 1 && records[0] == *first)
        && (messages.len() > 1 || types_below(1).iter().any(|guess| guess.sql() != "text"));
    let mut suggestion = Suggestion { options: vec![("format", "csv".into())], columns: Vec::new() };
    suggestion.options.extend((delimiter != b',').then(|| ("csv_delimeter", (delimiter as char).to_string())));
    suggestion.options.extend(has_header.then(|| ("csv_ignore_header", "true".to_owned())));
    for (at, guess) in types_below(has_header.into()).into_iter().enumerate() {
        let name =
            if has_header { String::from_utf8_lossy(&first[at]).into_owned() } else { format!("column{}", at + 1) };
        suggestion.columns.push(Column { name, sql_type: guess.sql(), field: None });
    }
    Some(suggestion)
}
