#![allow(dead_code)]

use kadb_decode::registry::{Lookup, NoRegistry, Schemas};
use kadb_decode::{Cell, Decoder, DecoderSettings, Path, Result, Row, Wanted, render};
use proptest::test_runner::{Config, RngSeed};

pub fn config() -> Config {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (cases, seed) = (number("FUZZ_CASES", 2000) as u32, number("FUZZ_SEED", 1));
    Config { cases, rng_seed: RngSeed::Fixed(seed), failure_persistence: None, ..Config::default() }
}

pub fn columns(paths: &[&str]) -> Vec<Wanted> {
    let wanted = |(column, path): (usize, &&str)| Wanted {
        column,
        name: path.to_string(),
        path: Path::parse(path).ok(),
        ..Wanted::default()
    };
    paths.iter().enumerate().map(wanted).collect()
}

pub fn positional(count: usize) -> Vec<Wanted> {
    (0..count).map(|column| Wanted { column, name: format!("column{column}"), ..Wanted::default() }).collect()
}

/// Each column's cell as JSON, or `None`.
#[derive(Default)]
pub struct JsonRow(pub Vec<Option<Vec<u8>>>);

impl Row for JsonRow {
    fn put(&mut self, column: usize, cell: Cell<'_>) {
        let mut text = Vec::new();
        let rendered = render::json(cell, &mut text).is_ok();
        self.0.resize(self.0.len().max(column + 1), None);
        self.0[column] = rendered.then_some(text);
    }

    fn missing(&mut self, _: usize) {}
}

impl JsonRow {
    pub fn value(&self, column: usize) -> serde_json::Value {
        self.0
            .get(column)
            .cloned()
            .flatten()
            .map_or(serde_json::Value::Null, |text| serde_json::from_slice(&text).unwrap())
    }
}

pub fn decode_with(decoder: &mut Decoder, payload: &[u8], schemas: &mut dyn Schemas) -> Vec<Result<JsonRow>> {
    if let Err(fault) = decoder.open(payload, Lookup::of_value(schemas)) {
        return vec![Err(fault)];
    }
    let mut rows = Vec::new();
    // Only Avro has records that take no bytes.
    let most = if payload.starts_with(b"Obj") { 1000 } else { usize::MAX };
    while decoder.has_record() && rows.len() < most {
        let mut row = JsonRow::default();
        rows.push(decoder.read(payload, &mut row).map(|()| row));
        assert!(most != usize::MAX || rows.len() <= payload.len() + 1, "the decoder makes no progress");
    }
    rows
}

pub fn decode(decoder: &mut Decoder, payload: &[u8]) -> Vec<Result<JsonRow>> {
    decode_with(decoder, payload, &mut NoRegistry)
}

pub const JSON_RECORDS: DecoderSettings = DecoderSettings::Json { splits_arrays: true };

pub fn decoder(settings: DecoderSettings, wanted: &[Wanted]) -> Decoder {
    Decoder::new(&settings, wanted, None).unwrap()
}
