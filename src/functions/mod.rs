//! The functions on a table and its offsets.

mod access;
pub mod lag;
pub mod offsets;
pub mod report;
pub mod status;
