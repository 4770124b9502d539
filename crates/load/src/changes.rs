//! From a batch's rows to the changes that a merge applies, in rounds.
//!
//! Round 1 has the first change of each key, round 2 the second, and so on, so one statement can
//! apply a whole round. To have few rounds, changes that cannot affect the outcome are left out.

use crate::layout::Layout;

/// Which of a key's changes are applied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Thinning {
    /// The last, which sets every column. A delete before it is applied too.
    Last,
    /// The last delete, the first change after it, which may insert the row, and the best change of each kind.
    Best {
        /// Expressions by which changes are of different kinds, as they set different columns or none.
        kinds: Vec<String>,
        /// An order that has the best first.
        ranking: String,
    },
    /// All, as a condition looks at the row that the changes before have left.
    None,
}

/// The rows `source` of a batch.
pub(crate) struct Rows<'a> {
    pub layout: &'a Layout,
    /// What follows FROM.
    pub from: String,
    pub order: &'a str,
    pub is_delete: &'a str,
}

impl Rows<'_> {
    /// What `changes` gives for `Thinning::Last` if no row deletes, in a third of the time.
    pub fn last_writes(&self, last_first: &str) -> String {
        let (names, key) = (self.layout.names(), self.layout.key());
        format!("SELECT DISTINCT ON ({key}) {names}, 1, false, true FROM {} ORDER BY {key}, {last_first}", self.from)
    }

    /// A query for the kept columns, the round, whether the change deletes, and whether it then writes.
    pub fn changes(&self, thinning: &Thinning) -> String {
        let (names, key) = (self.layout.names(), self.layout.key());
        let Self { from, order, is_delete, .. } = self;
        // One pass over the rows in their order. `more` are further window functions.
        let ordered = |more: &str| {
            format!(
                "(SELECT {names}, {is_delete} AS kadb_is_delete, {more} FROM {from} \
                 WINDOW in_order AS (PARTITION BY {key} ORDER BY {order} ROWS UNBOUNDED PRECEDING)) AS source"
            )
        };
        let number = "pg_catalog.row_number() OVER in_order AS kadb_number";
        let deletes_so_far =
            format!("pg_catalog.count(CASE WHEN {is_delete} THEN 1 END) OVER in_order AS kadb_deletes");
        let flags = "kadb_is_delete, NOT kadb_is_delete";
        match thinning {
            Thinning::None => format!("SELECT {names}, kadb_number, {flags} FROM {}", ordered(number)),
            Thinning::Last => format!(
                "SELECT {names}, 1, kadb_deletes > 0, NOT kadb_is_delete FROM {} WHERE kadb_has_next IS NULL",
                ordered(&format!("{deletes_so_far}, pg_catalog.lead(true) OVER in_order AS kadb_has_next"))
            ),
            Thinning::Best { kinds, ranking } => {
                let kinds: String = kinds.iter().map(|kind| format!(", {kind}")).collect();
                let rank = |among: &str, order: &str| {
                    format!("pg_catalog.row_number() OVER (PARTITION BY {key}{among} ORDER BY {order})")
                };
                let since_last_delete = format!(
                    "(SELECT *, pg_catalog.max(kadb_deletes) OVER (PARTITION BY {key}) AS kadb_all_deletes FROM {}) \
                     AS source WHERE kadb_deletes = kadb_all_deletes",
                    ordered(&format!("{number}, {deletes_so_far}"))
                );
                format!(
                    "SELECT {names}, {}, {flags} \
                     FROM (SELECT *, {} AS kadb_from_first, {} AS kadb_from_best FROM {since_last_delete}) AS source \
                     WHERE kadb_from_first = 1 OR kadb_from_best = 1",
                    rank("", "kadb_number"),
                    rank(", kadb_is_delete", "kadb_number"),
                    rank(&format!(", kadb_is_delete{kinds}"), ranking),
                )
            }
        }
    }
}
