//! The rows of `kadb.pipeline_definitions`.

use super::definition::{Id, Owner, Pipeline};
use crate::error::{Error, Result, State};
use crate::host::spi::{Sql, number, oid_literal};
use crate::host::{Oid, catalog, encoding};
use crate::own_tables;

/// False without the extension, and before `ALTER EXTENSION … UPDATE`.
pub fn exists() -> bool {
    catalog::owner_of_own_table(c"pipeline_definitions").is_some()
}

pub fn all() -> Result<Vec<Pipeline>> {
    read("true", &[])
}

pub fn started() -> Result<Vec<Pipeline>> {
    read("is_started", &[])
}

pub fn by_id(id: Id) -> Result<Option<Pipeline>> {
    Ok(read(&format!("id = {id}"), &[])?.pop())
}

pub fn by_name(name: &str) -> Result<Option<Pipeline>> {
    Ok(read("name = $1", &[name])?.pop())
}

pub fn by_foreign_table(table: Oid) -> Result<Option<Pipeline>> {
    Ok(read(&format!("foreign_table = {}", oid_literal(table)), &[])?.pop())
}

pub fn role(oid: Oid) -> Result<Option<Owner>> {
    own_tables::run(|sql| owner(sql, Some(oid), ""))
}

/// A row from a dump has only its owner's name.
fn owner(sql: &Sql, oid: Option<Oid>, name: &str) -> Result<Option<Owner>> {
    let condition = oid.map_or("rolname = $1::name".into(), |oid| format!("oid = {}", oid_literal(oid)));
    let rows = sql.query(&format!("SELECT oid, rolname, rolcanlogin FROM pg_authid WHERE {condition}"), &[name])?;
    Ok(rows.first().and_then(|row| {
        let (name, can_log_in) = (row[1].clone()?, row[2].as_deref() == Some("t"));
        Some(Owner { oid: number(&row[0])?, name_in_database: encoding::server_bytes(&name), name, can_log_in })
    }))
}

fn read(condition: &str, parameters: &[&str]) -> Result<Vec<Pipeline>> {
    let select = format!(
        "SELECT id, name, revision, is_started, owner, owner_name, source::oid, foreign_table::oid, target::oid, arguments
         FROM kadb.pipeline_definitions WHERE {condition}"
    );
    let existing = |relation: &Option<String>| number(relation).filter(|oid| catalog::exists(*oid));
    own_tables::run(|sql| {
        let mut pipelines: Vec<Pipeline> = Vec::new();
        for row in sql.query_latest(&select, parameters)? {
            let [id, Some(name), revision, is_started, oid, owner_name, source, table, target, Some(arguments)] =
                &row[..]
            else {
                continue;
            };
            let oid = number(oid);
            let known = pipelines.iter().filter_map(|other| other.owner.as_ref()).find(|known| Some(known.oid) == oid);
            pipelines.push(Pipeline {
                id: number(id).unwrap_or_default(),
                name: name.clone(),
                revision: number(revision).unwrap_or_default(),
                is_started: is_started.as_deref() == Some("t"),
                owner: match known {
                    Some(known) => Some(known.clone()),
                    None => owner(sql, oid, owner_name.as_deref().unwrap_or_default())?,
                },
                source: existing(source),
                foreign_table: existing(table),
                target: existing(target),
                arguments: serde_json::from_str(arguments).map_err(|error| {
                    Error::new(State::CORRUPT, format!("the definition of pipeline \"{name}\" is damaged: {error}"))
                })?,
            });
        }
        Ok(pipelines)
    })
}

/// Adds it, or replaces the one with its id.
pub fn write(pipeline: &Pipeline) -> Result<()> {
    let Pipeline { id, name, revision, is_started, .. } = pipeline;
    let [owner, source, table, target] =
        [pipeline.owner.as_ref().map(|owner| owner.oid), pipeline.source, pipeline.foreign_table, pipeline.target]
            .map(|oid| oid.map_or("NULL".into(), oid_literal));
    let arguments = serde_json::to_string(&pipeline.arguments).map_err(std::io::Error::from)?;
    let columns = "name, arguments, revision, is_started, owner, owner_name, source, foreign_table, target";
    let values = format!("$1, $2, {revision}, {is_started}, {owner}, NULL, {source}, {table}, {target}");
    own_tables::run(|sql| {
        let update = format!("UPDATE kadb.pipeline_definitions SET ({columns}) = ({values}) WHERE id = {id}");
        if sql.execute(&update, &[name, &arguments])? == 0 {
            sql.execute(
                &format!("INSERT INTO kadb.pipeline_definitions (id, {columns}) VALUES ({id}, {values})"),
                &[name, &arguments],
            )?;
        }
        Ok(())
    })
}

/// Gives a row from a dump its owner's OID, by which that owner sees its history.
pub fn pin_owner(pipeline: &Pipeline) -> Result<()> {
    let unpinned = format!("SELECT 1 FROM kadb.pipeline_definitions WHERE id = {} AND owner IS NULL", pipeline.id);
    let is_from_dump = !own_tables::run(|sql| sql.query(&unpinned, &[]))?.is_empty();
    if is_from_dump { write(pipeline) } else { Ok(()) }
}

/// Forgets the OIDs of the relations that are gone, which the server may one day give to others.
pub fn forget_dropped(pipeline: &Pipeline) -> Result<()> {
    let parts = [("source", pipeline.source), ("foreign_table", pipeline.foreign_table), ("target", pipeline.target)];
    for (column, _) in parts.into_iter().filter(|(_, oid)| oid.is_none()) {
        let update = format!(
            "UPDATE kadb.pipeline_definitions SET {column} = NULL WHERE id = {} AND revision = {} AND {column} IS NOT NULL",
            pipeline.id, pipeline.revision
        );
        own_tables::run(|sql| sql.execute(&update, &[]))?;
    }
    Ok(())
}

pub fn delete(id: Id) -> Result<()> {
    own_tables::run(|sql| sql.execute(&format!("DELETE FROM kadb.pipeline_definitions WHERE id = {id}"), &[])).map(drop)
}
