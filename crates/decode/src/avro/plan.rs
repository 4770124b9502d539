//! A schema and a table's columns, compiled once into the steps that read a record.

use super::read::{Cursor, Tree};
use super::schema::{Field, Primitive, Schema, Type, TypeId};
use crate::logical::Logical;
use crate::matcher::Matcher;
use crate::selection::{Fit, NodeId, ROOT, Selection};
use crate::{ColumnMatch, Envelope, Fault, Result, Row};

pub(crate) struct Plan {
    pub schema: Schema,
    root: Step,
    /// The record is all the bytes of the message, with no length before them.
    pub is_bare: bool,
}

enum Step {
    /// A scalar straight into its column.
    Put(Primitive, Logical, usize),
    Union(Vec<Step>),
    Sequence(Vec<Step>),
    /// Any value, built as a tree and handed to these nodes. With none, it is skipped.
    Tree(TypeId, Vec<NodeId>),
    /// A field that the writer lacks, read from its encoded default.
    Constant(Vec<u8>, Box<Step>),
    Missing(NodeId),
}

impl Plan {
    /// Without `column_match`, the names decide: see `Selection::fit`.
    pub fn compile(schema: Schema, selection: &Selection, column_match: Option<ColumnMatch>) -> Result<Self> {
        let root = Compiler { schema: &schema, selection, column_match, fuel: 100_000 }.top_level(schema.root, 0)?;
        Ok(Self { schema, root, is_bare: false })
    }

    #[inline]
    pub fn read<'a>(
        &'a self,
        cursor: &mut Cursor<'a>,
        tree: &mut Tree<'a>,
        matcher: &mut Matcher,
        row: &mut impl Row,
    ) -> Result<()> {
        run(std::slice::from_ref(&self.root), cursor, tree, matcher, row)
    }
}

fn run<'a>(
    steps: &'a [Step],
    cursor: &mut Cursor<'a>,
    tree: &mut Tree<'a>,
    matcher: &mut Matcher,
    row: &mut impl Row,
) -> Result<()> {
    for mut step in steps {
        while let Step::Union(branches) = step {
            step = cursor.choice(branches)?;
        }
        match step {
            Step::Put(primitive, logical, column) => row.put(*column, cursor.scalar(*primitive, *logical)?),
            Step::Union(_) => {}
            Step::Sequence(steps) => run(steps, cursor, tree, matcher, row)?,
            Step::Tree(ty, nodes) => {
                let cell = tree.value(*ty, cursor, 1)?;
                for node in nodes {
                    if let Err(fault) = matcher.distribute(*node, cell, tree.bump, row) {
                        tree.mismatch.get_or_insert(fault);
                    }
                }
            }
            Step::Constant(bytes, step) => run(std::slice::from_ref(step), &mut Cursor(bytes), tree, matcher, row)?,
            Step::Missing(node) => matcher.selection.missing(*node, row),
        }
    }
    Ok(())
}

struct Compiler<'a> {
    schema: &'a Schema,
    selection: &'a Selection,
    column_match: Option<ColumnMatch>,
    /// Steps left before values are read as trees. Paths through recursive unions multiply them.
    fuel: usize,
}

/// The names of the fields that the reader sees, in its order.
fn names(fields: &[Field]) -> Vec<&[u8]> {
    let mut visible: Vec<_> =
        fields.iter().filter_map(|field| Some((field.position?, field.name.as_bytes()))).collect();
    visible.sort_unstable();
    visible.into_iter().map(|(_, name)| name).collect()
}

impl Compiler<'_> {
    fn top_level(&mut self, id: TypeId, depth: usize) -> Result<Step> {
        let columns = &self.selection.in_order;
        match &self.schema.types[id] {
            _ if self.selection.envelope == Some(Envelope::Debezium) => Ok(Step::Tree(id, vec![ROOT])),
            _ if !self.selection.nodes[ROOT].columns.is_empty() => self.value(id, vec![ROOT]),
            Type::Record { fields, is_decimal: false, .. } => {
                let names = names(fields);
                let is_by_name = match self.column_match {
                    Some(chosen) => chosen == ColumnMatch::Name,
                    None => self.selection.has_paths || matches!(self.selection.fit(&names)?, Fit::Name),
                };
                if is_by_name {
                    return self.by_name(fields, ROOT, self.selection.match_record(ROOT, &names)?);
                }
                if names.len() < columns.len() {
                    let counts = format!("{} fields for {} columns", names.len(), columns.len());
                    return Err(Fault::mismatch(format!("the Avro record has {counts}"))
                        .with_hint("To leave the other columns NULL, set column_match 'name'."));
                }
                self.fields(fields, columns.iter().map(|node| vec![*node]).collect(), Vec::new())
            }
            // A topic may carry several kinds of record. One that fits no column is bad when it comes.
            Type::Union(branches) if depth == 0 && branches.iter().any(|id| self.is_record(*id)) => {
                let steps = branches.iter().map(|id| self.top_level(*id, 1).unwrap_or(Step::Tree(*id, vec![ROOT])));
                Ok(Step::Union(steps.collect()))
            }
            Type::Map(_) => self.value(id, vec![ROOT]),
            _ if columns.len() == 1 && !self.selection.has_paths => self.value(id, columns.clone()),
            _ => self.value(id, vec![ROOT]),
        }
    }

    fn is_record(&self, id: TypeId) -> bool {
        matches!(self.schema.types[id], Type::Record { .. })
    }

    fn value(&mut self, id: TypeId, nodes: Vec<NodeId>) -> Result<Step> {
        self.fuel = self.fuel.saturating_sub(1);
        let (&[only], 1..) = (nodes.as_slice(), self.fuel) else { return Ok(Step::Tree(id, nodes)) };
        let node = &self.selection.nodes[only];
        Ok(match (&self.schema.types[id], node.columns.as_slice()) {
            (Type::Scalar(primitive, logical), [column]) if node.is_leaf() => Step::Put(*primitive, *logical, *column),
            (Type::Union(branches), _) => {
                Step::Union(branches.iter().map(|id| self.value(*id, vec![only])).collect::<Result<_>>()?)
            }
            (Type::Record { fields, is_decimal: false, .. }, []) if only != ROOT => {
                self.by_name(fields, only, self.selection.match_names(only, &names(fields))?)?
            }
            _ => Step::Tree(id, nodes),
        })
    }

    fn by_name(&mut self, fields: &[Field], node: NodeId, found: Vec<Option<usize>>) -> Result<Step> {
        let node = &self.selection.nodes[node];
        let mut takers = vec![Vec::new(); fields.len()];
        let mut missing: Vec<_> = node.element_nodes().map(Step::Missing).collect();
        for ((_, child), position) in node.keys.iter().zip(found) {
            match position {
                Some(position) => takers[position].push(*child),
                None => missing.push(Step::Missing(*child)),
            }
        }
        self.fields(fields, takers, missing)
    }

    /// `takers` holds the nodes that want each of the reader's fields.
    fn fields(&mut self, fields: &[Field], takers: Vec<Vec<NodeId>>, mut steps: Vec<Step>) -> Result<Step> {
        for field in fields {
            let nodes = field.position.and_then(|position| takers.get(position)).cloned().unwrap_or_default();
            let step = self.value(field.ty, nodes)?;
            steps.push(match &field.constant {
                Some(bytes) => Step::Constant(bytes.clone(), Box::new(step)),
                None => step,
            });
        }
        Ok(Step::Sequence(steps))
    }
}
