//! From an unknown cluster to its tables: lists topics, and suggests and creates a table for each.

mod definition;
mod functions;
mod sample;
mod server;

pub use functions::{create_tables, import, suggest_table, topics};
