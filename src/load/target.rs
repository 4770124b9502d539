//! The target of a load.

use kadb_load::{Complication, Index, IndexKind, Mode, Server, Target, TargetColumn};

use super::columns::{self, Column, in_catalogs, is_true};
use crate::error::{Error, Result, State};
use crate::host::spi::{Sql, oid_literal};
use crate::host::{self, Oid, catalog};

pub fn server() -> Server {
    match host::VERSION {
        _ if !host::IS_GREENPLUM => Server::Postgres,
        ..120_000 => Server::Greenplum6,
        _ => Server::Greenplum,
    }
}

fn indexes(sql: &Sql, target: Oid, columns: &[Column]) -> Result<Vec<Index>> {
    let key_columns = if host::VERSION >= 110_000 { "indnkeyatts" } else { "indnatts" };
    let query = format!(
        "SELECT indkey, {key_columns}, indisprimary, indisunique AND indpred IS NULL AND indisvalid,
                indisexclusion OR indisunique
         FROM pg_index WHERE indrelid = {}",
        oid_literal(target)
    );
    let name = |number: &str| {
        let column = columns.iter().find(|column| number.parse() == Ok(column.index + 1));
        column.map(|column| column.name.clone()).unwrap_or_default()
    };
    let mut indexes = Vec::new();
    for row in sql.query(&query, &[])? {
        let [Some(numbers), Some(count), is_primary, is_unique, is_excluding] = &row[..] else { continue };
        let kinds =
            [(is_primary, IndexKind::Primary), (is_unique, IndexKind::Unique), (is_excluding, IndexKind::Excluding)];
        indexes.push(Index {
            columns: numbers.split(' ').take(count.parse().unwrap_or(1)).map(name).collect(),
            kind: kinds.into_iter().find(|(flag, _)| is_true(flag)).map_or(IndexKind::Plain, |(_, kind)| kind),
        });
    }
    Ok(indexes)
}

fn refers_to_itself(sql: &Sql, target: Oid) -> Result<bool> {
    let query =
        format!("SELECT 1 FROM pg_constraint WHERE conrelid = {} AND confrelid = conrelid", oid_literal(target));
    Ok(!sql.query(&query, &[])?.is_empty())
}

pub fn describe(oid: Oid, mode: Mode) -> Result<Target> {
    let relation = catalog::describe(oid)
        .ok_or_else(|| Error::new(State::UNDEFINED_TABLE, format!("the target with OID {oid} does not exist")))?;
    in_catalogs(|sql| {
        let columns = columns::of_relation(sql, oid)?;
        let described = |Column { name, full_type, base_type, is_generated, is_identity, .. }| TargetColumn {
            name,
            full_type,
            base_type,
            is_generated,
            is_identity,
        };
        let mut complications = Vec::new();
        if relation.has_children && relation.kind != b'p' {
            complications.push(Complication::Heirs);
        }
        if relation.has_rules {
            complications.push(Complication::Rules);
        }
        if mode != Mode::Append && refers_to_itself(sql, oid)? {
            complications.push(Complication::ForeignKeyToItself);
        }
        Ok(Target {
            name: relation.name,
            indexes: indexes(sql, oid, &columns)?,
            columns: columns.into_iter().map(described).collect(),
            complications,
        })
    })
}
