//! Checks options when DDL sets them. What is required is checked when a query runs, as it may
//! come from any level.

use std::collections::HashMap;

use kadb_decode::csv;
use kadb_kafka::property::Class;

use super::fields::{ColumnOptions, Options};
use super::level::Level;
use super::merge::{find, invalid, suggestion};
use super::spec::{ALIASES, Scope, Spec};
use super::values::{InitialOffset, Parsed, Place};
use crate::error::{Error, Result, State};
use crate::host::function::Call;
use crate::host::{self, Role, boundary, catalog};

pub fn validate(call: &Call) -> Result<()> {
    let level = match call.oid(1) {
        catalog::WRAPPERS => Level::Wrapper,
        catalog::SERVERS => Level::Server,
        catalog::FOREIGN_TABLES => Level::Table,
        catalog::USER_MAPPINGS => Level::Mapping,
        _ => Level::Column,
    };
    // Each segment runs the DDL too.
    let warn = |warning| {
        if host::role() != Role::Segment {
            boundary::warn(warning);
        }
    };
    // The spelling in which each option came.
    let mut seen = HashMap::new();
    for (name, value) in call.options(0) {
        let Some(spec) = find(&name, &value, level)? else {
            let unknown = Error::new(State::OPTION_NAME, format!("unknown option \"{name}\" is ignored"));
            warn(unknown.hint(suggestion(&name, level)));
            continue;
        };
        let mut parsed = Options::default();
        spec.parse(&value, &mut parsed, &mut ColumnOptions::default()).map_err(|why| invalid(&name, &why))?;
        if let InitialOffset::Place(Place::Time(time)) = &parsed.reading.initial_offset
            && Place::millis(time).is_none()
        {
            return Err(invalid(&name, &format!("it must be an offset, {}", Place::EXPECTED)));
        }
        if let Some(meant) = parsed.csv.delimiter.and_then(|delimiter| csv::meant_as_escape(delimiter.as_bytes())) {
            let text = format!("option \"{name}\" is the {} characters {value}, not one", value.len());
            warn(
                Error::new(State::WARNING, text).hint(format!("For the one character, write {}.", csv::literal(meant))),
            );
        }
        if spec.needs_superuser(level) && !catalog::is_superuser(catalog::current_user()) {
            return Err(Error::new(
                State::PRIVILEGE,
                format!("only a superuser may set \"{name}\" on {}", level.name()),
            )
            .hint("It names a file, a command or a URL that the database server would use."));
        }
        check_in_depth(&spec, &value).map_err(|why| invalid(&name, &why))?;
        if let Some(other) = seen.insert(spec.name, name.clone()) {
            return Err(Error::new(State::OPTION_NAME, format!("\"{name}\" and \"{other}\" are the same option"))
                .hint("Drop one."));
        }
        if ALIASES.iter().any(|alias| alias.name == name && alias.is_deprecated) {
            warn(Error::new(State::DEPRECATED, format!("option \"{name}\" is deprecated; use \"{}\"", spec.name)));
        }
    }
    Ok(())
}

fn check_in_depth(spec: &Spec, value: &str) -> Parsed<()> {
    match spec.scope {
        Scope::Schema(_, check) => check(value).map_err(|fault| fault.to_string()),
        // librdkafka pastes properties into the command, and other users may set some of those.
        Scope::Kafka(Class::Command) if value.split("%{").skip(1).any(|rest| !rest.starts_with("sasl.kerberos.")) => {
            Err("it may refer only to sasl.kerberos properties".into())
        }
        Scope::Kafka(_) => kadb_kafka::check_property(spec.name, value).map_err(|error| error.message),
        _ => Ok(()),
    }
}
