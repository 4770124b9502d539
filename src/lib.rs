//! kadb_fdw loads Kafka into Greenplum and PostgreSQL, so that rows and offsets commit together, and writes back.
//!
//! `docs/architecture.md` is the map, and `scan` the place to start reading.
#![deny(unsafe_code)]

mod discover;
mod entry;
mod error;
mod functions;
#[allow(unsafe_code)]
mod host;
mod last_scan;
mod load;
mod offsets;
mod options;
mod own_tables;
mod pipeline;
mod produce;
mod row;
mod scan;
mod settings;
mod steering;
mod table;
