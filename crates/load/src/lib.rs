//! From a source, a target and a user's request to the SQL of a load. It needs no server.
//!
//! Start at `Plan::new`. Every name is quoted here, and every function is qualified, as the
//! statements run with the user's `search_path`.
#![forbid(unsafe_code)]

mod changes;
mod condition;
mod create;
mod layout;
mod matching;
mod merge;
mod mistake;
mod plan;
mod request;
mod scratch;
mod tables;
pub mod text;
mod updated;

pub use changes::Thinning;
pub use create::create_target;
pub use merge::{Merge, Round};
pub use mistake::{Mistake, MistakeKind};
pub use plan::Plan;
pub use request::{Mode, Request};
pub use scratch::Scratch;
pub use tables::{Complication, Index, IndexKind, Part, Server, Source, SourceColumn, Target, TargetColumn};
pub use updated::Updated;
