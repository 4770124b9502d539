//! The functions of schema `kadb`.

mod access;
pub mod lag;
pub mod monitor;
pub mod offsets;
pub mod suggest;
