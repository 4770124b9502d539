//! Mutated input must cause no panic, no endless loop and no outsized allocation.
//! `make fuzz` runs these with a random seed and many more cases.

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Arc;

use common::*;
use kadb_decode::registry::{self, Lookup, Part, Registered, SchemaId, SchemaType, Schemas};
use kadb_decode::{
    Decoder, DecoderSettings, Envelope, Path, Result, avro, bytes, csv, excerpt, infer, json_text, number, protobuf,
    time, unicode,
};
use proptest::prelude::*;
use proptest::sample::{Index, select};

/// Aborts the test on a request beyond what the limits allow.
struct Capped;

// SAFETY: it hands every request to the system's allocator, or fails it.
unsafe impl GlobalAlloc for Capped {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        if layout.size() > 300 << 20 { std::ptr::null_mut() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Capped = Capped;

const AVRO: &str = r#"{"type":"record","name":"n.R","fields":[{"name":"a","type":["null","R"],"default":null},
{"name":"b","type":{"type":"array","items":{"type":"map","values":{"type":"enum","name":"E","symbols":["X","Y"]}}},"default":[{"k":"Y"}]},
{"name":"c","type":{"type":"bytes","logicalType":"decimal","scale":2},"aliases":["z"]},{"name":"d","type":"long","logicalType":"timestamp-millis"},
{"name":"e","type":{"type":"fixed","name":"F","size":1},"default":"x"},{"name":"f","type":"bytes","logicalType":"big-decimal"}]}"#;
const DATUM: &[u8] =
    b"\x02\x00\x00\x02\x01\x08x\x06\x02\x05\x02\x02\x02\x02k\x02\x00\x00\x04\x04\xd2\x80\x01y\x06\x02\x05\x02";
const PROTO: &str = r#"syntax = "proto3"; import "google/protobuf/timestamp.proto"; import "google/protobuf/struct.proto"; /* { */
message M { M a = 1; repeated sint64 b = 2; map<string, M> c = 3; google.protobuf.Timestamp d = 4; google.protobuf.Value e = 5; message N {} }"#;
const MESSAGE: &[u8] =
    b"\x0a\x02\x0a\x00\x12\x02\x01\x02\x1a\x05\x0a\x01k\x12\x00\x22\x04\x08\x01\x10\x01\x2a\x02\x20\x01";
const JSON: &[u8] = br#"[{"a": {"a": [1, -2.5e3]}, "b": [{"k": "\ud83d\ude00\n"}], "c": null}, {"A": true}]
{"d": "2024-01-02T03:04:05.6+01:00"}"#;
const CSV: &[u8] = b"a,\"b\",c\r\n1, \"x\"\"\\\"y\" ,2024-01-02\n\n,,||\r";
const PATHS: &[&str] = &["a.a.d", "a", "b[0].k", "b[*].k", "c", "d", "e", "f"];
const EVENT: &[u8] = br#"{"schema":{"type":"struct","fields":[{"field":"after","type":"struct","fields":[
{"field":"a","type":"bytes","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}},
{"field":"b","type":"array","items":{"type":"int32","name":"io.debezium.time.Date"}},
{"field":"c","type":"struct","name":"io.debezium.data.VariableScaleDecimal"},{"field":"d","type":"map","values":{"type":"bytes"}}]}]},
"payload":{"op":"u","after":{"a":"Cbo=","b":[95,95,100,101,98,101,122,105,117,109,95,117,110,97,118,97,105,108,97,98,108,101,95,118,97,108,117,101],
"c":{"scale":3,"value":"/w=="},"d":{"k":"AA=="},"e":"[[{\"x\":NaN}],[]]","f":[-Infinity]}}}"#;
const NESTED: &[u8] =
    br#"{"s":{"v":7,"w":"3.1","x":[0,-1.05e10]},"t":{"u":{"at":1700000000000000000}},"a":{"n":1,"o":{"p":20}}}"#;
const EVENT_PATHS: &[&str] = &["a", "b", "c", "d.k", "e[*][*].x", "f", "$.op"];

fn mutated(seed: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), select(&b"\0\x01\x02\x7f\x80\xff\"\\{}[],:\n 09-e"[..])];
    prop::collection::vec((any::<Index>(), any::<Index>(), byte, 0..6u8), 0..5).prop_map(move |edits| {
        let mut bytes = seed.clone();
        for (at, other, byte, kind) in edits {
            let (at, other) = (at.index(bytes.len() + 1), other.index(bytes.len() + 1));
            match kind {
                0 => bytes.insert(at, byte),
                1 => bytes.truncate(at.max(other)),
                2 => drop(bytes.splice(at..at, [0xff; 8].into_iter().take(other % 10).chain([byte]))),
                3 => drop(bytes.splice(at..at, seed[at.min(other).min(seed.len())..other.min(seed.len())].to_vec())),
                4 if at < bytes.len() => drop(bytes.remove(at)),
                _ => {
                    if let Some(place) = bytes.get_mut(at) {
                        *place = byte;
                    }
                }
            }
        }
        bytes
    })
}

fn container(schema: &[u8], codec: &str, block: &[u8]) -> Vec<u8> {
    let sized = |bytes: &[u8]| [&[(bytes.len() * 2) as u8 | 0x80, ((bytes.len() * 2) >> 7) as u8], bytes].concat();
    let header = [sized(b"avro.schema"), sized(schema), sized(b"avro.codec"), sized(codec.as_bytes())].concat();
    [b"Obj\x01\x04", &header[..], &[0], &[7; 16], &[2], &sized(block), &[7; 16]].concat()
}

fn avro_decoder(reader: Option<String>, paths: &[&str]) -> Result<Decoder> {
    Decoder::new(&DecoderSettings::Avro(avro::Settings { schema: reader, ..Default::default() }), &columns(paths), None)
}

struct One(SchemaType, String);

impl Schemas for One {
    fn by_id(&mut self, _: SchemaId, _: Part) -> Option<Result<Arc<Registered>>> {
        Some(Ok(Arc::new(Registered { schema_type: self.0, text: self.1.clone(), references: Vec::new() })))
    }
}

fn text(seed: &str) -> impl Strategy<Value = String> {
    mutated(seed.into()).prop_map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}

#[test]
fn the_seeds_are_valid() {
    let is_good = |rows: Vec<Result<JsonRow>>| !rows.is_empty() && rows.iter().all(Result::is_ok);
    assert!(is_good(decode(
        &mut avro_decoder(Some(AVRO.into()), PATHS).unwrap(),
        &container(AVRO.as_bytes(), "null", DATUM)
    )));
    assert!(is_good(decode(&mut decoder(JSON_RECORDS, &columns(PATHS)), JSON)));
    assert!(is_good(decode(
        &mut Decoder::new(&JSON_RECORDS, &columns(EVENT_PATHS), Some(Envelope::Debezium)).unwrap(),
        EVENT
    )));
    let settings = protobuf::Settings { schema: Some(PROTO.into()), message: None };
    assert!(is_good(decode(&mut decoder(DecoderSettings::Protobuf(settings), &columns(PATHS)), MESSAGE)));
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn avro_data(block in mutated(DATUM.into()), whole in any::<bool>()) {
        decode(&mut avro_decoder(None, if whole { &["$"] } else { PATHS }).unwrap(), &container(AVRO.as_bytes(), "null", &block));
    }

    #[test]
    fn avro_containers(payload in select(&["null", "deflate", "snappy", "bzip2", "xz", "zstandard"][..]).prop_flat_map(|codec| mutated(container(br#""string""#, codec, b"\x02\x04\x02a\0\0\0\0")))) {
        decode(&mut avro_decoder(None, &["$"]).unwrap(), &payload);
    }

    #[test]
    fn avro_schemas(writer in text(AVRO), reader in text(AVRO)) {
        for (writer, reader) in [(&*writer, None), (AVRO, Some(reader)), (&*writer.replace("\"a\"", "\"old\"").replace("\"b\"", "\"older\""), Some(AVRO.into()))] {
            let payload = container(writer.as_bytes(), "null", DATUM);
            if let Ok(mut decoder) = avro_decoder(reader, PATHS) { drop(decode(&mut decoder, &payload)); }
        }
    }

    #[test]
    fn json_text(payload in mutated(JSON.into()), is_key in any::<bool>()) {
        decode(&mut decoder(DecoderSettings::Json { splits_arrays: !is_key }, &columns(PATHS)), &payload);
        json_text::expose_invalid_escapes(&payload);
    }

    /// A decoder remembers parts of a message in order to be quicker with the next.
    #[test]
    fn json_is_read_alike_after_any_other(payloads in prop::collection::vec(mutated(NESTED.into()), 2..6)) {
        let new = || decoder(JSON_RECORDS, &columns(&["s", "a.n", "a.o"]));
        let cells = |rows: Vec<Result<JsonRow>>| rows.into_iter().map(|row| row.ok().map(|row| row.0)).collect::<Vec<_>>();
        let mut used = new();
        for payload in payloads {
            prop_assert_eq!(cells(decode(&mut used, &payload)), cells(decode(&mut new(), &payload)));
        }
    }

    #[test]
    fn change_events(payload in mutated(EVENT.into()), envelope in select(&[None, Some(Envelope::Connect), Some(Envelope::Debezium)][..])) {
        let mut decoder = Decoder::new(&JSON_RECORDS, &columns(EVENT_PATHS), envelope).unwrap();
        for message in [EVENT, &payload] { decode(&mut decoder, message); }
    }

    #[test]
    fn schema_ids_in_headers(header in mutated([&[1; 17][..], b"\x02\x00"].concat())) {
        let mut decoder = avro_decoder(None, &["$"]).unwrap();
        let _ = decoder.open(b"\0", Lookup { schemas: &mut One(SchemaType::Avro, "\"bytes\"".into()), part: Part::Key, header: Some(&header) });
        let mut decoder = common::decoder(DecoderSettings::Protobuf(Default::default()), &columns(&["$"]));
        let _ = decoder.open(b"", Lookup { schemas: &mut One(SchemaType::Protobuf, "message M {}".into()), part: Part::Key, header: Some(&header) });
        let _ = (registry::foreign_prefix(&header), registry::foreign_header(&header, Part::Key));
    }

    #[test]
    fn protobuf_descriptors(descriptor in mutated(b"\x0a\x01m\x22\x12\x0a\x01M\x12\x0d\x0a\x01a\x18\x01\x20\x01\x28\x0b\x32\x02.M\x62\x06proto3".into())) {
        let schema = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, descriptor);
        let mut decoder = decoder(DecoderSettings::Protobuf(Default::default()), &columns(PATHS));
        decode_with(&mut decoder, b"\0\0\0\0\x01\0\x0a\x00", &mut One(SchemaType::Protobuf, schema));
    }

    #[test]
    fn csv_text(payload in mutated(CSV.into()), delimiter in select(&[",", "||", " ", "\t"][..]), escape in select(&b"\"\\"[..]), trim in any::<bool>(), header in 0..3usize) {
        let dialect = csv::Dialect { delimiter: delimiter.into(), quote: Some(b'"').filter(|_| trim || header > 0), escape, trim };
        let settings = csv::Settings { dialect, header: [None, Some(csv::Header::Names), Some(csv::Header::NamesIfTheyFit)][header], keeps_quoted: trim, skip_lines: header / 2, ..Default::default() };
        decode(&mut decoder(DecoderSettings::Csv(settings), &if header == 1 { columns(&["a", "b[*].x", "c"]) } else { positional(3) }), &payload);
    }

    #[test]
    fn protobuf_messages(payload in mutated([b"\0\0\0\0\x01\0", MESSAGE].concat())) {
        thread_local!(static DECODER: std::cell::RefCell<Decoder> = decoder(DecoderSettings::Protobuf(protobuf::Settings { schema: Some(PROTO.into()), message: None }), &columns(PATHS)).into());
        DECODER.with_borrow_mut(|decoder| decode(decoder, &payload));
    }

    #[test]
    fn protobuf_schemas(schema in text(&PROTO.replace("import", "// ").replace("google.protobuf.Timestamp", "N").replace("google.protobuf.Value", "N"))) {
        let mut decoder = decoder(DecoderSettings::Protobuf(Default::default()), &columns(PATHS));
        decode_with(&mut decoder, &[b"\0\0\0\0\x01\0", MESSAGE].concat(), &mut One(SchemaType::Protobuf, schema));
    }

    #[test]
    fn inference(payload in prop_oneof![mutated(JSON.into()), mutated(EVENT.into()), mutated(CSV.into()), mutated(container(AVRO.as_bytes(), "null", DATUM))]) {
        let pieces = || vec![infer::Piece { bytes: payload.clone(), id_header: None }];
        let samples = infer::Samples { values: pieces(), keys: pieces(), has_tombstones: false };
        let _ = infer::suggest(&samples, &mut One(SchemaType::Avro, AVRO.into()), None);
    }

    #[test]
    fn small_parsers(bytes in select(&["2024-01-02T03:04:05.678+01:30", "-12345678.90123e-5", "$.a.\"b\"[12].c[*]", "-0043-03-15 10:00 GMT+08:00", "3q2+7w==", "\\x01"][..]).prop_flat_map(|seed| mutated(seed.into()))) {
        let _ = (time::timestamp(&bytes), time::date(&bytes), time::is_ambiguous(&bytes), excerpt(&bytes), unicode::utf16_order(&bytes));
        let _ = (number::integer(&bytes), number::float(&bytes), number::Decimal::parse(&bytes), number::shifted(&bytes, 6), number::Decimal::from_bytes(&bytes, 3));
        let bump = bumpalo::Bump::new();
        let _ = (time::respelt(&bytes), time::has_offset(&bytes), time::has_zone(&bytes), csv::meant_as_escape(&bytes), json_text::parse(&bytes, &bump));
        let _ = (bytes::from_base64(&bytes, &bump), bytes::from_hex(&bytes, &bump), bytes::looks_like_base64(&bytes));
        if let Ok(path) = Path::parse(&String::from_utf8_lossy(&bytes)) {
            prop_assert_eq!(Path::parse(&path.to_string()), Ok(path));
        }
        unicode::from_utf16(&bytes, true, &mut Vec::new());
    }
}
