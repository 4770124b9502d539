//! Errors, warnings and notices as values. `host::boundary` alone raises them.

mod crates;
mod message;

pub use crates::KafkaFailure;
pub use message::{Error, Result, State};
