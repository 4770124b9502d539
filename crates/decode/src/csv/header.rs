//! Which columns each field of a record goes to, by position or by a header line.

use crate::matcher::Matcher;
use crate::path::Step;
use crate::selection::{NodeId, ROOT, Selection};
use crate::{Fault, Path, Result, Wanted, excerpt};

#[derive(Clone, Copy)]
pub(super) enum Target {
    Column {
        column: usize,
        keeps_empty: bool,
    },
    /// The field holds JSON, and paths go on into it from this node of `Targets::deep`.
    Within(NodeId),
}

pub(super) struct Targets {
    /// For each field of a record.
    pub of_field: Vec<Vec<Target>>,
    /// The columns that the header has no field for.
    pub absent: Vec<usize>,
    pub deep: Matcher,
    pub is_by_name: bool,
    /// Each field's column, if each has exactly one and that takes an empty field as NULL. It says no
    /// more than `of_field`, but is quicker to follow.
    pub plain: Option<Vec<usize>>,
}

impl Targets {
    fn new(of_field: Vec<Vec<Target>>, absent: Vec<usize>, deep: Matcher, is_by_name: bool) -> Self {
        let only_column = |targets: &Vec<Target>| match targets[..] {
            [Target::Column { column, keeps_empty: false }] => Some(column),
            _ => None,
        };
        Self { plain: of_field.iter().map(only_column).collect(), of_field, absent, deep, is_by_name }
    }
}

/// A header has no nesting, so a column's `field` is first looked for as a name, just as it stands.
pub(super) struct Columns {
    wanted: Vec<Wanted>,
    pub selection: Selection,
    force_not_null: Vec<usize>,
}

impl Columns {
    pub fn new(wanted: &[Wanted], force_not_null: Vec<usize>) -> Self {
        let as_name = |wanted: &Wanted| match &wanted.path {
            Some(path) if path.steps.len() > 1 => {
                Wanted { path: Some(Path::field(&path.to_string())), ..wanted.clone() }
            }
            _ => wanted.clone(),
        };
        let selection = Selection::new(&wanted.iter().map(as_name).collect::<Vec<_>>(), None);
        Self { wanted: wanted.to_vec(), selection, force_not_null }
    }

    fn target(&self, column: usize) -> Target {
        Target::Column { column, keeps_empty: self.force_not_null.contains(&column) }
    }

    pub fn by_position(&self) -> Targets {
        let of_field = self.wanted.iter().map(|wanted| vec![self.target(wanted.column)]).collect();
        Targets::new(of_field, Vec::new(), Matcher::new(&[], None), false)
    }

    pub fn by_name(&self, names: &[&[u8]]) -> Result<Targets> {
        let (mut of_field, mut absent) = (vec![Vec::new(); names.len()], Vec::new());
        for ((_, node), position) in
            self.selection.nodes[ROOT].keys.iter().zip(self.selection.match_names(ROOT, names)?)
        {
            let columns = &self.selection.nodes[*node].columns;
            match position {
                Some(position) => of_field[position].extend(columns.iter().map(|column| self.target(*column))),
                None => absent.extend(columns),
            }
        }
        let goes_deeper = |wanted: &&Wanted| matches!(wanted.full_path().steps[..], [Step::Key(_), _, ..]);
        let paths = self.wanted.iter().filter(|wanted| absent.contains(&wanted.column)).filter(goes_deeper);
        let deep = Matcher::new(&paths.cloned().collect::<Vec<_>>(), None);
        for ((_, node), position) in
            deep.selection.nodes[ROOT].keys.iter().zip(deep.selection.match_names(ROOT, names)?)
        {
            if let Some(position) = position {
                of_field[position].push(Target::Within(*node));
                absent.retain(|column| !deep.selection.nodes[*node].all_columns.contains(column));
            }
        }
        if of_field.iter().all(Vec::is_empty) {
            self.selection.match_record(ROOT, names).map_err(|fault| {
                fault.with_hint(
                    "If this is the header, check \"csv_delimeter\", \"encoding\" and the columns' names or \"field\" \
                     options. If it is a title above the header, set \"csv_skip_lines\".",
                )
            })?;
        }
        for (position, _) in of_field.iter().enumerate().filter(|(_, targets)| !targets.is_empty()) {
            if names[..position].contains(&names[position]) {
                return Err(Fault::mismatch(format!("the header has \"{}\" twice", excerpt(names[position])))
                    .with_hint("Set column_match 'position'."));
            }
        }
        Ok(Targets::new(of_field, absent, deep, true))
    }
}
