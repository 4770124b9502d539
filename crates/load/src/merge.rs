//! The statements of a merge or an update, in the order in which they run.
//!
//! The batch is copied to `staged`. From there its changes go to `changes`, each with its round.
//! Each round then deletes, updates and inserts.

use std::ops::RangeInclusive;

use crate::changes::{Rows, Thinning};
use crate::condition::Fragment;
use crate::layout::Layout;
use crate::matching::Matching;
use crate::mistake::{Mistake, Result};
use crate::request::{Mode, Request};
use crate::scratch::Scratch;
use crate::tables::{Complication, Index, IndexKind, Server, Source, Target};
use crate::text::{identifier, list};
use crate::updated::Updated;

/// PostgreSQL takes a table without statistics to have about this many rows at least.
const FEW_ROWS: u64 = 5000;
/// The rows that an UPDATE returns stay in memory, at about 50 bytes each.
const MOST_RETURNED_ROWS: u64 = 500_000;

#[derive(Clone, Copy, Debug)]
pub struct Round {
    pub number: u64,
    /// How many of its changes delete a row, and how many write one, at most.
    pub deletes: u64,
    pub writes: u64,
}

pub struct Merge {
    source: String,
    target: Target,
    key: Vec<String>,
    server: Server,
    mode: Mode,
    layout: Layout,
    matching: Matching,
    pub staged: Scratch,
    pub changes: Scratch,
    /// Updated rows, where an update has to be a delete and an insert.
    pub moved: Option<Scratch>,
}

fn count(condition: &str) -> String {
    format!("pg_catalog.count(CASE WHEN {condition} THEN 1 END)")
}

pub(crate) fn overriding(matching: &Matching) -> &'static str {
    if matching.pairs.iter().any(|pair| pair.target.is_identity) { " OVERRIDING SYSTEM VALUE" } else { "" }
}

impl Merge {
    pub(crate) fn new(source: &Source, target: Target, request: &Request, server: Server, family: u64) -> Result<Self> {
        let matching = Matching::new(source, &target, request)?;
        let key = matching.key(&target, request)?;
        let layout = Layout::new(source, &matching, &key, &matching.updated(&key, request)?);
        if layout.offset.is_none() && matching.order_by.is_none() {
            return Err(Mistake::argument(
                format!("nothing says in which order the rows of {} are to be applied", source.name),
                "Give the source a bigint column with the option k_meta 'offset', or pass order_by.",
            ));
        }
        let scratch = |purpose, columns: Vec<String>| Scratch::new(purpose, &columns, server, family);
        let whole_row =
            target.columns.iter().map(|column| format!("{} {}", identifier(&column.name), column.base_type));
        Ok(Self {
            source: source.name.clone(),
            staged: scratch("staged", layout.declarations(&["kadb_arrival bigint", "kadb_place bigint"])),
            changes: scratch(
                "changes",
                layout.declarations(&[
                    "kadb_round bigint",
                    "kadb_deletes boolean",
                    "kadb_writes boolean",
                    "kadb_row bigint",
                ]),
            ),
            moved: (server == Server::Greenplum6 && target.has(Complication::Heirs))
                .then(|| scratch("moved", whole_row.collect())),
            target,
            key,
            server,
            mode: request.mode,
            layout,
            matching,
        })
    }

    /// Whether at most one row of the target has each key.
    pub fn is_key_unique(&self) -> bool {
        let is_within_key = |index: &Index| index.columns.iter().all(|name| self.key.contains(name));
        !self.target.has(Complication::Heirs)
            && self.target.indexes.iter().any(|index| index.is_unique() && is_within_key(index))
    }

    pub fn is_key_indexed(&self) -> bool {
        self.target.indexes.iter().any(|index| {
            self.key.iter().all(|name| index.columns.contains(name)) && self.key.contains(&index.columns[0])
        })
    }

    /// Whether a constraint may accept the changes of different keys only in their own order.
    pub fn ties_rows_together(&self) -> bool {
        let spans_keys = |index: &Index| !self.key.iter().all(|name| index.columns.contains(name));
        self.target.has(Complication::ForeignKeyToItself)
            || self
                .target
                .indexes
                .iter()
                .any(|index| index.kind == IndexKind::Excluding || (index.is_unique() && spans_keys(index)))
    }

    /// Whether it can tell the two events of a changed key, and applies them in the order of the log.
    pub fn follows_key_changes(&self) -> bool {
        let Layout { offset, op, unchanged, .. } = &self.layout;
        self.mode == Mode::Merge
            && self.matching.order_by.is_none()
            && [offset, op, unchanged].iter().all(|it| it.is_some())
    }

    pub fn may_delete(&self) -> bool {
        self.layout.op.is_some() || self.matching.delete_when.is_some()
    }

    /// The rows of one message have one offset, so their arrival decides among them.
    fn order(&self) -> String {
        let order_by = self.matching.order_by.as_ref().map(|order_by| order_by.sql.as_str());
        list([order_by, self.layout.offset.as_deref(), Some("source.kadb_arrival")].into_iter().flatten(), ", ")
    }

    pub fn stage(&self) -> String {
        format!(
            "INSERT INTO {} ({}, kadb_arrival) SELECT {}, kadb.next_number() FROM {}",
            self.staged.qualified(),
            self.layout.names(),
            list(self.layout.kept.iter().map(|column| &column.filled_from), ", "),
            self.source
        )
    }

    /// Counts the rows with a NULL in their key, the truncates, those that lack values, and the inserts among those.
    pub fn survey(&self) -> String {
        let layout = &self.layout;
        let has_null = list(layout.key_columns().map(|column| format!("source.{} IS NULL", column.value)), " OR ");
        let (is_truncate, lacks_values) = (layout.op_is("truncate"), layout.lacks_values());
        format!(
            "SELECT {}, {}, {}, {} FROM {} AS source",
            count(&format!("({has_null}) AND ({is_truncate}) IS NOT TRUE")),
            count(&is_truncate),
            count(&lacks_values),
            count(&format!("{lacks_values} AND {}", layout.op_is("insert"))),
            self.staged.qualified()
        )
    }

    /// Drops the last truncate from the batch, with all that came before it in the log.
    pub fn drop_truncated(&self) -> String {
        let (staged, position) =
            (self.staged.qualified(), self.layout.offset.as_deref().unwrap_or("source.kadb_arrival"));
        format!(
            "DELETE FROM {staged} AS source WHERE {position} <= \
             (SELECT pg_catalog.max({position}) FROM {staged} AS source WHERE {})",
            self.layout.op_is("truncate")
        )
    }

    /// Unlike TRUNCATE, it leaves the target's readers alone.
    pub fn empty_target(&self) -> String {
        format!("DELETE FROM {}", self.target.name)
    }

    /// Adds a copy of each staged row with its place in the order, from 1, so that a part can be applied.
    pub fn number(&self) -> String {
        let (staged, names) = (self.staged.qualified(), self.layout.names());
        format!(
            "INSERT INTO {staged} SELECT {names}, kadb_arrival, pg_catalog.row_number() OVER (ORDER BY {}) \
             FROM {staged} AS source",
            self.order()
        )
    }

    /// The place and the offset of each row that is followed by an insert that lacks values, in order.
    pub fn rows_before_lacking_inserts(&self) -> String {
        let (staged, layout) = (self.staged.qualified(), &self.layout);
        format!(
            "SELECT kadb_place, {} FROM {staged} AS source WHERE kadb_place + 1 IN \
             (SELECT kadb_place FROM {staged} AS source WHERE {} AND {}) ORDER BY 1",
            layout.offset.as_deref().unwrap_or("NULL"),
            layout.lacks_values(),
            layout.op_is("insert")
        )
    }

    /// The insert that follows the delete at `place` takes the values that it lacks from the row to be deleted.
    pub fn carry_over(&self, place: u64) -> String {
        let (staged, layout) = (self.staged.qualified(), &self.layout);
        let others = layout
            .loaded
            .iter()
            .filter(|column| !column.is_key && Some(&column.value) != layout.unchanged_column.as_ref());
        let mut settings: Vec<_> =
            others.map(|column| format!("{} = {}", column.value, layout.value_or_kept(column))).collect();
        settings.extend(layout.unchanged_column.as_ref().map(|name| format!("{name} = '{{}}'")));
        format!(
            "UPDATE {staged} AS source SET {} FROM {staged} AS deleted JOIN {} AS target ON {} \
             WHERE deleted.kadb_place = {place} AND source.kadb_place = {place} + 1",
            settings.join(", "),
            self.target.name,
            layout.matches("deleted")
        )
    }

    fn of_target<'a>(&self, condition: &'a Option<Fragment>) -> Option<&'a Fragment> {
        condition.as_ref().filter(|condition| condition.may_use_target(&self.target))
    }

    /// `lacks_values` says whether any row of the batch does.
    pub fn thinning(&self, lacks_values: bool) -> Thinning {
        if self.of_target(&self.matching.delete_when).is_some() {
            return Thinning::None;
        }
        let mut kinds: Vec<_> = self.layout.unchanged.iter().filter(|_| lacks_values).cloned().collect();
        let mut ranking = String::from("kadb_number DESC");
        let sets_all = self.layout.loaded.iter().all(|column| column.is_key || column.is_updated);
        match &self.matching.update_when {
            None if sets_all && !lacks_values => return Thinning::Last,
            None => {}
            Some(condition) if !condition.may_use_target(&self.target) => {
                kinds.push(format!("({}) IS TRUE", condition.sql));
            }
            Some(condition) => {
                match condition.as_newer().filter(|newer| !lacks_values && self.stores_as_it_is(newer.column)) {
                    // The highest value wins in the end, whatever the target has.
                    Some(newer) => {
                        let among_equals = if newer.or_equal { "DESC" } else { "ASC" };
                        ranking =
                            format!("source.{} DESC NULLS LAST, kadb_number {among_equals}", identifier(newer.column));
                    }
                    None => return Thinning::None,
                }
            }
        }
        Thinning::Best { kinds, ranking }
    }

    fn stores_as_it_is(&self, name: &str) -> bool {
        self.matching.pairs.iter().zip(&self.layout.loaded).any(|(pair, loaded)| {
            pair.source.name == name && loaded.is_updated && pair.source.full_type == pair.target.full_type
        })
    }

    /// Fills `changes` from the staged rows, or from those of their numbered copies that are in `places`.
    pub fn find_changes(&self, thinning: &Thinning, places: Option<&RangeInclusive<u64>>) -> String {
        let mut from = format!("{} AS source", self.staged.qualified());
        if let Some(places) = places {
            from += &format!(" WHERE kadb_place BETWEEN {} AND {}", places.start(), places.end());
        }
        let own_condition =
            self.matching.delete_when.as_ref().filter(|condition| !condition.may_use_target(&self.target));
        let is_delete =
            format!("(({}) OR ({})) IS TRUE", self.layout.op_is("delete"), own_condition.map_or("false", |it| &it.sql));
        let rows = Rows { layout: &self.layout, from, order: &self.order(), is_delete: &is_delete };
        let query = match &self.layout.offset {
            Some(offset) if *thinning == Thinning::Last && !self.may_delete() && self.matching.order_by.is_none() => {
                rows.last_writes(&format!("{offset} DESC, source.kadb_arrival DESC"))
            }
            _ => rows.changes(thinning),
        };
        let changes = self.changes.qualified();
        if self.numbers_changes() {
            format!("INSERT INTO {changes} SELECT *, pg_catalog.row_number() OVER () FROM ({query}) AS source")
        } else {
            format!("INSERT INTO {changes} {query}")
        }
    }

    /// Whether `kadb_row` is filled. That pays where each change is looked up in an index. A rule may not allow RETURNING.
    fn numbers_changes(&self) -> bool {
        self.server == Server::Postgres
            && self.mode == Mode::Merge
            && self.is_key_unique()
            && !self.target.has(Complication::Rules)
    }

    /// The fields of each `Round`, in order.
    pub fn rounds(&self) -> String {
        let deletes = if self.of_target(&self.matching.delete_when).is_some() { "true" } else { "kadb_deletes" };
        let changes = self.changes.qualified();
        format!("SELECT kadb_round, {}, {} FROM {changes} GROUP BY 1 ORDER BY 1", count(deletes), count("kadb_writes"))
    }

    /// The changes of a round that have a flag set. A temporary table has no statistics, so the
    /// condition's form decides how many rows the planner expects: half for a CASE, and one in 400 without.
    ///
    /// Looking a row up costs PostgreSQL far less than changing it, so an index serves any number of changes best.
    fn flagged(&self, round: Round, flag: &str, rows: u64) -> String {
        let of_round = format!("kadb_round = {}", round.number);
        let condition = match self.server {
            Server::Postgres if rows < FEW_ROWS => format!("CASE WHEN {of_round} THEN {flag} END LIMIT {rows}"),
            Server::Postgres if self.is_key_unique() => format!("{of_round} AND {flag}"),
            _ => format!("CASE WHEN {of_round} THEN {flag} END"),
        };
        format!("(SELECT * FROM {} WHERE {condition}) AS source", self.changes.qualified())
    }

    fn writes(&self, round: Round) -> String {
        self.flagged(round, "kadb_writes", round.writes)
    }

    /// Turns writes into deletes by a condition that needs the target's row, which is NULL where there is none.
    pub fn mark_deletes(&self, round: Round) -> Option<String> {
        let (condition, key) = (self.of_target(&self.matching.delete_when)?, self.layout.key());
        Some(format!(
            "UPDATE {} AS source SET kadb_deletes = true, kadb_writes = false WHERE kadb_round = {} \
             AND ({key}) IN (SELECT {key} FROM {} LEFT JOIN {} AS target ON {} WHERE ({}))",
            self.changes.qualified(),
            round.number,
            self.writes(round),
            self.target.name,
            self.layout.matches("source"),
            condition.sql
        ))
    }

    pub fn delete(&self, round: Round) -> String {
        let deletes = self.flagged(round, "kadb_deletes", round.deletes);
        format!("DELETE FROM {} AS target USING {deletes} WHERE {}", self.target.name, self.layout.matches("source"))
    }

    /// The last statement's count is that of the updated rows. There is none if no column is to be set.
    pub fn update(&self, round: Round) -> Vec<String> {
        let (target, layout, writes) = (&self.target.name, &self.layout, self.writes(round));
        let updated = || layout.loaded.iter().filter(|column| column.is_updated);
        if updated().next().is_none() {
            return Vec::new();
        }
        let update_when = self.matching.update_when.as_ref().map_or("true", |condition| &condition.sql);
        let condition = format!("{} AND ({update_when})", layout.matches("source"));
        let Some(moved) = &self.moved else {
            let settings = updated().map(|column| format!("{} = {}", column.in_target, layout.value_or_kept(column)));
            return vec![format!(
                "UPDATE {target} AS target SET {} FROM {writes} WHERE {condition}",
                list(settings, ", ")
            )];
        };
        let values = self.target.columns.iter().map(|column| identifier(&column.name)).map(|name| {
            let new = updated().find(|column| column.in_target == name);
            new.map_or_else(|| format!("target.{name}"), |column| layout.value_or_kept(column))
        });
        vec![
            moved.clear(),
            format!(
                "INSERT INTO {} SELECT {} FROM {target} AS target, {writes} WHERE {condition}",
                moved.qualified(),
                list(values, ", ")
            ),
            format!("DELETE FROM {target} AS target USING {writes} WHERE {condition}"),
            format!("INSERT INTO {target} SELECT * FROM {}", moved.qualified()),
        ]
    }

    /// In the place of `update`, a statement that returns the numbers for an `Updated`.
    pub fn update_with_numbers(&self, round: Round) -> Option<String> {
        let statement =
            self.update(round).pop().filter(|_| self.numbers_changes() && round.writes <= MOST_RETURNED_ROWS)?;
        Some(format!("{statement} RETURNING source.kadb_row"))
    }

    fn new_rows(&self, round: Round) -> Option<String> {
        let (target, matches) = (&self.target.name, self.layout.matches("source"));
        let rows =
            format!("{} WHERE NOT EXISTS (SELECT 1 FROM {target} AS target WHERE {matches})", self.writes(round));
        (self.mode == Mode::Merge).then_some(rows)
    }

    /// Counts the rows that `insert` would give a NULL for an unchanged value.
    pub fn count_incomplete(&self, round: Round) -> Option<String> {
        Some(format!("SELECT pg_catalog.count(*) FROM {} AND {}", self.new_rows(round)?, self.layout.lacks_values()))
    }

    pub fn insert(&self, round: Round, updated: &Updated) -> Option<String> {
        let mut rows = format!("{} AND {}", self.new_rows(round)?, updated.lacks_source());
        // The sort finds all new rows before any is inserted. PostgreSQL would scan a target that
        // it knows to be empty once for each row, and so pass all that it has inserted so far.
        if self.server == Server::Postgres {
            rows = format!("(SELECT * FROM {rows} OFFSET 0) AS source ORDER BY {}", self.layout.key());
        }
        Some(format!(
            "INSERT INTO {} ({}){} SELECT {} FROM {rows}",
            self.target.name,
            list(self.layout.loaded.iter().map(|column| &column.in_target), ", "),
            overriding(&self.matching),
            list(self.layout.loaded.iter().map(|column| format!("source.{}", column.value)), ", "),
        ))
    }

    /// Statements that, if they can be planned, show that the merge can work.
    pub fn samples(&self) -> Vec<String> {
        let round = Round { number: 1, deletes: 1, writes: 1 };
        let mut samples = vec![self.stage(), self.find_changes(&self.thinning(false), None)];
        samples.extend(self.mark_deletes(round));
        samples.extend(self.may_delete().then(|| self.delete(round)));
        samples.extend(self.update(round));
        samples.extend(self.insert(round, &Updated::default()));
        samples
    }
}
