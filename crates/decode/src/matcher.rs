//! Takes a decoded record out of its envelope, and starts the `Walk` that gives it to the columns.

use std::sync::Arc;

use bumpalo::Bump;

use crate::cache::Cache;
use crate::connect::{self, Type};
use crate::selection::{CHANGED_ROW, NodeId, ROOT, Selection};
use crate::walk::{Shape, Walk};
use crate::{Cell, Envelope, Fault, Member, Note, Op, Result, Row, Wanted, debezium, json_text};

pub(crate) struct Matcher {
    pub selection: Selection,
    shapes: Vec<Shape>,
    /// By a Connect schema's text, the type of a message that carries it. `None` if it is no such schema.
    schemas: Cache<Option<Type>>,
}

impl Matcher {
    pub fn new(wanted: &[Wanted], envelope: Option<Envelope>) -> Self {
        let selection = Selection::new(wanted, envelope);
        Self {
            shapes: selection.nodes.iter().map(|_| Shape::default()).collect(),
            selection,
            schemas: Cache::default(),
        }
    }

    #[inline]
    fn walk<'w, R>(&'w mut self, bump: &'w Bump, row: &'w mut R) -> Walk<'w, R> {
        Walk { selection: &self.selection, shapes: &mut self.shapes, row_node: Some(ROOT), bump, row }
    }

    /// For the record at `ROOT`, or a part of it that its decoder has already found.
    pub fn distribute(&mut self, node: NodeId, cell: Cell<'_>, bump: &Bump, row: &mut impl Row) -> Result<()> {
        self.typed(node, cell, &Type::Plain, bump, row)
    }

    fn typed(&mut self, node: NodeId, cell: Cell<'_>, ty: &Type, bump: &Bump, row: &mut impl Row) -> Result<()> {
        if self.selection.envelope != Some(Envelope::Debezium) {
            return self.walk(bump, row).value(node, cell, ty);
        }
        match json_text::expand(cell, bump)? {
            Cell::Object(members) => self.change_event(cell, members, ty, bump, row),
            Cell::Null => {
                row.note(Note::NoRow);
                Ok(())
            }
            _ => Err(debezium::no_event()),
        }
    }

    /// The text of the Connect schema that was met last.
    pub fn last_schema(&self) -> &[u8] {
        self.schemas.last_key()
    }

    /// For a JSON object whose members were found while looking for its end.
    #[inline]
    pub fn distribute_object(
        &mut self,
        whole: Cell<'_>,
        members: &[Member<'_>],
        bump: &Bump,
        row: &mut impl Row,
    ) -> Result<()> {
        let Some((schema, payload)) = connect::wrapping(members) else {
            return self.object(whole, members, &Type::Plain, bump, row);
        };
        let compiled = match schema {
            Cell::Json(text) => self.schemas.get(text, |_| Ok(Type::of_message(text)))?,
            _ => Arc::new(Some(Type::Plain)),
        };
        let Some(ty) = &*compiled else { return self.object(whole, members, &Type::Plain, bump, row) };
        if !matches!(ty, Type::Plain) {
            row.note(Note::Typed);
        }
        match self.selection.envelope {
            Some(_) => self.typed(ROOT, payload, ty.member(b"payload", 0), bump, row),
            None => self.object(whole, members, ty, bump, row),
        }
    }

    #[inline]
    fn object(
        &mut self,
        whole: Cell<'_>,
        members: &[Member<'_>],
        ty: &Type,
        bump: &Bump,
        row: &mut impl Row,
    ) -> Result<()> {
        if self.selection.envelope == Some(Envelope::Debezium) {
            return self.change_event(whole, members, ty, bump, row);
        }
        let mut walk = self.walk(bump, row);
        walk.whole(ROOT, whole, ty)?;
        walk.members(ROOT, members, ty)
    }

    fn change_event(
        &mut self,
        whole: Cell<'_>,
        members: &[Member<'_>],
        ty: &Type,
        bump: &Bump,
        row: &mut impl Row,
    ) -> Result<()> {
        let Some(op) = debezium::op(members)? else {
            row.note(Note::NoRow);
            return Ok(());
        };
        row.note(Note::Change(op));
        let mut walk = Walk { row_node: (op != Op::Delete).then_some(CHANGED_ROW), ..self.walk(bump, row) };
        walk.whole(ROOT, whole, ty)?;
        walk.members(ROOT, members, ty)?;
        let image: &[u8] = if op == Op::Delete { b"before" } else { b"after" };
        match members.iter().rposition(|member| member.0 == image).filter(|at| members[*at].1 != Cell::Null) {
            Some(at) => walk.value(CHANGED_ROW, members[at].1, ty.member(image, at)),
            None if matches!(op, Op::Delete | Op::Truncate) || walk.selection.nodes[CHANGED_ROW].is_leaf() => Ok(()),
            None => Err(Fault::mismatch("the change event has no row in \"after\"")
                .with_hint("Have the connector capture whole rows, not only what has changed.")),
        }
    }
}
