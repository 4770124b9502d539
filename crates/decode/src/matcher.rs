//! Decides which field goes to which column, for every format.

use std::collections::HashMap;

use bumpalo::Bump;

use crate::path::Step;
use crate::{Cell, Fault, Member, Path, Result, Row, excerpt, json_text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnMatch {
    Name,
    Position,
}

/// A column that takes its value from the record.
#[derive(Clone, Debug)]
pub struct Wanted {
    /// The number that `Row::put` gets.
    pub column: usize,
    pub name: String,
    /// Where the value is, when that is not the field called `name`.
    pub path: Option<Path>,
}

pub(crate) type NodeId = usize;
pub(crate) const ROOT: NodeId = 0;

/// A place in the record that some column's path reaches or passes.
#[derive(Default)]
pub(crate) struct Node {
    pub columns: Vec<usize>,
    pub keys: Vec<(String, NodeId)>,
    pub indexes: Vec<(usize, NodeId)>,
}

impl Node {
    pub fn is_leaf(&self) -> bool {
        self.keys.is_empty() && self.indexes.is_empty()
    }
}

/// The columns' paths as a tree.
pub(crate) struct Selection {
    pub nodes: Vec<Node>,
    /// The node of each column, in the table's order.
    pub in_order: Vec<NodeId>,
    pub has_paths: bool,
}

impl Selection {
    pub fn new(wanted: &[Wanted]) -> Self {
        let has_paths = wanted.iter().any(|wanted| wanted.path.is_some());
        let mut selection = Self { nodes: vec![Node::default()], in_order: Vec::new(), has_paths };
        for wanted in wanted {
            let path = wanted.path.clone().unwrap_or_else(|| Path::field(&wanted.name));
            let node = path.0.into_iter().fold(ROOT, |node, step| selection.child(node, step));
            selection.nodes[node].columns.push(wanted.column);
            selection.in_order.push(node);
        }
        selection
    }

    fn child(&mut self, parent: NodeId, step: Step) -> NodeId {
        fn find_or_add<K: PartialEq>(edges: &mut Vec<(K, NodeId)>, label: K, fresh: NodeId) -> NodeId {
            edges.iter().find(|edge| edge.0 == label).map(|edge| edge.1).unwrap_or_else(|| {
                edges.push((label, fresh));
                fresh
            })
        }
        let fresh = self.nodes.len();
        let child = match step {
            Step::Key(key) => find_or_add(&mut self.nodes[parent].keys, key, fresh),
            Step::Index(index) => find_or_add(&mut self.nodes[parent].indexes, index, fresh),
        };
        if child == fresh {
            self.nodes.push(Node::default());
        }
        child
    }

    /// For each key of `node`, the position of its field among `names`.
    ///
    /// An exact name wins, and the last of equal names. Otherwise case is ignored, unless the
    /// field is another key's exact match.
    pub fn match_names(&self, node: NodeId, names: &[&[u8]]) -> Result<Vec<Option<usize>>> {
        let keys = &self.nodes[node].keys;
        let exact: HashMap<&[u8], usize> = names.iter().copied().zip(0..).collect();
        let mut found: Vec<_> = keys.iter().map(|(key, _)| exact.get(key.as_bytes()).copied()).collect();
        if found.iter().all(Option::is_some) {
            return Ok(found);
        }
        let mut folded: HashMap<String, Vec<usize>> = HashMap::new();
        let mut taken = vec![false; names.len()];
        for position in found.iter().flatten() {
            taken[*position] = true;
        }
        for (name, position) in exact.into_iter().filter(|(_, position)| !taken[*position]) {
            folded.entry(String::from_utf8_lossy(name).to_lowercase()).or_default().push(position);
        }
        for (slot, (key, _)) in found.iter_mut().zip(keys).filter(|(slot, _)| slot.is_none()) {
            match folded.get(&key.to_lowercase()).map(Vec::as_slice) {
                None => {}
                Some([position]) => *slot = Some(*position),
                Some(_) => {
                    return Err(Fault::mismatch(format!("several fields differ from \"{key}\" only in letter case"))
                        .with_hint("Name the one to read in the column option \"field\"."));
                }
            }
        }
        Ok(found)
    }

    /// Like `match_names` for the top level, where a record that feeds no column is an error.
    pub fn match_record(&self, names: &[&[u8]]) -> Result<Vec<Option<usize>>> {
        let found = self.match_names(ROOT, names)?;
        if found.is_empty() || found.iter().any(Option::is_some) || !self.nodes[ROOT].columns.is_empty() {
            return Ok(found);
        }
        let some: Vec<_> = names.iter().take(8).map(|name| format!("\"{}\"", excerpt(name))).collect();
        Err(Fault::mismatch(format!("no column matches a field of the record, which has [{}]", some.join(", ")))
            .with_hint("Name the columns after the fields, or set the column option \"field\". With field '$' a column takes the whole record."))
    }

    /// Reports every column at or below `node` as missing.
    pub fn missing(&self, node: NodeId, row: &mut impl Row) {
        for column in &self.nodes[node].columns {
            row.missing(*column);
        }
        self.missing_below(node, row);
    }

    fn missing_below(&self, node: NodeId, row: &mut impl Row) {
        for (_, child) in &self.nodes[node].keys {
            self.missing(*child, row);
        }
        for (_, child) in &self.nodes[node].indexes {
            self.missing(*child, row);
        }
    }
}

/// The names that a node saw last and how they matched. Records of a topic mostly repeat them.
#[derive(Default)]
struct Shape {
    names: Vec<Box<[u8]>>,
    found: Option<Vec<Option<usize>>>,
}

/// Hands the parts of a decoded value to the columns that want them.
pub(crate) struct Matcher {
    pub selection: Selection,
    shapes: Vec<Shape>,
}

impl Matcher {
    pub fn new(wanted: &[Wanted]) -> Self {
        let selection = Selection::new(wanted);
        Self { shapes: selection.nodes.iter().map(|_| Shape::default()).collect(), selection }
    }

    pub fn distribute(&mut self, node: NodeId, cell: Cell<'_>, bump: &Bump, row: &mut impl Row) -> Result<()> {
        distribute(&self.selection, &mut self.shapes, node, cell, bump, row)
    }

    /// For a JSON object whose members were found while looking for its end.
    #[inline]
    pub fn distribute_members(&mut self, members: &[Member<'_>], bump: &Bump, row: &mut impl Row) -> Result<()> {
        distribute_members(&self.selection, &mut self.shapes, ROOT, members, bump, row)
    }
}

fn distribute(
    selection: &Selection,
    shapes: &mut [Shape],
    id: NodeId,
    cell: Cell<'_>,
    bump: &Bump,
    row: &mut impl Row,
) -> Result<()> {
    let node = &selection.nodes[id];
    for column in &node.columns {
        row.put(*column, cell);
    }
    if node.is_leaf() {
        return Ok(());
    }
    match json_text::expand(cell, bump)? {
        // What lies inside a null is null, as in Debezium's `after` of a delete.
        Cell::Null => {}
        Cell::Object(members) => distribute_members(selection, shapes, id, members, bump, row)?,
        Cell::List(items) if id != ROOT || !node.indexes.is_empty() => {
            for (_, child) in &node.keys {
                selection.missing(*child, row);
            }
            for (index, child) in &node.indexes {
                match items.get(*index) {
                    Some(item) => distribute(selection, shapes, *child, *item, bump, row)?,
                    None => selection.missing(*child, row),
                }
            }
        }
        _ if id == ROOT && node.columns.is_empty() => {
            return Err(Fault::mismatch("the record has no named fields")
                .with_hint("To load it whole, give a column the option field '$'."));
        }
        _ => selection.missing_below(id, row),
    }
    Ok(())
}

fn distribute_members(
    selection: &Selection,
    shapes: &mut [Shape],
    id: NodeId,
    members: &[Member<'_>],
    bump: &Bump,
    row: &mut impl Row,
) -> Result<()> {
    let node = &selection.nodes[id];
    let shape = &mut shapes[id];
    let same = shape.names.len() == members.len() && shape.names.iter().zip(members).all(|(a, b)| **a == *b.0);
    let found = match shape.found.take() {
        Some(found) if same => found,
        _ => {
            let names: Vec<_> = members.iter().map(|member| member.0).collect();
            shape.names = names.iter().map(|name| Box::from(*name)).collect();
            if id == ROOT { selection.match_record(&names)? } else { selection.match_names(id, &names)? }
        }
    };
    for ((_, child), position) in node.keys.iter().zip(&found) {
        let target = &selection.nodes[*child];
        match (position, target.columns.as_slice()) {
            (None, _) => selection.missing(*child, row),
            (Some(position), [column]) if target.is_leaf() => row.put(*column, members[*position].1),
            (Some(position), _) => distribute(selection, shapes, *child, members[*position].1, bump, row)?,
        }
    }
    for (_, child) in &node.indexes {
        selection.missing(*child, row);
    }
    shapes[id].found = Some(found);
    Ok(())
}
