//! The objects that can have options.

/// Later levels override earlier ones.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Wrapper,
    Server,
    Table,
    Mapping,
    Column,
}

impl Level {
    pub fn name(self) -> &'static str {
        match self {
            Self::Wrapper => "the foreign data wrapper",
            Self::Server => "a server",
            Self::Table => "a foreign table",
            Self::Mapping => "a user mapping",
            Self::Column => "a column",
        }
    }
}
