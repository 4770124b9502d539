//! From a message to rows, in two steps.
//!
//! 1. The `builder` decodes the message and turns its cells and metadata into a `draft` of each
//!    row. It needs no server, so it runs on the reader's thread (`ahead`) or on the server's.
//!    `lines` does part of its work for the usual message of CSV.
//! 2. On the server's thread, `finish` does what a draft leaves open: input functions, arrays,
//!    domains. Most drafts leave nothing.
//!
//! `rows` leads each message through both.

mod ahead;
mod builder;
mod cells;
mod direct;
mod doubts;
mod draft;
mod encoded;
mod finish;
mod formats;
mod interpret;
mod jsonb;
mod layout;
mod lines;
mod meta;
mod parts;
mod problem;
mod rows;
mod services;
mod target;
mod text;
mod times;

pub use ahead::{Ahead, Drafted};
pub use doubts::{Doubt, tell_of_doubts};
pub use layout::path;
pub use problem::Problem;
pub use rows::Rows;
