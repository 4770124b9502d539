//! The worker that decides, for one database, which pipeline loads when. Start at `life`.
//!
//! It is connected as a superuser, and so never runs a user's SQL or reads a user's options.

mod crew;
mod desk;
mod entry;
mod life;
mod staffing;
mod survey;
mod watching;
mod wear;

pub use life::schedule;
