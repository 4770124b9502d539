//! What the user asks for: the arguments of `kadb.load`. Pipelines store them as JSON.

use serde::{Deserialize, Serialize};

use crate::mistake::{Mistake, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Append,
    /// Only rows that the target has are changed.
    Update,
    Merge,
}

impl Mode {
    pub fn parse(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "append" => Ok(Self::Append),
            "update" => Ok(Self::Update),
            "merge" => Ok(Self::Merge),
            _ => Err(Mistake::argument(format!("unknown mode \"{text}\""), "It is 'append', 'update' or 'merge'.")),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Request {
    pub mode: Mode,
    pub key: Option<Vec<String>>,
    pub order_by: Option<String>,
    pub update_columns: Option<Vec<String>>,
    pub update_when: Option<String>,
    pub delete_when: Option<String>,
}
