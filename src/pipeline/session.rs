//! The settings that a pipeline keeps of the session that created it.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::host::spi::Sql;

const NAMES: [&str; 3] = ["search_path", "TimeZone", "DateStyle"];

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Session {
    search_path: String,
    time_zone: String,
    date_style: String,
}

#[derive(Clone, Copy)]
pub enum Until {
    EndOfTransaction,
    /// Greenplum's segment processes keep the settings that they start with, so a worker must keep them too.
    Changed,
}

impl Session {
    pub fn current() -> Result<Self> {
        let query = format!("SELECT {}", NAMES.map(|name| format!("pg_catalog.current_setting('{name}')")).join(", "));
        let mut values = Sql::run(|sql| sql.query(&query, &[]))?.into_iter().flatten().flatten();
        let [search_path, time_zone, date_style] = NAMES.map(|_| values.next().unwrap_or_default());
        Ok(Self { search_path, time_zone, date_style })
    }

    fn values(&self) -> [&str; 3] {
        [&self.search_path, &self.time_zone, &self.date_style]
    }

    /// Returns the settings of before.
    pub fn apply(&self, until: Until) -> Result<Self> {
        let (before, is_local) = (Self::current()?, matches!(until, Until::EndOfTransaction));
        for ((name, wanted), current) in NAMES.into_iter().zip(self.values()).zip(before.values()) {
            if wanted != current {
                Sql::run(|sql| {
                    sql.execute(&format!("SELECT pg_catalog.set_config($1, $2, {is_local})"), &[name, wanted])
                })?;
            }
        }
        Ok(before)
    }
}
