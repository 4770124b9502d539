//! Hands the parts of a decoded value to the columns that want them.

use bumpalo::Bump;

use crate::connect::Type;
use crate::selection::{NodeId, Selection};
use crate::{Cell, Envelope, Fault, Member, Note, Result, Row, debezium, json_text, search};

/// The names that a node saw last and how they matched. Records of a topic mostly repeat them.
#[derive(Default)]
pub(crate) struct Shape {
    names: Vec<Box<[u8]>>,
    found: Option<Vec<Option<usize>>>,
    /// The position and the column of each key, if each has a field that goes whole to one column. It says no more
    /// than `found`, but is quicker to follow.
    plain: Option<Vec<(usize, usize)>>,
}

fn plain_pairs(selection: &Selection, id: NodeId, found: &[Option<usize>]) -> Option<Vec<(usize, usize)>> {
    let node = Some(&selection.nodes[id]).filter(|node| !node.reads_elements())?;
    let pair = |((_, child), position): (&(String, NodeId), &Option<usize>)| match selection.nodes[*child].columns[..] {
        [column] if selection.nodes[*child].is_leaf() => Some(((*position)?, column)),
        _ => None,
    };
    node.keys.iter().zip(found).map(pair).collect()
}

pub(crate) struct Walk<'w, R> {
    pub selection: &'w Selection,
    /// For each node.
    pub shapes: &'w mut [Shape],
    /// The node whose value is an error unless it feeds a column.
    pub row_node: Option<NodeId>,
    pub bump: &'w Bump,
    pub row: &'w mut R,
}

impl<R: Row> Walk<'_, R> {
    fn is_of_changes(&self) -> bool {
        self.selection.envelope == Some(Envelope::Debezium)
    }

    /// Gives the value to the columns that take it whole.
    #[inline]
    pub fn whole(&mut self, id: NodeId, cell: Cell<'_>, ty: &Type) -> Result<()> {
        for column in &self.selection.nodes[id].columns {
            self.row.put(*column, ty.apply(cell, self.selection.wanted[*column].typing, self.bump)?);
        }
        Ok(())
    }

    pub fn value(&mut self, id: NodeId, cell: Cell<'_>, ty: &Type) -> Result<()> {
        let node = &self.selection.nodes[id];
        if self.is_of_changes() && debezium::is_placeholder(cell, self.bump) {
            for column in &node.all_columns {
                self.row.note(Note::Unchanged(*column));
            }
            return Ok(());
        }
        self.whole(id, cell, ty)?;
        if node.is_leaf() {
            return Ok(());
        }
        let is_row = self.row_node == Some(id);
        match json_text::expand(json_text::within_string(cell, self.bump), self.bump)? {
            // What lies inside a null is null, as in Debezium's `after` of a delete.
            Cell::Null => {}
            Cell::Object(members) => self.members(id, members, ty)?,
            Cell::List(items) if !is_row || node.reads_elements() => self.elements(id, items, ty.element())?,
            _ if is_row && node.columns.is_empty() => {
                return Err(Fault::mismatch("the record has no named fields")
                    .with_hint("To load it whole, give a column the option field '$'."));
            }
            _ => {
                for child in node.keys.iter().map(|(_, child)| *child).chain(node.element_nodes()) {
                    self.selection.missing(child, self.row);
                }
            }
        }
        Ok(())
    }

    fn elements(&mut self, id: NodeId, items: &[Cell<'_>], ty: &Type) -> Result<()> {
        let node = &self.selection.nodes[id];
        self.selection.met_array(id);
        for (_, child) in &node.keys {
            self.selection.missing(*child, self.row);
        }
        for (index, child) in &node.indexes {
            match items.get(*index) {
                Some(item) => self.value(*child, *item, ty)?,
                None => self.selection.missing(*child, self.row),
            }
        }
        let Some(child) = node.each else { return Ok(()) };
        for item in items {
            self.row.note(Note::Element);
            self.value(child, *item, ty)?;
            self.row.note(Note::ElementEnd);
        }
        Ok(())
    }

    pub fn members(&mut self, id: NodeId, members: &[Member<'_>], ty: &Type) -> Result<()> {
        let (selection, is_plain) = (self.selection, matches!(ty, Type::Plain) && !self.is_of_changes());
        let (node, shape) = (&selection.nodes[id], &mut self.shapes[id]);
        let same = shape.names.len() == members.len()
            && shape.names.iter().zip(members).all(|(name, member)| search::are_equal(name, member.0));
        if let Some(pairs) = shape.plain.as_ref().filter(|_| same && is_plain) {
            for (position, column) in pairs {
                self.row.put(*column, members[*position].1);
            }
            return Ok(());
        }
        let found = match shape.found.take() {
            Some(found) if same => found,
            _ => {
                let names: Vec<_> = members.iter().map(|member| member.0).collect();
                (shape.names, shape.plain) = (names.iter().map(|name| Box::from(*name)).collect(), None);
                let found = if self.row_node == Some(id) {
                    selection.match_record(id, &names)?
                } else {
                    selection.match_names(id, &names)?
                };
                shape.plain = plain_pairs(selection, id, &found);
                found
            }
        };
        for ((_, child), position) in node.keys.iter().zip(&found) {
            let Some(position) = *position else {
                selection.missing(*child, self.row);
                continue;
            };
            let ((name, cell), target) = (members[position], &selection.nodes[*child]);
            match target.columns[..] {
                [column] if is_plain && target.is_leaf() => self.row.put(column, cell),
                _ => self.value(*child, cell, ty.member(name, position))?,
            }
        }
        for child in node.element_nodes() {
            selection.missing(child, self.row);
        }
        self.shapes[id].found = Some(found);
        Ok(())
    }
}
