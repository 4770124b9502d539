//! The table that a pipeline creates when its target does not exist.

use crate::mistake::{Mistake, Result};
use crate::request::{Mode, Request};
use crate::tables::{Part, Server, Source, SourceColumn};
use crate::text::{identifier, list};

/// `name` is quoted.
pub fn create_target(name: &str, source: &Source, request: &Request, server: Server) -> Result<String> {
    let key = request.key.as_deref().unwrap_or_default();
    if let Some(unknown) = key.iter().find(|name| source.column(name).is_none()) {
        return Err(Mistake::unknown_column(
            format!("the key has the column \"{unknown}\", which the source lacks"),
            "Give each column's plain name, without quotes and in its own letter case.",
        ));
    }
    if key.is_empty() && request.mode != Mode::Append {
        return Err(Mistake::argument(
            format!("the target {name} does not exist, and needs a key to be created"),
            "Name the columns, as in key := ARRAY['id'].",
        ));
    }
    let only_steers = |column: &SourceColumn| {
        request.mode != Mode::Append
            && matches!(column.part, Part::Op | Part::Offset | Part::Unchanged)
            && !key.contains(&column.name)
    };
    let kept = source.columns.iter().filter(|column| !only_steers(column));
    let mut parts: Vec<_> = kept.map(|column| format!("{} {}", identifier(&column.name), column.full_type)).collect();
    let key = list(key.iter().map(|name| identifier(name)), ", ");
    if !key.is_empty() {
        parts.push(format!("PRIMARY KEY ({key})"));
    }
    let distribution = match server {
        Server::Postgres => String::new(),
        _ if key.is_empty() => " DISTRIBUTED RANDOMLY".into(),
        _ => format!(" DISTRIBUTED BY ({key})"),
    };
    Ok(format!("CREATE TABLE {name} ({}){distribution}", parts.join(", ")))
}
