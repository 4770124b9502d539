//! Each decoder against an independent encoder or parser.

mod common;

use apache_avro::types::Value as Avro;
use common::*;
use kadb_decode::{DecoderSettings, avro, csv as our_csv, number};
use proptest::prelude::*;
use serde_json::{Value, json};

fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        "[^\0]{0,20}".prop_map(Value::from)
    ];
    leaf.prop_recursive(3, 20, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::btree_map("[^\0]{0,5}", inner, 0..4)
                .prop_map(|map| Value::Object(map.into_iter().collect())),
        ]
    })
}

/// A schema, a value of it, and that value as JSON. Records are named after their place.
fn any_avro() -> impl Strategy<Value = (Value, Avro, Value)> {
    let leaf = prop_oneof![
        any::<bool>().prop_map(|value| (json!("boolean"), Avro::Boolean(value), json!(value))),
        any::<i32>().prop_map(|value| (json!("int"), Avro::Int(value), json!(value))),
        any::<i64>().prop_map(|value| (json!("long"), Avro::Long(value), json!(value))),
        any::<i16>().prop_map(|value| f64::from(value) + 0.5).prop_map(|value| (
            json!("double"),
            Avro::Double(value),
            json!(value)
        )),
        "[^\0]{0,200}".prop_map(|value| (json!("string"), Avro::String(value.clone()), json!(value))),
    ];
    leaf.prop_recursive(4, 30, 4, |inner| {
        prop_oneof![
            (inner.clone(), 0..4usize).prop_map(|((schema, value, json), count)| {
                (json!({"type": "array", "items": schema}), Avro::Array(vec![value; count]), json!(vec![json; count]))
            }),
            (inner.clone(), "[a-z]{0,3}").prop_map(|((schema, value, json), key)| {
                (json!({"type": "map", "values": schema}), Avro::Map([(key.clone(), value)].into()), json!({key: json}))
            }),
            (inner.clone(), inner, any::<bool>()).prop_map(|(a, b, is_null)| {
                let optional = if is_null { Avro::Union(0, Avro::Null.into()) } else { Avro::Union(1, b.1.into()) };
                let fields = json!([{"name": "a", "type": a.0}, {"name": "b", "type": ["null", b.0]}]);
                let value = Avro::Record(vec![("a".into(), a.1), ("b".into(), optional)]);
                (
                    json!({"type": "record", "name": "@", "fields": fields}),
                    value,
                    json!({"a": a.2, "b": (!is_null).then_some(b.2)}),
                )
            }),
        ]
    })
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn csv_reads_what_the_csv_crate_writes(
        records in prop::collection::vec(prop::array::uniform3("[ab ,;\"\\\\\r\n\té]{0,20}"), 1..5),
        delimiter in prop::sample::select(&b",;\t"[..]),
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
        for record in &records { writer.write_record(record).unwrap(); }
        let dialect = our_csv::Dialect { delimiter: vec![delimiter], trim: false, ..Default::default() };
        let settings = our_csv::Settings { dialect, force_not_null: vec![0, 1, 2], ..Default::default() };
        let rows = decode(&mut decoder(DecoderSettings::Csv(settings), &positional(3)), &writer.into_inner().unwrap());
        let rows: Vec<_> = rows.into_iter().map(|row| [0, 1, 2].map(|at| row.as_ref().unwrap().value(at))).collect();
        prop_assert_eq!(json!(rows), json!(records));
    }

    #[test]
    fn a_plain_line_has_the_fields_that_the_decoder_finds(
        fields in prop::collection::vec("[ab]{0,40}|N|[ab ,;\"\r\n\t]{0,3}", 1..5),
        ending in "[\r\n]{0,3}",
        delimiter in prop::sample::select(&[",", " ", "\t"][..]),
        (trim, has_null, count) in (any::<bool>(), any::<bool>(), 1..5usize),
    ) {
        let dialect = our_csv::Dialect { delimiter: delimiter.into(), trim, ..Default::default() };
        let settings = our_csv::Settings { dialect, null: has_null.then(|| "N".into()), ..Default::default() };
        let line = fields.join(delimiter);
        let (text, mut found) = (line.clone() + &ending, vec![&b"stale"[..]; count]);
        if our_csv::LineSplitter::new(&settings).unwrap().split(text.as_bytes(), &mut found) {
            let rows = decode(&mut decoder(DecoderSettings::Csv(settings), &positional(count)), text.as_bytes());
            let [Ok(row)] = &rows[..] else { panic!("not one good row") };
            for (at, field) in found.into_iter().enumerate() {
                prop_assert_eq!(row.value(at), json!((!field.is_empty()).then(|| String::from_utf8_lossy(field))));
            }
        } else {
            let is_plain = fields.iter().all(|field| field.chars().all(char::is_alphabetic));
            prop_assert!(!is_plain || fields.len() != count || line.is_empty());
        }
    }

    #[test]
    fn json_reads_what_serde_writes(a in any_json(), b in any_json(), pretty in any::<bool>()) {
        let document = json!({"a": a, "b": {"c": [0, b]}});
        let text = if pretty { format!("{document:#}") } else { document.to_string() };
        let rows = decode(&mut decoder(JSON_RECORDS, &columns(&["a", "b.c[1]", "$"])), text.as_bytes());
        let [Ok(row)] = &rows[..] else { panic!("not one good row") };
        prop_assert_eq!([row.value(0), row.value(1), row.value(2)], [a, b, document]);
    }

    #[test]
    fn a_json_record_is_read_alike_whatever_came_before_it(
        messages in prop::collection::vec(
            r#"\{( ?"(a|b|ab|\\u0061|a_name_longer_than_a_word)" ?:(1|"x"|\{"a":2,"b":"long enough to compare"\})[,,,,, }]){0,5}\}"#,
            1..12,
        ),
    ) {
        let new = || decoder(JSON_RECORDS, &columns(&["a", "b.a", "ab", "a_name_longer_than_a_word"]));
        let read = |decoder: &mut _, text: &str| {
            let rows = decode(decoder, text.replace(",}", "}").as_bytes()).into_iter();
            rows.map(|row| row.map(|row| [0, 1, 2, 3].map(|at| row.value(at))).map_err(|fault| fault.to_string())).collect::<Vec<_>>()
        };
        let mut used = new();
        for message in messages.iter().flat_map(|message| [message, message]) {
            prop_assert_eq!(read(&mut used, message), read(&mut new(), message));
        }
    }

    #[test]
    fn rows_of_elements_are_those_of_nested_loops(outer in prop::collection::vec(prop::collection::vec(any_json(), 0..4), 0..4), is_in_string in any::<bool>()) {
        let spelt = |inner: &Vec<Value>| if is_in_string { json!(json!(inner).to_string()) } else { json!(inner) };
        let text = json!({"a": outer.iter().enumerate().map(|(n, inner)| json!({"b": spelt(inner), "n": n})).collect::<Vec<_>>(), "z": 7}).to_string();
        let mut expected = Vec::new();
        for (n, inner) in outer.iter().enumerate() {
            expected.extend(inner.iter().chain(inner.is_empty().then_some(&Value::Null)).map(|value| json!([value, n, 7])));
        }
        expected.extend(outer.is_empty().then(|| json!([null, null, 7])));
        let rows = decode(&mut decoder(JSON_RECORDS, &columns(&["a[*].b[*]", "a[*].n", "z"])), text.as_bytes());
        let rows: Vec<_> = rows.into_iter().map(Result::unwrap).map(|row| json!([row.value(0), row.value(1), row.value(2)])).collect();
        prop_assert_eq!(rows, expected);
    }

    #[test]
    fn json_accepts_exactly_what_serde_accepts(value in r#"(true|null|\\u00e9|\\n|"a"|"a":|[-0-9.eE+{}\[\],:" \\tx\n]){0,7}"#) {
        let text = format!(r#"{{"a":{value}}}"#);
        let rows = decode(&mut decoder(JSON_RECORDS, &columns(&["$"])), text.as_bytes());
        prop_assert_eq!(matches!(rows[..], [Ok(_)]), serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok());
    }

    #[test]
    fn avro_reads_what_apache_avro_writes((schema, value, expected) in any_avro(), with_reader in any::<bool>()) {
        let text = json!({"type": "record", "name": "Top", "fields": [{"name": "v", "type": schema}]}).to_string();
        let text: String = text.split('@').enumerate().map(|(at, part)| if at == 0 { part.into() } else { format!("R{at}{part}") }).collect();
        let schema = apache_avro::Schema::parse_str(&text).unwrap();
        let mut writer = apache_avro::Writer::new(&schema, Vec::new()).unwrap();
        writer.append_value(Avro::Record(vec![("v".into(), value)])).unwrap();
        let settings = avro::Settings { schema: with_reader.then_some(text), ..Default::default() };
        let rows = decode(&mut decoder(DecoderSettings::Avro(settings), &columns(&["v"])), &writer.into_inner().unwrap());
        let [Ok(row)] = &rows[..] else { panic!("not one good row") };
        prop_assert_eq!(row.value(0), expected);
    }

    #[test]
    fn numbers_parse_as_the_standard_library_parses_them(text in r"-?[0-9]{1,20}(\.[0-9]{1,20})?(e-?[0-9]{1,2})?") {
        prop_assert!(number::integer(text.as_bytes()).is_none_or(|value| text.parse() == Ok(value)));
        prop_assert!(number::double(text.as_bytes()).is_none_or(|value| text.parse() == Ok(value)));
        prop_assert!(number::float(text.as_bytes()).is_none_or(|value| text.parse() == Ok(value)));
    }
}
