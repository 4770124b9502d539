//! The columns of a table or a view, with their types as SQL.

use crate::error::Result;
use crate::host::spi::{Sql, number, oid_literal};
use crate::host::{self, Oid, catalog};

pub struct Column {
    /// As in `catalog::Attribute`.
    pub index: usize,
    pub name: String,
    pub type_oid: Oid,
    /// Without domains, but with its modifier and collation.
    pub full_type: String,
    pub base_type: String,
    pub is_generated: bool,
    pub is_identity: bool,
}

/// Runs queries on the catalogs. Names that are not in `pg_catalog` come out qualified.
pub fn in_catalogs<T>(work: impl FnOnce(&Sql) -> Result<T>) -> Result<T> {
    Sql::run_as(catalog::current_user(), work)
}

pub fn is_true(value: &Option<String>) -> bool {
    value.as_deref() == Some("t")
}

pub fn of_relation(sql: &Sql, relation: Oid) -> Result<Vec<Column>> {
    let flags = if host::VERSION >= 120_000 { "attgenerated <> '', attidentity = 'a'" } else { "false, false" };
    let query = format!(
        "SELECT attnum - 1, attname, atttypid, atttypmod, {flags},
                (SELECT ' COLLATE ' || quote_ident(nspname) || '.' || quote_ident(collname)
                 FROM pg_collation AS c JOIN pg_namespace AS n ON n.oid = collnamespace
                 WHERE c.oid = attcollation AND collname <> 'default')
         FROM pg_attribute WHERE attrelid = {} AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
        oid_literal(relation)
    );
    let mut columns = Vec::new();
    for row in sql.query(&query, &[])? {
        let [index, Some(name), type_oid, typmod, is_generated, is_identity, collation] = &row[..] else { continue };
        let type_oid = number(type_oid).unwrap_or_default();
        let [modified_type, base_type] = catalog::base_type_names(type_oid, number(typmod).unwrap_or(-1));
        columns.push(Column {
            index: number(index).unwrap_or_default(),
            name: name.clone(),
            type_oid,
            full_type: modified_type + collation.as_deref().unwrap_or_default(),
            base_type,
            is_generated: is_true(is_generated),
            is_identity: is_true(is_identity),
        });
    }
    Ok(columns)
}
