//! What the server says to a user: a SQLSTATE, a text and a hint.

pub type Result<T> = std::result::Result<T, Error>;

/// A SQLSTATE, packed as the server packs it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct State(pub i32);

impl State {
    const fn new(code: &[u8; 5]) -> Self {
        let (mut packed, mut at) = (0, 0);
        while at < 5 {
            packed |= ((code[at] - b'0') as i32) << (6 * at);
            at += 1;
        }
        Self(packed)
    }

    pub const SUCCESS: Self = Self::new(b"00000");
    pub const WARNING: Self = Self::new(b"01000");
    pub const DEPRECATED: Self = Self::new(b"01P01");
    pub const CONNECTION_FAILURE: Self = Self::new(b"08006");
    pub const NOT_SUPPORTED: Self = Self::new(b"0A000");
    pub const BAD_DATA: Self = Self::new(b"22000");
    pub const OUT_OF_RANGE: Self = Self::new(b"22003");
    pub const TIME_OUT_OF_RANGE: Self = Self::new(b"22008");
    pub const BAD_ENCODING: Self = Self::new(b"22021");
    pub const INVALID_VALUE: Self = Self::new(b"22023");
    pub const BAD_BINARY: Self = Self::new(b"22P03");
    pub const BAD_FORMAT: Self = Self::new(b"22P04");
    pub const NOT_NULL: Self = Self::new(b"23502");
    pub const DUPLICATE: Self = Self::new(b"23505");
    pub const CURSOR_STATE: Self = Self::new(b"24000");
    pub const TRANSACTION_STATE: Self = Self::new(b"25000");
    pub const READ_ONLY: Self = Self::new(b"25006");
    pub const AUTHENTICATION: Self = Self::new(b"28000");
    pub const UNKNOWN_DATABASE: Self = Self::new(b"3D000");
    pub const SERIALIZATION: Self = Self::new(b"40001");
    pub const PRIVILEGE: Self = Self::new(b"42501");
    pub const SYNTAX: Self = Self::new(b"42601");
    pub const UNDEFINED_COLUMN: Self = Self::new(b"42703");
    pub const UNDEFINED_OBJECT: Self = Self::new(b"42704");
    pub const DUPLICATE_OBJECT: Self = Self::new(b"42710");
    pub const WRONG_OBJECT: Self = Self::new(b"42809");
    pub const UNDEFINED_TABLE: Self = Self::new(b"42P01");
    pub const DUPLICATE_TABLE: Self = Self::new(b"42P07");
    pub const TABLE_DEFINITION: Self = Self::new(b"42P16");
    pub const LIMIT_EXCEEDED: Self = Self::new(b"54000");
    pub const PREREQUISITE: Self = Self::new(b"55000");
    pub const IN_USE: Self = Self::new(b"55006");
    pub const IO: Self = Self::new(b"58030");
    pub const WRAPPER: Self = Self::new(b"HV000");
    pub const OPTION_NEEDED: Self = Self::new(b"HV002");
    pub const OPTION_NAME: Self = Self::new(b"HV00D");
    pub const INTERNAL: Self = Self::new(b"XX000");
    pub const CORRUPT: Self = Self::new(b"XX001");

    fn is_of_class(self, other: Self) -> bool {
        self.0 & 0xfff == other.0 & 0xfff
    }

    /// Class 23.
    pub fn is_of_constraint(self) -> bool {
        self.is_of_class(Self::NOT_NULL)
    }

    /// Classes 22 and 23.
    pub fn blames_the_row(self) -> bool {
        self.is_of_class(Self::BAD_DATA) || self.is_of_constraint()
    }

    /// Whether a type's input function or a domain raises this because of the value.
    pub fn blames_the_value(self) -> bool {
        // Some types report a malformed value as a syntax error or an unknown name.
        let by_name = [Self::SYNTAX, Self::UNDEFINED_OBJECT, Self::NOT_SUPPORTED];
        self.blames_the_row() || self.is_of_class(Self::LIMIT_EXCEEDED) || by_name.contains(&self)
    }
}

/// Boxed, so that a `Result` on the per-row path stays small.
#[derive(Clone)]
pub struct Error(pub Box<Message>);

#[derive(Clone)]
pub struct Message {
    pub state: State,
    pub text: String,
    pub hint: Option<String>,
}

impl Error {
    #[cold]
    pub fn new(state: State, text: impl Into<String>) -> Self {
        Self(Box::new(Message { state, text: text.into(), hint: None }))
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Adds a hint unless there is one.
    pub fn or_hint(self, hint: impl Into<String>) -> Self {
        if self.0.hint.is_some() { self } else { self.hint(hint) }
    }

    /// The text and the hint, for a column.
    pub fn with_its_hint(&self) -> String {
        let Message { text, hint, .. } = &*self.0;
        hint.as_ref().map_or_else(|| text.clone(), |hint| format!("{}. {hint}", text.trim_end_matches('.')))
    }

    /// Says in front where it happened.
    pub fn at(mut self, place: impl std::fmt::Display) -> Self {
        self.0.text = format!("{place}: {}", self.0.text);
        self
    }
}
