//! What a load knows of its two tables. Types are SQL. So are the names of tables, but not those of columns.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Server {
    Postgres,
    /// It cannot move a row from one partition to another.
    Greenplum6,
    Greenplum,
}

/// The part that a source's column plays, which its `k_meta` option says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Data,
    Offset,
    Op,
    Unchanged,
    OtherMetadata,
}

#[derive(Clone, Debug)]
pub struct SourceColumn {
    pub name: String,
    /// With its modifier and collation.
    pub full_type: String,
    /// Without those, and without domains.
    pub base_type: String,
    pub part: Part,
    /// What a `k_meta 'unchanged'` column calls it. A view may have renamed it.
    pub original_name: String,
}

#[derive(Clone, Debug)]
pub struct Source {
    pub name: String,
    pub columns: Vec<SourceColumn>,
}

impl Source {
    pub fn column(&self, name: &str) -> Option<&SourceColumn> {
        self.columns.iter().find(|column| column.name == name)
    }

    pub fn playing(&self, part: Part) -> Option<&SourceColumn> {
        self.columns.iter().find(|column| column.part == part)
    }
}

#[derive(Clone, Debug, Default)]
pub struct TargetColumn {
    pub name: String,
    /// With its modifier and collation, but without domains.
    pub full_type: String,
    pub base_type: String,
    /// The server computes it, and takes no value.
    pub is_generated: bool,
    /// `GENERATED ALWAYS AS IDENTITY`, which takes a value only when it is inserted.
    pub is_identity: bool,
}

#[derive(Clone, Debug)]
pub struct Index {
    /// An expression has an empty name.
    pub columns: Vec<String>,
    pub kind: IndexKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IndexKind {
    Primary,
    Unique,
    /// It keeps out some pairs of rows in another way: an exclusion constraint, or a partial unique index.
    Excluding,
    Plain,
}

impl Index {
    pub(crate) fn is_unique(&self) -> bool {
        matches!(self.kind, IndexKind::Primary | IndexKind::Unique)
    }
}

/// What a target may have that calls for other statements than the usual ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Complication {
    /// Other tables inherit from it, as partitions do on Greenplum 6. Its indexes do not span them.
    Heirs,
    Rules,
    ForeignKeyToItself,
}

#[derive(Clone, Debug, Default)]
pub struct Target {
    pub name: String,
    pub columns: Vec<TargetColumn>,
    pub indexes: Vec<Index>,
    pub complications: Vec<Complication>,
}

impl Target {
    pub(crate) fn has(&self, complication: Complication) -> bool {
        self.complications.contains(&complication)
    }

    pub fn column(&self, name: &str) -> Option<&TargetColumn> {
        self.columns.iter().find(|column| column.name == name)
    }

    pub fn primary_key(&self) -> Option<&Vec<String>> {
        self.indexes.iter().find(|index| index.kind == IndexKind::Primary).map(|index| &index.columns)
    }
}
