//! Checks options when DDL sets them. What is required is checked when a query runs, as it may
//! come from any level.

use kadb_kafka::property::{self, Class};

use super::spec::{ALIASES, Kind, Level, OPTIONS, Scope, Spec};
use super::{find_checked, invalid};
use crate::error::{Error, Result, State};
use crate::host::function::Call;
use crate::host::{boundary, catalog};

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
        if crate::host::role() != crate::host::Role::Segment {
            boundary::warn(warning)
        }
    };
    let mut seen: Vec<(&str, String)> = Vec::new();
    for (name, value) in call.options(0) {
        let Some(spec) = find_checked(&name, &value, level)? else {
            let unknown = Error::new(State::OPTION_NAME, format!("unknown option \"{name}\" is ignored"));
            warn(unknown.hint(suggestion(&name, level)));
            continue;
        };
        if spec.needs_superuser(level) && !catalog::is_superuser(catalog::current_user()) {
            return Err(Error::new(
                State::PRIVILEGE,
                format!("only a superuser may set \"{name}\" on {}", level.name()),
            )
            .hint("It names a file, a command or a URL that the database server would use."));
        }
        check_in_depth(&spec, &value).map_err(|why| invalid(&name, why))?;
        if let Some((_, other)) = seen.iter().find(|seen| seen.0 == spec.name) {
            return Err(Error::new(State::OPTION_NAME, format!("\"{name}\" and \"{other}\" are the same option"))
                .hint("Drop one."));
        }
        if ALIASES.contains(&(&name, spec.name, true)) {
            warn(Error::new(State::DEPRECATED, format!("option \"{name}\" is deprecated; use \"{}\"", spec.name)));
        }
        seen.push((spec.name, name));
    }
    Ok(())
}

fn check_in_depth(spec: &Spec, value: &str) -> std::result::Result<(), String> {
    match (spec.kind, spec.scope) {
        (Kind::Schema(check), _) => check(value).map_err(|fault| fault.to_string()),
        // librdkafka pastes properties into the command, and other users may set some of those.
        (_, Scope::Kafka(Class::Command))
            if value.split("%{").skip(1).any(|rest| !rest.starts_with("sasl.kerberos.")) =>
        {
            Err("it may refer only to sasl.kerberos properties".into())
        }
        (_, Scope::Kafka(_)) => property::check(spec.name, value).map_err(|error| error.message),
        _ => Ok(()),
    }
}

/// The hint for a name that is no option at this level.
pub(super) fn suggestion(name: &str, level: Level) -> String {
    let lower = name.to_lowercase();
    let options = OPTIONS.iter().filter(|spec| spec.is_allowed_at(level)).map(|spec| spec.name.to_owned());
    let properties = property::names().map(|(name, _)| format!("#{name}")).filter(|_| level != Level::Column);
    let distance = |known: &String| {
        let is_unprefixed = known.strip_suffix(&lower).is_some_and(|prefix| matches!(prefix, "k_" | "csv_" | "#"));
        if is_unprefixed { 0 } else { strsim::damerau_levenshtein(&lower, known) }
    };
    // The distance takes quadratic time.
    let nearest = options.clone().chain(properties).filter(|_| name.len() < 100).min_by_key(distance);
    match nearest.filter(|nearest| distance(nearest) <= 1 + name.len() / 4) {
        Some(nearest) => format!("Did you mean \"{nearest}\"?"),
        None if name.starts_with('#') => "The page on options lists the supported properties.".into(),
        None => format!("Options of {} are: {}.", level.name(), options.collect::<Vec<_>>().join(", ")),
    }
}
