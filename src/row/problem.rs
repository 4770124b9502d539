//! Bad records, and failures that are no fault of the data.

use kadb_decode::{Fault, FaultKind};

use crate::error::Error;

/// Why a record gave no row.
pub enum Problem {
    /// A fault of the data, which `reject_limit` can tolerate.
    Bad(Error),
    /// Anything else. It fails the statement.
    Fatal(Error),
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::Bad(error)
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Self {
        if matches!(fault.kind(), FaultKind::Unavailable | FaultKind::Setup) {
            Self::Fatal(fault.into())
        } else {
            Self::Bad(fault.into())
        }
    }
}

impl Problem {
    pub(super) fn ignore_if_bad(result: Result<(), Self>) -> Result<(), Error> {
        match result {
            Err(Self::Fatal(error)) => Err(error),
            Ok(()) | Err(Self::Bad(_)) => Ok(()),
        }
    }

    pub(super) fn in_key(self) -> Self {
        match self {
            Self::Bad(error) => Self::Bad(error.at("in the key").hint("Check the option \"key_format\".")),
            fatal => fatal,
        }
    }

    pub(super) fn in_header(self, name: &str) -> Self {
        match self {
            Self::Bad(error) => Self::Bad(error.at(format_args!("in the header \"{name}\""))),
            fatal => fatal,
        }
    }
}
