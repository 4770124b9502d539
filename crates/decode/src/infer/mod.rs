//! Works out a topic's format and columns from some of its messages.

mod delimited;
mod formats;
mod objects;
mod schemas;
mod suggestion;
mod table;
mod values;

pub use formats::{Piece, evident_formats};
pub use suggestion::{Column, Suggestion};
pub use table::{Samples, suggest};
