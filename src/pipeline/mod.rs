//! Pipelines: loads that run by themselves.
//!
//! `functions` keeps the definitions, and `batch` loads one batch of one. In each database with
//! a started pipeline, one `scheduler` watches Kafka and hands batches to a few `loader`s. These
//! are background workers, which talk through `link`, as nothing preloaded means no shared memory.

mod batch;
mod changes;
mod definition;
mod functions;
mod group;
mod history;
mod job;
mod launcher;
mod link;
mod loader;
mod messages;
mod scheduler;
mod script;
mod session;
mod sifting;
mod states;
mod store;
mod validation;

pub use changes::Changes;
pub use functions::{alter, create, drop, run, start, stop};
pub use group::Groups;
pub use launcher::{launch, launch_with_server};
pub use loader::serve;
pub use scheduler::schedule;
pub use states::states;
