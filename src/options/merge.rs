//! From the catalogs' lists of names and texts to the options in force.

use kadb_kafka::property::{self, Refusal};

use super::fields::{ColumnOptions, Grant, Options};
use super::level::Level;
use super::spec::{OPTIONS, Spec};
use crate::error::{Error, Result, State};
use crate::host::Oid;
use crate::host::catalog::{Object, OptionList, Server};

/// Values are checked again here, as the C extension may have stored them.
pub fn of_table(server: &Server, table: Option<&Object>) -> Result<Options> {
    let mut options = Options::default();
    add(&mut options, &server.wrapper.options, Level::Wrapper, server.wrapper.owner)?;
    add(&mut options, &server.server.options, Level::Server, server.server.owner)?;
    if let Some(table) = table {
        add(&mut options, &table.options, Level::Table, table.owner)?;
    }
    add(&mut options, &server.mapping, Level::Mapping, server.server.owner)?;
    Ok(options)
}

pub fn of_column(list: &OptionList) -> Result<ColumnOptions> {
    let mut options = ColumnOptions::default();
    for (name, value) in list {
        if let Some(spec) = find(name, value, Level::Column)? {
            spec.parse(value, &mut Options::default(), &mut options).map_err(|why| invalid(name, &why))?;
        }
    }
    Ok(options)
}

fn add(options: &mut Options, list: &OptionList, level: Level, owner: Oid) -> Result<()> {
    for (name, value) in list {
        let Some(spec) = find(name, value, level)? else { continue };
        spec.parse(value, options, &mut ColumnOptions::default()).map_err(|why| invalid(name, &why))?;
        if let Some(client) = spec.client() {
            options.grants.insert(spec.name, Grant { client, class: spec.class(), level, owner });
        }
    }
    Ok(())
}

pub(super) fn invalid(name: &str, why: &str) -> Error {
    Error::new(State::INVALID_VALUE, format!("invalid value for option \"{name}\": {why}"))
}

/// `None` for an unknown option.
pub(super) fn find(name: &str, value: &str, level: Level) -> Result<Option<Spec>> {
    let found = Spec::find(name, value).map_err(|refusal| refused(name, refusal, level))?;
    if let Some(spec) = found.filter(|spec| !spec.is_allowed_at(level)) {
        let homes = [(Level::Table, "the server or the foreign table"), (Level::Server, "the server")];
        let home = homes.into_iter().find(|(level, _)| spec.is_allowed_at(*level)).map_or("a column", |(_, home)| home);
        return Err(Error::new(State::OPTION_NAME, format!("\"{name}\" is not an option of {}", level.name()))
            .hint(format!("Set it on {home}.")));
    }
    Ok(found)
}

fn refused(name: &str, refusal: Refusal, level: Level) -> Error {
    let error = Error::new(State::OPTION_NAME, format!("option \"{name}\" cannot be set: {refusal}"));
    match refusal {
        Refusal::Unsafe if name == "#auto.offset.reset" => error.hint(
            "Drop it. A new table starts at the earliest offset; to skip the backlog, set k_initial_offset 'latest'.",
        ),
        Refusal::Unknown => error.hint(suggestion(name, level)),
        Refusal::Unsafe | Refusal::LoadsCode => error.hint("Drop it."),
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
