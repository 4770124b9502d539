//! Which of the source's columns go into the target, and whether the request fits the two.

use crate::condition::Fragment;
use crate::mistake::{Mistake, Result};
use crate::request::{Mode, Request};
use crate::tables::{Part, Source, SourceColumn, Target, TargetColumn};

/// A column that both tables have.
#[derive(Clone)]
pub(crate) struct Pair {
    pub source: SourceColumn,
    pub target: TargetColumn,
}

pub(crate) struct Matching {
    pub pairs: Vec<Pair>,
    pub order_by: Option<Fragment>,
    pub update_when: Option<Fragment>,
    pub delete_when: Option<Fragment>,
}

impl Matching {
    pub fn new(source: &Source, target: &Target, request: &Request) -> Result<Self> {
        let mut matching = Self {
            pairs: Vec::new(),
            order_by: Fragment::of("order_by", &request.order_by)?,
            update_when: Fragment::of("update_when", &request.update_when)?,
            delete_when: Fragment::of("delete_when", &request.delete_when)?,
        };
        for column in &source.columns {
            match target.column(&column.name) {
                Some(own) if own.is_generated => {}
                Some(own) => matching.pairs.push(Pair { source: column.clone(), target: own.clone() }),
                None if column.part != Part::Data || matching.steers_by(&column.name) => {}
                None => {
                    return Err(Mistake::unknown_column(
                        format!("the target {} has no column \"{}\"", target.name, column.name),
                        "Add it to the target, or load through a view that leaves it out or renames it.",
                    ));
                }
            }
        }
        if matching.pairs.is_empty() {
            return Err(Mistake::unknown_column(
                format!("the target {} has none of the source's columns", target.name),
                "Columns meet by name. A view can rename them.",
            ));
        }
        Ok(matching)
    }

    /// Whether a condition or the order may use this column of the source.
    pub fn steers_by(&self, name: &str) -> bool {
        let mut fragments = [&self.order_by, &self.update_when, &self.delete_when].into_iter().flatten();
        fragments.any(|fragment| fragment.may_use_source_column(name))
    }

    fn check_shared(&self, names: &[String], argument: &str) -> Result<()> {
        match names.iter().find(|name| self.pairs.iter().all(|pair| pair.source.name != **name)) {
            Some(name) => Err(Mistake::unknown_column(
                format!("{argument} has the column \"{name}\", which is not in both the source and the target"),
                "Give each column's plain name, without quotes and in its own letter case.",
            )),
            None => Ok(()),
        }
    }

    pub fn key(&self, target: &Target, request: &Request) -> Result<Vec<String>> {
        let Some(key) = request.key.as_ref().or(target.primary_key()).filter(|key| !key.is_empty()) else {
            return Err(Mistake::argument(
                format!("the target {} has no primary key to match rows by", target.name),
                "Name the columns, as in key := ARRAY['id'].",
            ));
        };
        self.check_shared(key, if request.key.is_some() { "the key" } else { "the target's primary key" })?;
        Ok(key.clone())
    }

    /// The columns that an update sets. The key is never among them.
    pub fn updated(&self, key: &[String], request: &Request) -> Result<Vec<String>> {
        if let Some(names) = &request.update_columns {
            self.check_shared(names, "update_columns")?;
        }
        let is_wanted = |pair: &&Pair| match &request.update_columns {
            Some(names) => names.contains(&pair.source.name),
            None => !pair.target.is_identity,
        };
        let names = self.pairs.iter().filter(is_wanted).map(|pair| pair.source.name.clone());
        Ok(names.filter(|name| !key.contains(name)).collect())
    }
}

/// An argument that an append would ignore most likely means that the mode was forgotten.
pub(crate) fn check_append(target: &Target, request: &Request) -> Result<()> {
    let given = [
        ("key", request.key.is_some() && request.key.as_ref() != target.primary_key()),
        ("update_columns", request.update_columns.is_some()),
        ("update_when", request.update_when.is_some()),
        ("delete_when", request.delete_when.is_some()),
    ];
    match given.into_iter().find(|(_, is_given)| *is_given && request.mode == Mode::Append) {
        Some((argument, _)) => Err(Mistake::argument(
            format!("{argument} has no effect in mode 'append'"),
            "Add mode := 'merge' or mode := 'update'.",
        )),
        None => Ok(()),
    }
}
