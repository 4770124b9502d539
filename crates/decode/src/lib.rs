//! Turns a Kafka payload into records of typed cells. It knows neither the server nor Kafka.
//!
//! A [`Decoder`] is built once per scan from the table's columns. For each message the caller
//! opens the payload and reads records into a [`Row`] while there are more.
#![forbid(unsafe_code)]

pub mod avro;
pub mod bytes;
mod cache;
mod cell;
mod connect;
pub mod csv;
mod debezium;
mod decoder;
mod digits;
mod elements;
mod fault;
pub mod infer;
pub mod json;
pub mod json_text;
pub mod json_tree;
mod leads;
pub mod limits;
mod logical;
mod matcher;
mod non_finite;
pub mod number;
mod opening;
mod path;
pub mod protobuf;
pub mod registry;
pub mod render;
mod search;
mod selection;
pub mod time;
mod twins;
pub mod unicode;
mod walk;
mod wanted;

pub use cell::{Cell, Member, Note, Op, Row, Unit, member};
pub use connect::variable_decimal;
pub use decoder::{Decoder, DecoderSettings};
pub use fault::{Fault, FaultKind, Result, excerpt};
pub use path::Path;
pub use wanted::{ColumnMatch, Envelope, Lookalike, Sighting, Typing, Wanted};
