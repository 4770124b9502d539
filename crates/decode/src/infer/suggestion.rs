//! What inference comes to.

use crate::{Envelope, Path};

/// The most columns that a table can have, less those that may be added to a record's.
pub(super) const COLUMNS: usize = 1590;

#[derive(Debug, Default)]
pub struct Suggestion {
    pub format: &'static str,
    pub envelope: Option<Envelope>,
    /// Further table options.
    pub options: Vec<(&'static str, String)>,
    pub columns: Vec<Column>,
    /// What the user must add before the table can be read.
    pub lacks: Option<&'static str>,
}

#[derive(Clone, Debug, Default)]
pub struct Column {
    /// It may be too long, or taken.
    pub name: String,
    pub sql_type: String,
    /// `None` for a column that is matched by position, or that takes metadata whole.
    pub path: Option<Path>,
    pub meta: Option<&'static str>,
    pub encoded_as: Option<&'static str>,
    /// How to type a value whose meaning the samples do not settle. It holds nothing from Kafka.
    pub remark: Option<String>,
}

impl Column {
    pub(super) fn new(name: &str, sql_type: impl Into<String>) -> Self {
        Self { name: name.into(), sql_type: sql_type.into(), ..Self::default() }
    }

    pub(super) fn of_field(name: &str, sql_type: impl Into<String>) -> Self {
        Self { path: Some(Path::field(name)), ..Self::new(name, sql_type) }
    }

    pub(super) fn of_whole(sql_type: impl Into<String>) -> Self {
        Self { path: Some(Path::WHOLE), ..Self::new("value", sql_type) }
    }

    pub(super) fn of_meta(meta: &'static str, sql_type: &str) -> Self {
        Self { meta: Some(meta), ..Self::new(&format!("kafka_{meta}"), sql_type) }
    }
}

impl Suggestion {
    pub(super) fn single(format: &'static str, column: Column) -> Self {
        Self { format, columns: vec![column], ..Self::default() }
    }

    /// A field that comes again keeps its place and takes its latest type.
    pub(super) fn by_name(format: &'static str, fields: impl IntoIterator<Item = Column>) -> Self {
        let mut columns: Vec<Column> = Vec::new();
        for field in fields {
            if let Some(known) = columns.iter_mut().find(|known| known.name == field.name) {
                *known = field;
            } else if columns.len() < COLUMNS && !field.name.contains('\0') {
                columns.push(field);
            }
        }
        if columns.is_empty() {
            columns.push(Column::of_whole("jsonb"));
        }
        Self { format, columns, ..Self::default() }
    }
}
