//! A table's rows in the extension's own tables, and the SQL that reads and writes them.

use std::collections::BTreeMap;

use kadb_kafka::Lineage;

use super::arrays::{self, joined};
use super::change::TopicIdentity;
use super::origin::Origin;
use crate::error::{Error, Result, State};
use crate::host::spi::{self, Sql, number, oid_literal};
use crate::host::{Oid, catalog};
use crate::table::{Offsets, Table};

#[derive(Clone, PartialEq)]
pub struct RestoredOffset {
    pub partition: i32,
    pub offset: i64,
    pub topic: Option<TopicIdentity>,
}

#[derive(Clone, PartialEq)]
pub struct RestoredLineage {
    pub partition: i32,
    pub offset: i64,
    /// `None` if it cannot be read.
    pub lineage: Option<Lineage>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Rows {
    table: Oid,
    /// Schema and name, under which the rows of a dump wait.
    name: [String; 2],
    /// False until `ALTER EXTENSION … UPDATE` has made room for them, and for pipelines.
    pub keeps_lineages: bool,
    pub offsets: Offsets,
    pub origin: Option<Origin>,
    pub restored_offsets: Vec<RestoredOffset>,
    pub restored_lineages: Vec<RestoredLineage>,
    /// The name of the one whose source the table is.
    pub pipeline: Option<String>,
}

/// One table's rows as the server gave them.
pub type Texts = spi::Rows;

pub fn moved_meanwhile() -> Error {
    Error::new(State::SERIALIZATION, "the table's offsets were changed by another statement in the meantime")
        .hint("Nothing was consumed. Run the transaction again.")
}

impl Rows {
    pub fn read(table: &Table, query: impl Fn(&str, &[&str]) -> Result<spi::Rows>) -> Result<Self> {
        let mut rows = Self {
            table: table.oid,
            name: [table.schema.clone(), table.name.clone()],
            keeps_lineages: catalog::owner_of_own_table(c"restored_epochs").is_some(),
            ..Self::default()
        };
        let mut found = query(&rows.select(), &[&table.schema, &table.name])?;
        found.sort();
        for row in found {
            rows.add(&row);
        }
        Ok(rows)
    }

    /// What `of_texts` needs for each table that has rows, which is all but the epochs.
    pub fn texts_of_all(sql: &Sql) -> Result<BTreeMap<Oid, Texts>> {
        let select =
            "SELECT 'offset', prt, off, NULL::text, NULL::text, NULL::bigint[], NULL, NULL, ftoid FROM kadb.offsets
             UNION ALL SELECT 'origin', NULL, NULL, topic, topic_id, offsets, NULL, NULL, ftoid FROM kadb.origins
             UNION ALL SELECT 'restored offset', prt, off, topic, topic_id, NULL, NULL, NULL, ftoid
             FROM kadb.restored_offsets JOIN kadb.tables USING (schema_name, table_name)";
        let mut all: BTreeMap<Oid, Texts> = BTreeMap::new();
        for mut row in sql.query(select, &[])? {
            if let Some(table) = row.pop().as_ref().and_then(number) {
                all.entry(table).or_default().push(row);
            }
        }
        Ok(all)
    }

    /// Such rows can only be looked at.
    pub fn of_texts(texts: &Texts) -> Self {
        let mut rows = Self::default();
        for row in texts {
            rows.add(row);
        }
        rows
    }

    fn select(&self) -> String {
        let (oid, named) = (oid_literal(self.table), "schema_name = $1 AND table_name = $2");
        let epochs = if self.keeps_lineages { "epochs" } else { "NULL" };
        let mut select = format!(
            "SELECT 'offset', prt, off, NULL::text, NULL::text, NULL::bigint[], NULL::bigint[], NULL::text[]
             FROM kadb.offsets WHERE ftoid = {oid}
             UNION ALL SELECT 'origin', NULL, NULL, topic, topic_id, offsets, turns, {epochs}
             FROM kadb.origins WHERE ftoid = {oid}
             UNION ALL SELECT 'restored offset', prt, off, topic, topic_id, NULL, NULL, NULL
             FROM kadb.restored_offsets WHERE {named}"
        );
        if self.keeps_lineages {
            select += &format!(
                " UNION ALL SELECT 'restored epochs', prt, off, epochs, NULL, NULL, NULL, NULL
                  FROM kadb.restored_epochs WHERE {named}
                  UNION ALL SELECT 'pipeline', NULL, NULL, name, NULL, NULL, NULL, NULL
                  FROM kadb.pipeline_definitions WHERE foreign_table = {oid}"
            );
        }
        select
    }

    fn add(&mut self, row: &[Option<String>]) {
        let [Some(kind), partition, offset, text, topic_id, offsets, turns, epochs] = row else { return };
        let topic = text.clone().map(|name| TopicIdentity { name, id: topic_id.clone() });
        match (kind.as_str(), number(partition), number(offset)) {
            ("origin", ..) => {
                let (offsets, turns, lineages) = (arrays::parse(offsets), arrays::parse(turns), arrays::parse(epochs));
                self.origin = topic.map(|topic| Origin { topic, offsets, turns, lineages });
            }
            ("pipeline", ..) => self.pipeline.clone_from(text),
            ("offset", Some(partition), Some(offset)) => {
                self.offsets.insert(partition, offset);
            }
            ("restored offset", Some(partition), Some(offset)) => {
                self.restored_offsets.push(RestoredOffset { partition, offset, topic });
            }
            ("restored epochs", Some(partition), Some(offset)) => {
                let lineage = text.as_deref().and_then(|text| text.parse().ok());
                self.restored_lineages.push(RestoredLineage { partition, offset, lineage });
            }
            _ => {}
        }
    }

    pub fn has_restored(&self) -> bool {
        !self.restored_offsets.is_empty() || !self.restored_lineages.is_empty()
    }

    /// Replaces these rows.
    pub fn write(&self, sql: &Sql, offsets: &Offsets, origin: Option<&Origin>) -> Result<()> {
        self.write_offsets(sql, offsets)?;
        let [schema, name] = &self.name;
        let waiting = [("offsets", self.restored_offsets.len()), ("epochs", self.restored_lineages.len())];
        for (kind, _) in waiting.into_iter().filter(|(_, count)| *count > 0) {
            let delete = format!("DELETE FROM kadb.restored_{kind} WHERE schema_name = $1 AND table_name = $2");
            sql.execute(&delete, &[schema, name])?;
        }
        origin.map_or(Ok(()), |origin| self.write_origin(sql, origin))
    }

    fn write_offsets(&self, sql: &Sql, offsets: &Offsets) -> Result<()> {
        let oid = oid_literal(self.table);
        let (mut old, mut new, mut added) = (Offsets::new(), Offsets::new(), Vec::new());
        for (partition, offset) in offsets {
            match self.offsets.get(partition) {
                Some(before) if before != offset => {
                    old.insert(*partition, *before);
                    new.insert(*partition, *offset);
                }
                Some(_) => {}
                None => added.push(format!("({oid},{partition},{offset})")),
            }
        }
        // The UPDATE comes first even with nothing to update. Without its deadlock detector
        // Greenplum locks the whole table for it, and two transactions that had both inserted
        // before would wait for each other.
        let update = format!(
            "UPDATE kadb.offsets SET off = ({}::bigint[])[prt] WHERE ftoid = {oid} AND off = ({}::bigint[])[prt]",
            arrays::literal(&new),
            arrays::literal(&old)
        );
        if sql.execute(&update, &[])? != new.len() as u64 {
            return Err(moved_meanwhile());
        }
        if !added.is_empty() {
            sql.execute(&format!("INSERT INTO kadb.offsets VALUES {}", added.join(",")), &[])?;
        }
        let deleted = joined(self.offsets.keys().filter(|partition| !offsets.contains_key(partition)));
        if !deleted.is_empty() {
            sql.execute(&format!("DELETE FROM kadb.offsets WHERE ftoid = {oid} AND prt IN ({deleted})"), &[])?;
        }
        Ok(())
    }

    fn write_origin(&self, sql: &Sql, origin: &Origin) -> Result<()> {
        let oid = oid_literal(self.table);
        let mut columns = String::from("topic, topic_id, offsets, turns");
        let mut values =
            format!("$1, nullif($2, ''), {}, {}", arrays::literal(&origin.offsets), arrays::literal(&origin.turns));
        if self.keeps_lineages {
            columns += ", epochs";
            values = format!("{values}, {}", arrays::literal(&origin.lineages));
        }
        let statement = match self.origin {
            Some(_) => format!("UPDATE kadb.origins SET ({columns}) = ({values}) WHERE ftoid = {oid}"),
            None => format!("INSERT INTO kadb.origins (ftoid, {columns}) VALUES ({oid}, {values})"),
        };
        sql.execute(&statement, &[&origin.topic.name, origin.topic.id.as_deref().unwrap_or_default()]).map(drop)
    }
}
