//! The columns' paths as a tree, and which field goes to which of them, for every format.

use std::collections::{HashMap, HashSet};

use crate::path::Step;
use crate::{Envelope, Fault, Lookalike, Result, Row, Wanted, excerpt};

pub(crate) type NodeId = usize;
/// The record.
pub(crate) const ROOT: NodeId = 0;
/// In a change event, the changed row.
pub(crate) const CHANGED_ROW: NodeId = 1;

/// A place in the record that some column's path reaches or passes.
#[derive(Default)]
pub(crate) struct Node {
    pub columns: Vec<usize>,
    pub keys: Vec<(String, NodeId)>,
    pub indexes: Vec<(usize, NodeId)>,
    pub each: Option<NodeId>,
    /// The columns at it and below it.
    pub all_columns: Vec<usize>,
    /// The steps that lead to it.
    depth: usize,
}

impl Node {
    pub fn is_leaf(&self) -> bool {
        self.all_columns.len() == self.columns.len()
    }

    pub fn reads_elements(&self) -> bool {
        !self.indexes.is_empty() || self.each.is_some()
    }

    /// The nodes that need it to be an array.
    pub fn element_nodes(&self) -> impl Iterator<Item = NodeId> {
        self.indexes.iter().map(|(_, child)| *child).chain(self.each)
    }
}

/// How the fields of a record suit the columns when no option says how they are to meet.
pub(crate) enum Fit {
    Name,
    Position,
}

pub(crate) struct Selection {
    pub nodes: Vec<Node>,
    /// The node of each column, in the table's order.
    pub in_order: Vec<NodeId>,
    pub has_paths: bool,
    pub envelope: Option<Envelope>,
    /// By column number.
    pub wanted: Vec<Wanted>,
}

impl Selection {
    pub fn new(columns: &[Wanted], envelope: Option<Envelope>) -> Self {
        let numbers = columns.iter().map(|wanted| wanted.column + 1).max().unwrap_or(0);
        let mut selection = Self {
            nodes: vec![Node::default(), Node::default()],
            in_order: Vec::new(),
            has_paths: columns.iter().any(|wanted| wanted.path.is_some()),
            envelope,
            wanted: vec![Wanted::default(); numbers],
        };
        for wanted in columns {
            let path = wanted.full_path();
            let mut node = if envelope == Some(Envelope::Debezium) && !path.is_absolute { CHANGED_ROW } else { ROOT };
            selection.nodes[node].all_columns.push(wanted.column);
            for step in path.steps {
                node = selection.child(node, step);
                selection.nodes[node].all_columns.push(wanted.column);
            }
            selection.nodes[node].columns.push(wanted.column);
            selection.in_order.push(node);
            selection.wanted[wanted.column] = wanted.clone();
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
            Step::Each => *self.nodes[parent].each.get_or_insert(fresh),
        };
        if child == fresh {
            self.nodes.push(Node { depth: self.nodes[parent].depth + 1, ..Node::default() });
        }
        child
    }

    /// For each key of `node`, the position of its field among `names`.
    ///
    /// An exact name wins, and the last of equal names. Otherwise case is ignored, unless the
    /// field is another key's exact match.
    fn positions(&self, node: NodeId, names: &[&[u8]]) -> Result<Vec<Option<usize>>> {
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

    /// The `positions` of fields that are then read by name.
    pub fn match_names(&self, node: NodeId, names: &[&[u8]]) -> Result<Vec<Option<usize>>> {
        let found = self.positions(node, names)?;
        for ((key, child), position) in self.nodes[node].keys.iter().zip(&found) {
            for wanted in self.nodes[*child].columns.iter().map(|column| &self.wanted[*column]) {
                if position.is_some() {
                    wanted.sighting.found();
                } else if wanted.path.is_none() {
                    wanted.sighting.missed(|| unread_lookalike(key, names, &found));
                }
            }
        }
        Ok(found)
    }

    /// Like `match_names` for the fields of a row, which is an error if they feed no column.
    pub fn match_record(&self, node: NodeId, names: &[&[u8]]) -> Result<Vec<Option<usize>>> {
        let found = self.match_names(node, names)?;
        if found.is_empty() || found.iter().any(Option::is_some) || !self.nodes[node].columns.is_empty() {
            return Ok(found);
        }
        let some: Vec<_> = names.iter().take(8).map(|name| format!("\"{}\"", excerpt(name))).collect();
        let has = |name: &str| names.contains(&name.as_bytes());
        let hint = if has("op") && has("after") {
            "For Debezium's change events, set envelope 'debezium'."
        } else if has("schema") && has("payload") {
            "For Kafka Connect's messages, set envelope 'connect', or for Debezium's change events envelope 'debezium'."
        } else {
            "Name the columns after the fields, or set the column option \"field\". With field '$' a column takes the \
             whole record."
        };
        Err(Fault::mismatch(format!("no column matches a field of the record, which has [{}]", some.join(", ")))
            .with_hint(hint))
    }

    /// For columns without paths. By name if each has a field, and by position unless that would
    /// take a column's field away from it.
    pub fn fit(&self, names: &[&[u8]]) -> Result<Fit> {
        let Ok(found) = self.positions(ROOT, names) else { return Ok(Fit::Position) };
        let keys = self.nodes[ROOT].keys.iter().map(|(key, _)| key);
        let misplaced = keys.zip(&found).enumerate().find_map(|(at, (key, position))| {
            let position = position.filter(|position| names.get(at) != Some(&names[*position]))?;
            Some(format!("\"{key}\" is column {} but field {}", at + 1, position + 1))
        });
        match misplaced {
            None if found.contains(&None) || names.len() == found.len() => Ok(Fit::Position),
            Some(why) if found.contains(&None) => {
                Err(Fault::mismatch(format!("the names of the fields disagree with their positions: {why}")).with_hint(
                    "Set column_match 'name' to leave a column without a field NULL, or column_match 'position' to \
                     ignore the names.",
                ))
            }
            _ => Ok(Fit::Name),
        }
    }

    /// Reports every column at or below `node` as missing.
    pub fn missing(&self, node: NodeId, row: &mut impl Row) {
        for column in &self.nodes[node].all_columns {
            row.missing(*column);
        }
    }

    /// Notes that the keys of `node` were looked for in an array.
    pub fn met_array(&self, node: NodeId) {
        let Node { keys, depth, .. } = &self.nodes[node];
        for column in keys.iter().flat_map(|(_, child)| &self.nodes[*child].all_columns) {
            let wanted = &self.wanted[*column];
            wanted.sighting.missed(|| {
                let mut path = wanted.full_path();
                path.steps.insert(*depth, Step::Each);
                Some(Lookalike::Array(path))
            });
        }
    }
}

/// A name is near another if only case and punctuation differ, or one letter of a longer name.
fn unread_lookalike(key: &str, names: &[&[u8]], read: &[Option<usize>]) -> Option<Lookalike> {
    const LONGEST: usize = 100;
    let bare =
        |name: &str| name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect::<String>();
    let digits = |name: &str| name.chars().filter(char::is_ascii_digit).collect::<String>();
    let (key, read): (_, HashSet<_>) = (bare(key), read.iter().flatten().collect());
    let unread = names.iter().enumerate().filter(|(at, name)| !read.contains(at) && name.len() <= LONGEST);
    let is_near = |name: &&str| {
        let name = bare(name);
        name == key
            || (key.len() >= 5 && digits(&name) == digits(&key) && strsim::damerau_levenshtein(&name, &key) == 1)
    };
    let name = unread.take(10 * LONGEST).filter_map(|(_, name)| std::str::from_utf8(name).ok()).find(is_near)?;
    Some(Lookalike::Field(name.to_owned()))
}
