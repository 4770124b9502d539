//! Turns a Kafka payload into records of typed cells. It knows neither the server nor Kafka.
//!
//! A [`Decoder`] is built once per scan from the table's columns. For each message the caller
//! opens the payload and reads records into a [`Row`] while there are more.
#![forbid(unsafe_code)]

pub mod avro;
mod cache;
mod cell;
pub mod csv;
mod decoder;
mod fault;
pub mod infer;
pub mod json;
pub mod json_text;
pub mod limits;
mod matcher;
pub mod number;
mod path;
pub mod protobuf;
pub mod registry;
pub mod render;
mod search;
pub mod time;
pub mod unicode;

pub use cell::{Cell, Member, Row, Unit};
pub use decoder::{Decoder, DecoderSettings};
pub use fault::{Fault, FaultKind, Result, excerpt};
pub use matcher::{ColumnMatch, Wanted};
pub use path::Path;
