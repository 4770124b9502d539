//! Options: which there are, their checks, and which level's value is in force.

mod connection;
mod spec;
mod validator;
pub mod values;

use std::collections::BTreeMap;
use std::time::Duration;

pub use validator::validate;

use crate::error::{Error, Result, State};
use crate::host::Oid;
use crate::host::catalog::{Object, OptionList, Server};
use spec::{Level, Spec};

struct Setting {
    spec: Spec,
    value: String,
    level: Level,
    /// Who answers for it: the owner of its object, and for a user mapping that of the server.
    owner: Oid,
}

/// Values that have passed their checks, by the main name of their option or property.
#[derive(Default)]
pub struct Options(BTreeMap<&'static str, Setting>);

fn invalid(name: &str, why: impl std::fmt::Display) -> Error {
    Error::new(State::INVALID_VALUE, format!("invalid value for option \"{name}\": {why}"))
}

/// `None` for an unknown option.
fn find_checked(name: &str, value: &str, level: Level) -> Result<Option<Spec>> {
    let found = Spec::find(name, value).map_err(|why| {
        let refused = Error::new(State::OPTION_NAME, format!("option \"{name}\" cannot be set: {why}"));
        match name {
            "#auto.offset.reset" => refused.hint(
                "Drop it. A new table starts at the earliest offset; to skip the backlog, call \
                 kadb.partitions_obtain and then kadb.offsets_to_latest.",
            ),
            _ if why.contains("supported") => refused.hint(validator::suggestion(name, level)),
            _ => refused.hint("Drop it."),
        }
    })?;
    let Some(spec) = found else { return Ok(None) };
    if !spec.is_allowed_at(level) {
        let home = if spec.is_allowed_at(Level::Column) { "a column" } else { "the server or the foreign table" };
        return Err(Error::new(State::OPTION_NAME, format!("\"{name}\" is not an option of {}", level.name()))
            .hint(format!("Set it on {home}.")));
    }
    spec.check(value).map_err(|why| invalid(name, why)).map(|()| Some(spec))
}

impl Options {
    pub fn of_table(server: &Server, table: Option<&Object>) -> Result<Self> {
        let mut options = Self::default();
        options.add(&server.wrapper.options, Level::Wrapper, server.wrapper.owner)?;
        options.add(&server.server.options, Level::Server, server.server.owner)?;
        if let Some(table) = table {
            options.add(&table.options, Level::Table, table.owner)?;
        }
        options.add(&server.mapping, Level::Mapping, server.server.owner)?;
        Ok(options)
    }

    pub fn of_column(list: &OptionList) -> Result<Self> {
        let mut options = Self::default();
        options.add(list, Level::Column, 0).map(|()| options)
    }

    /// Values are checked again, as the C extension may have stored them.
    fn add(&mut self, list: &OptionList, level: Level, owner: Oid) -> Result<()> {
        for (name, value) in list {
            if let Some(spec) = find_checked(name, value, level)? {
                self.0.insert(spec.name, Setting { spec, value: value.clone(), level, owner });
            }
        }
        Ok(())
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|setting| setting.value.as_str())
    }

    pub fn string(&self, name: &str) -> Option<String> {
        self.text(name).map(str::to_owned)
    }

    pub fn boolean(&self, name: &str) -> Option<bool> {
        values::boolean(self.text(name)?)
    }

    pub fn integer(&self, name: &str) -> Option<i64> {
        self.text(name)?.trim().parse().ok()
    }

    pub fn millis(&self, name: &str) -> Option<Duration> {
        self.integer(name).map(|millis| Duration::from_millis(millis as u64))
    }

    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Option<T> {
        let value = self.text(name)?;
        choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(value)).map(|choice| choice.1)
    }

    pub fn parsed<T>(&self, name: &str, parse: fn(&str) -> std::result::Result<T, String>) -> Option<T> {
        parse(self.text(name)?).ok()
    }
}

pub fn required<T>(name: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| {
        Error::new(State::OPTION_NEEDED, format!("option \"{name}\" is required"))
            .hint(format!("Add it to the server or the table: ALTER FOREIGN TABLE ... OPTIONS (ADD {name} '...')."))
    })
}
