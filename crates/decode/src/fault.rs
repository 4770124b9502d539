//! What can go wrong with a payload.

use std::fmt;

pub type Result<T> = std::result::Result<T, Fault>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// Text that does not follow its format.
    BadText,
    /// Bytes that do not follow their format.
    BadBinary,
    /// Well-formed data that does not fit the table or the reader schema.
    Mismatch,
    /// Data beyond one of the `limits`.
    TooLarge,
    /// The message needs a schema that the options give no way to find. Not a fault of the data.
    Setup,
    /// A schema could not be fetched. Not a fault of the data.
    Unavailable,
}

/// Boxed, so that a `Result` on the per-value path stays small.
#[derive(Clone, Debug)]
pub struct Fault(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: FaultKind,
    message: String,
    hint: Option<String>,
}

impl Fault {
    #[cold]
    pub fn new(kind: FaultKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details { kind, message: message.into(), hint: None }))
    }

    #[cold]
    pub(crate) fn text(message: impl Into<String>) -> Self {
        Self::new(FaultKind::BadText, message)
    }

    #[cold]
    pub(crate) fn binary(message: impl Into<String>) -> Self {
        Self::new(FaultKind::BadBinary, message)
    }

    #[cold]
    pub fn mismatch(message: impl Into<String>) -> Self {
        Self::new(FaultKind::Mismatch, message)
    }

    #[cold]
    pub fn too_large(what: &str, limit: usize, unit: &str) -> Self {
        Self::new(FaultKind::TooLarge, format!("{what} exceeds the limit of {limit} {unit}"))
    }

    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Says what else cannot be read because of it. `what` is in the singular.
    pub(crate) fn with_loss(mut self, count: usize, what: &str) -> Self {
        if count > 0 {
            self.0.message += &format!("; it spoils {count} more {what}{}", if count == 1 { "" } else { "s" });
        }
        self
    }

    pub fn kind(&self) -> FaultKind {
        self.0.kind
    }

    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Fault {}

/// The start of a value, safe to print: invalid bytes and control characters become `\xNN`.
pub fn excerpt(bytes: &[u8]) -> String {
    const SHOWN: usize = 60;
    let hex = |byte: u8| format!("\\x{byte:02x}");
    let mut pieces = bytes[..bytes.len().min(SHOWN * 5)].utf8_chunks().flat_map(|chunk| {
        let valid = chunk.valid().chars().map(move |c| if c.is_ascii_control() { hex(c as u8) } else { c.to_string() });
        valid.chain(chunk.invalid().iter().map(move |byte| hex(*byte)))
    });
    let shown: String = pieces.by_ref().take(SHOWN).collect();
    if pieces.next().is_some() { shown + "..." } else { shown }
}
