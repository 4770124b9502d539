//! Turns a row of typed values into a Kafka payload. It knows neither the server nor Kafka.
//!
//! An [`Encoder`] is built once per statement from the table's columns. It writes what
//! `kadb_decode` reads back as the same values, and refuses a value that it would have to change.
#![forbid(unsafe_code)]

mod avro;
mod column;
mod csv;
mod decimal;
mod encoder;
pub mod headers;
mod json;
mod protobuf;
mod shape;
mod spelling;
mod text;
mod time;
mod value;

pub use avro::AvroSettings;
pub use column::{Column, Spelling, TimeUnit, Type};
pub use csv::{CsvSettings, Preamble};
pub use encoder::{Encoder, Settings, Written};
pub use value::Value;
