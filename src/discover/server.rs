//! A foreign server that the user may use, and its topics.

use kadb_kafka::Listed;

use crate::error::{Error, KafkaFailure, Result, State};
use crate::host::spi::Sql;
use crate::host::spi::oid_literal;
use crate::host::{self, catalog};
use crate::options::{self, Options};

pub struct Server {
    pub name: String,
    pub options: Options,
}

impl Server {
    pub fn open(name: String) -> Result<Self> {
        let user = catalog::current_user();
        let server = catalog::server(&name, user).filter(|server| server.is_ours).ok_or_else(|| {
            Error::new(State::UNDEFINED_OBJECT, format!("\"{name}\" is not a server of kadb_fdw"))
                .hint("Create it with CREATE SERVER.")
        })?;
        let may_use = format!("SELECT 1 WHERE has_server_privilege({}, $1, 'USAGE')", oid_literal(user));
        if Sql::run_as(user, |sql| sql.execute(&may_use, &[&name]))? == 0 {
            return Err(Error::new(State::PRIVILEGE, format!("permission denied for foreign server \"{name}\""))
                .hint("This function needs USAGE on it."));
        }
        Ok(Self { options: options::of_table(&server, None)?, name })
    }

    pub fn topics(&self) -> Result<Vec<Listed>> {
        let settings = options::kafka_settings(&self.options, "")?;
        let topics = kadb_kafka::topics(&settings, self.options.reading.latency, host::check_interrupts);
        Ok(topics.map_err(|error| KafkaFailure::new("", error))?)
    }

    /// The names that match a `LIKE` pattern.
    pub fn topics_like(&self, pattern: &str) -> Result<Vec<String>> {
        let names: Vec<_> = self.topics()?.into_iter().map(|topic| topic.name).collect();
        // No topic's name has a space.
        let matching = "SELECT name FROM unnest(string_to_array($1, ' ')) AS name WHERE name LIKE $2";
        let rows = Sql::run_as(catalog::current_user(), |sql| sql.query(matching, &[&names.join(" "), pattern]))?;
        Ok(rows.into_iter().flatten().flatten().collect())
    }
}
