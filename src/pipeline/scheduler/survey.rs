//! What the scheduler reads from the database, once a second and when it is woken. It writes nothing.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::host::Oid;
use crate::host::spi::{Sql, number, oid_literal};
use crate::own_tables;
use crate::pipeline::definition::Pipeline;
use crate::pipeline::store;
use crate::table::Offsets;

pub struct Found {
    pub pipeline: Pipeline,
    /// A DBA may have moved them.
    pub offsets: Offsets,
    /// Differs when something has changed in the catalogs that may keep it from loading, or let it load again.
    pub stamp: String,
}

/// A change gives a catalog's row another `xmin`.
const STAMP_OF_ALL: &str = "
    SELECT count(*) || ' ' || sum(xmin::text::bigint) FROM (
        SELECT xmin FROM pg_foreign_server UNION ALL SELECT xmin FROM pg_user_mapping
        UNION ALL SELECT xmin FROM pg_foreign_data_wrapper UNION ALL SELECT xmin FROM pg_auth_members
        UNION ALL SELECT xmin FROM pg_namespace WHERE nspname !~ '^pg_(toast_)?temp_'
    ) AS catalogs (xmin)";

fn array(oids: impl Iterator<Item = Oid>) -> String {
    format!("'{{{}}}'::oid[]", oids.map(|oid| oid.to_string()).collect::<Vec<_>>().join(","))
}

fn objects(pipeline: &Pipeline) -> impl Iterator<Item = Oid> {
    let owner = pipeline.owner.as_ref().map(|owner| owner.oid);
    [owner, pipeline.source, pipeline.foreign_table, pipeline.target].into_iter().flatten()
}

fn stamps(sql: &Sql, pipelines: &[Pipeline]) -> Result<BTreeMap<Oid, String>> {
    let oids = array(pipelines.iter().flat_map(objects));
    let query = format!(
        "SELECT oid, xmin FROM pg_class WHERE oid = ANY ({oids})
         UNION ALL SELECT oid, xmin FROM pg_authid WHERE oid = ANY ({oids})
         UNION ALL SELECT ftrelid, xmin FROM pg_foreign_table WHERE ftrelid = ANY ({oids})"
    );
    let mut rows = sql.query(&query, &[])?;
    rows.sort();
    let mut stamps: BTreeMap<Oid, String> = BTreeMap::new();
    for (oid, xmin) in rows.iter().filter_map(|row| number(&row[0]).zip(row[1].as_ref())) {
        stamps.entry(oid).or_default().push_str(xmin);
    }
    Ok(stamps)
}

fn offsets(sql: &Sql, pipelines: &[Pipeline]) -> Result<BTreeMap<Oid, Offsets>> {
    let tables: Vec<_> = pipelines.iter().filter_map(|pipeline| pipeline.foreign_table).map(oid_literal).collect();
    let query = format!("SELECT ftoid, prt, off FROM kadb.offsets WHERE ftoid IN (0, {})", tables.join(", "));
    let mut all: BTreeMap<Oid, Offsets> = BTreeMap::new();
    for row in if tables.is_empty() { Vec::new() } else { sql.query(&query, &[])? } {
        if let (Some(table), Some(partition), Some(offset)) = (number(&row[0]), number(&row[1]), number(&row[2])) {
            all.entry(table).or_default().insert(partition, offset);
        }
    }
    Ok(all)
}

/// The pipelines that are started.
pub fn take() -> Result<Vec<Found>> {
    let pipelines = if store::exists() { store::started()? } else { Vec::new() };
    if pipelines.is_empty() {
        return Ok(Vec::new());
    }
    own_tables::run(|sql| {
        let (stamps, mut offsets) = (stamps(sql, &pipelines)?, offsets(sql, &pipelines)?);
        let of_all = sql.query(STAMP_OF_ALL, &[])?.into_iter().flatten().flatten().collect::<String>();
        let found = |pipeline: Pipeline| Found {
            offsets: pipeline.foreign_table.and_then(|table| offsets.remove(&table)).unwrap_or_default(),
            stamp: objects(&pipeline)
                .filter_map(|oid| stamps.get(&oid))
                .fold(of_all.clone(), |all, own| all + " " + own),
            pipeline,
        };
        Ok(pipelines.into_iter().map(found).collect())
    })
}
