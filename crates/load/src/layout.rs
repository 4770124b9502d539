//! The columns in which a merge keeps its batch.
//!
//! Conditions see the source's columns as they are. Where the target has another type, a second
//! column holds the value after its assignment cast, so that keys are compared as the target compares them.

use crate::matching::Matching;
use crate::tables::{Part, Source};
use crate::text::{identifier, list, literal};

/// Names are quoted.
pub(crate) struct Kept {
    pub name: String,
    pub sql_type: String,
    /// The source's column that fills it.
    pub filled_from: String,
}

/// A column that goes into the target. Names are quoted.
pub(crate) struct Loaded {
    pub in_target: String,
    /// The kept column that has its value.
    pub value: String,
    /// What `unchanged` calls it, as a literal.
    pub original_name: String,
    pub is_key: bool,
    pub is_updated: bool,
}

pub(crate) struct Layout {
    pub kept: Vec<Kept>,
    pub loaded: Vec<Loaded>,
    /// These three are expressions on the row `source`.
    pub offset: Option<String>,
    pub op: Option<String>,
    pub unchanged: Option<String>,
    /// The name of the column in `unchanged`.
    pub unchanged_column: Option<String>,
}

impl Layout {
    pub fn new(source: &Source, matching: &Matching, key: &[String], updated: &[String]) -> Self {
        let mut kept = Vec::new();
        for column in &source.columns {
            let is_loaded = matching.pairs.iter().any(|pair| pair.source.name == column.name);
            let steers = matches!(column.part, Part::Offset | Part::Op | Part::Unchanged);
            if is_loaded || steers || matching.steers_by(&column.name) {
                let name = identifier(&column.name);
                kept.push(Kept { filled_from: name.clone(), name, sql_type: column.full_type.clone() });
            }
        }
        let mut loaded = Vec::new();
        for pair in &matching.pairs {
            let (name, is_key) = (identifier(&pair.source.name), key.contains(&pair.source.name));
            let (own_type, wanted_type) = if is_key {
                (&pair.source.full_type, &pair.target.full_type)
            } else {
                (&pair.source.base_type, &pair.target.base_type)
            };
            let mut value = name.clone();
            if own_type != wanted_type {
                value = identifier(&format!("kadb_cast_{}", loaded.len() + 1));
                kept.push(Kept { name: value.clone(), sql_type: wanted_type.clone(), filled_from: name.clone() });
            }
            let (original_name, is_updated) =
                (literal(&pair.source.original_name), updated.contains(&pair.source.name));
            loaded.push(Loaded { in_target: name, value, original_name, is_key, is_updated });
        }
        let steering =
            |part, cast| source.playing(part).map(|column| format!("source.{}{cast}", identifier(&column.name)));
        Self {
            kept,
            loaded,
            offset: steering(Part::Offset, "::bigint"),
            op: steering(Part::Op, "::pg_catalog.text"),
            unchanged: steering(Part::Unchanged, "::pg_catalog.text[]"),
            unchanged_column: source.playing(Part::Unchanged).map(|column| identifier(&column.name)),
        }
    }

    pub fn names(&self) -> String {
        list(self.kept.iter().map(|column| &column.name), ", ")
    }

    /// The kept columns, and then `more`.
    pub fn declarations(&self, more: &[&str]) -> Vec<String> {
        let kept = self.kept.iter().map(|column| format!("{} {}", column.name, column.sql_type));
        kept.chain(more.iter().map(|declaration| (*declaration).to_owned())).collect()
    }

    pub fn key_columns(&self) -> impl Iterator<Item = &Loaded> {
        self.loaded.iter().filter(|column| column.is_key)
    }

    /// The key of the row `source`.
    pub fn key(&self) -> String {
        list(self.key_columns().map(|column| format!("source.{}", column.value)), ", ")
    }

    /// The condition that `row` has the key of the row `target`.
    pub fn matches(&self, row: &str) -> String {
        list(self.key_columns().map(|column| format!("target.{} = {row}.{}", column.in_target, column.value)), " AND ")
    }

    pub fn op_is(&self, op: &str) -> String {
        self.op.as_ref().map_or("false".into(), |column| format!("{column} = '{op}'"))
    }

    /// The condition that the row `source` lacks a value that the target is to get.
    pub fn lacks_values(&self) -> String {
        let names = list(self.loaded.iter().map(|column| &column.original_name), ", ");
        self.unchanged.as_ref().map_or("false".into(), |unchanged| format!("{unchanged} && ARRAY[{names}]"))
    }

    /// The value of the row `source`, or that of the row `target` where it is unchanged.
    pub fn value_or_kept(&self, column: &Loaded) -> String {
        let Loaded { in_target, value, original_name, .. } = column;
        match &self.unchanged {
            Some(names) => {
                format!("CASE WHEN {original_name} = ANY ({names}) THEN target.{in_target} ELSE source.{value} END")
            }
            None => format!("source.{value}"),
        }
    }
}
