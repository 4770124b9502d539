//! Where the columns stand in a record, by their names and paths.

use kadb_decode::{Path, Result};

use crate::column::Column;
use crate::value::unusable;

pub(crate) enum Shape {
    Column(Column),
    /// In the order of the columns.
    Record(Vec<(String, Shape)>),
}

impl Shape {
    pub fn of(columns: &[Column]) -> Result<Self> {
        if let [only] = columns
            && only.path == Some(Path::WHOLE)
        {
            return Ok(Self::Column(only.clone()));
        }
        let mut root = Self::Record(Vec::new());
        for column in columns {
            let keys = column.path.as_ref().map_or(Some(vec![column.name.as_str()]), Path::keys).ok_or_else(|| {
                let why =
                    format!("the \"field\" of column \"{}\" goes into an array, so it can only be read", column.name);
                unusable(why, "Write through a table that has the whole array in one column.")
            })?;
            if !root.add(&keys, column) {
                let why = format!("the \"field\" of column \"{}\" overlaps with another column's", column.name);
                return Err(unusable(why, "Write through a table that has each value in one column."));
            }
        }
        Ok(root)
    }

    /// Returns false if the place is taken.
    fn add(&mut self, keys: &[&str], column: &Column) -> bool {
        let (Self::Record(fields), [key, rest @ ..]) = (self, keys) else { return false };
        if let Some((_, field)) = fields.iter_mut().find(|(name, _)| name == key) {
            return field.add(rest, column);
        }
        let mut field = if rest.is_empty() { Self::Column(column.clone()) } else { Self::Record(Vec::new()) };
        field.add(rest, column);
        fields.push(((*key).to_owned(), field));
        true
    }

    /// Some column in it, to name in an error.
    pub fn first_column(&self) -> &str {
        match self {
            Self::Column(column) => &column.name,
            Self::Record(fields) => fields.first().map_or("", |(_, field)| field.first_column()),
        }
    }
}

/// The one of `names` that a column of this name reads: the equal one, or else the only one that differs in case.
pub(crate) fn find<'a>(names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Option<usize> {
    let mut alike = names.clone().enumerate().filter(|(_, name)| name.to_lowercase() == wanted.to_lowercase());
    names
        .into_iter()
        .position(|name| name == wanted)
        .or_else(|| alike.next().filter(|_| alike.next().is_none()).map(|(at, _)| at))
}
