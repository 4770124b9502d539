//! Why a load cannot work.

pub type Result<T> = std::result::Result<T, Mistake>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MistakeKind {
    Argument,
    UnknownColumn,
    Syntax,
}

#[derive(Debug)]
pub struct Mistake {
    pub kind: MistakeKind,
    pub text: String,
    pub hint: String,
}

impl Mistake {
    pub(crate) fn argument(text: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { kind: MistakeKind::Argument, text: text.into(), hint: hint.into() }
    }

    pub(crate) fn unknown_column(text: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { kind: MistakeKind::UnknownColumn, ..Self::argument(text, hint) }
    }

    pub(crate) fn syntax(text: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { kind: MistakeKind::Syntax, ..Self::argument(text, hint) }
    }
}
