//! Options: which there are, their checks, and which level's value is in force.
//!
//! `spec` lists them, and parses each into its place in `fields`. Everything else reads those fields.

mod clients;
mod fields;
mod level;
mod merge;
mod spec;
mod validator;
pub mod values;

pub use clients::{kafka_settings, registry, registry_client};
pub use fields::{ColumnOptions, CsvOptions, Options, required};
pub use merge::{of_column, of_table};
pub use validator::validate;
