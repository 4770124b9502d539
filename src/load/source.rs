//! The source of a load: a consuming foreign table, or a view over one.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use kadb_load::{Mode, Part, Request, SourceColumn};

use super::columns::{self, in_catalogs};
use crate::error::{Error, Result, State};
use crate::host::catalog::{self, ColumnId, Relation};
use crate::host::spi::{Sql, number, oid_literal};
use crate::host::{Oid, boundary};
use crate::options::{self, values::Meta};
use crate::table::Table;

pub struct Source {
    pub relation: Relation,
    /// The one that is consumed. It is `relation`, or lies beneath it.
    pub table: Table,
    pub described: kadb_load::Source,
    /// Differs between users, and between types that have had the same name.
    pub family: u64,
    /// The parts of the table's columns that no view so much as looks at.
    ignored: Vec<Part>,
}

/// What a view reads, through other views too. A column is numbered from 1, and 0 is a whole relation.
fn used_by(sql: &Sql, view: Oid) -> Result<BTreeSet<(Oid, usize)>> {
    let (mut used, mut seen, mut pending) = (BTreeSet::new(), BTreeSet::from([view]), vec![view]);
    while let Some(view) = pending.pop() {
        let query = format!(
            "SELECT refobjid, greatest(refobjsubid, 0) FROM pg_depend
             WHERE classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass
               AND objid = (SELECT oid FROM pg_rewrite WHERE ev_class = {} AND rulename = '_RETURN')",
            oid_literal(view)
        );
        for row in sql.query(&query, &[])? {
            let Some((relation, column)) = number(&row[0]).zip(number(&row[1])) else { continue };
            used.insert((relation, column));
            if seen.insert(relation) && catalog::describe(relation).is_some_and(|found| found.kind == b'v') {
                pending.push(relation);
            }
        }
    }
    Ok(used)
}

fn the_consuming_table(source: &Relation, candidates: BTreeSet<Oid>) -> Result<Table> {
    let (user, mut tables) = (catalog::current_user(), Vec::new());
    for oid in candidates {
        if catalog::foreign_table(oid, user).is_some_and(|found| found.server.is_ours) {
            tables.extend(Some(Table::open(oid, user)?).filter(Table::has_offsets));
        }
    }
    let text = match (tables.pop(), tables.is_empty()) {
        (Some(table), true) => return Ok(table),
        (Some(_), false) => format!("the source {} consumes more than one foreign table", source.name),
        (None, _) => {
            format!("the source {} is no consuming foreign table of kadb_fdw, nor a view over one", source.name)
        }
    };
    Err(Error::new(State::WRONG_OBJECT, text)
        .hint("A load takes its batch from exactly one foreign table that does not have k_consume 'false'."))
}

fn part_of(attribute: &catalog::Attribute) -> Result<Part> {
    Ok(match options::of_column(&attribute.options)?.meta {
        None => Part::Data,
        Some(Meta::Offset) => Part::Offset,
        Some(Meta::Op) => Part::Op,
        Some(Meta::Unchanged) => Part::Unchanged,
        Some(_) => Part::OtherMetadata,
    })
}

/// The column of `table` that views pass on as they get it.
fn origin_in(table: Oid, mut column: ColumnId) -> Option<usize> {
    /// Views can be made to select from each other in a circle.
    const DEEPEST: usize = 1000;
    for _ in 0..DEEPEST {
        if column.relation == table {
            return Some(column.index);
        }
        column = catalog::origin(column)?;
    }
    None
}

impl Source {
    pub fn open(oid: Oid) -> Result<Self> {
        let relation = catalog::describe(oid)
            .ok_or_else(|| Error::new(State::UNDEFINED_TABLE, format!("the source with OID {oid} does not exist")))?;
        let (columns, used) = in_catalogs(|sql| {
            let used = if relation.kind == b'v' { used_by(sql, oid)? } else { BTreeSet::from([(oid, 0)]) };
            Ok((columns::of_relation(sql, oid)?, used))
        })?;
        let table = the_consuming_table(&relation, used.iter().map(|(relation, _)| *relation).collect())?;
        let attributes = catalog::attributes(table.oid).live;
        let (mut family, mut described) = (DefaultHasher::new(), Vec::new());
        catalog::current_user().hash(&mut family);
        for columns::Column { index, name, type_oid, full_type, base_type, .. } in columns {
            type_oid.hash(&mut family);
            let index = origin_in(table.oid, ColumnId { relation: oid, index });
            let origin = attributes.iter().find(|attribute| Some(attribute.index) == index);
            let original_name = origin.map_or(&name, |origin| &origin.name).clone();
            let part = origin.map_or(Ok(Part::Data), part_of)?;
            described.push(SourceColumn { name, full_type, base_type, part, original_name });
        }
        let is_ignored = |it: &&catalog::Attribute| oid != table.oid && !used.contains(&(table.oid, it.index + 1));
        Ok(Self {
            ignored: attributes.iter().filter(is_ignored).map(part_of).collect::<Result<_>>()?,
            described: kadb_load::Source { name: relation.name.clone(), columns: described },
            family: family.finish(),
            relation,
            table,
        })
    }

    /// A view that leaves out the columns of a change event would have a merge misread the events.
    pub fn check_view(&self, request: &Request) -> Result<()> {
        let lacks = |part| {
            request.mode != Mode::Append && self.ignored.contains(&part) && self.described.playing(part).is_none()
        };
        let name = &self.relation.name;
        if lacks(Part::Op) && request.delete_when.is_none() {
            let text =
                format!("the view {name} leaves out the k_meta 'op' column, so deletes would be written as rows");
            return Err(
                Error::new(State::INVALID_VALUE, text).hint("Add that column to the view. The target needs none.")
            );
        }
        if lacks(Part::Unchanged) {
            let text = format!("the view {name} leaves out the k_meta 'unchanged' column, so such values become NULL");
            boundary::warn(
                Error::new(State::WARNING, text).hint("Add that column to the view. The target needs none."),
            );
        }
        Ok(())
    }
}
