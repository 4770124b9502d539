//! Which nested objects of a JSON record are taken apart as they are met, so that they are read once.
//!
//! An object stays whole if some column may want its text. So a name that differs from a path's in
//! letter case is only slower.

use crate::Envelope;
use crate::leads::Leads;
use crate::selection::{CHANGED_ROW, NodeId, ROOT, Selection};
use crate::twins::Twins;

/// This bounds the recursion.
const LEVELS: usize = 3;

#[derive(Default)]
pub(crate) struct Opening {
    inner: Vec<(String, Opening)>,
    /// Both are `None` if it serves only one object.
    pub leads: Option<Leads>,
    pub twins: Option<Twins>,
}

impl Opening {
    pub fn of_record(selection: &Selection) -> Self {
        let mut opening = Self::inside_envelope(selection);
        if selection.envelope.is_some() && selection.nodes[ROOT].columns.is_empty() && !has_path(selection, "payload") {
            opening.inner.push(("payload".into(), Self::inside_envelope(selection)));
        }
        opening
    }

    fn inside_envelope(selection: &Selection) -> Self {
        let mut opening = Self::of_node(selection, ROOT, LEVELS);
        // These may be Connect's wrapping, which is told by the schema's text.
        opening.inner.retain(|(name, _)| name != "schema" && (name != "payload" || selection.envelope.is_none()));
        if selection.envelope == Some(Envelope::Debezium) {
            // An image of the row may be read both by a path from the event and as the changed row.
            opening.inner.retain(|(name, _)| name != "before" && name != "after");
            if selection.nodes[CHANGED_ROW].columns.is_empty() && !has_path(selection, "after") {
                opening.inner.push(("after".into(), Self::of_node(selection, CHANGED_ROW, LEVELS - 1)));
            }
        }
        opening
    }

    fn of_node(selection: &Selection, node: NodeId, levels: usize) -> Self {
        let keys = selection.nodes[node].keys.iter().filter(|_| levels > 0);
        let passed = keys.filter(|(_, child)| selection.nodes[*child].columns.is_empty());
        let inner = passed.map(|(name, child)| (name.clone(), Self::of_node(selection, *child, levels - 1)));
        Self { inner: inner.collect(), leads: Some(Leads::default()), twins: Some(Twins::default()) }
    }

    /// For the object that is the value of this key.
    #[inline]
    pub fn of(&mut self, key: &[u8]) -> Option<&mut Self> {
        self.inner.iter_mut().find(|(name, _)| name.as_bytes() == key).map(|(_, inner)| inner)
    }
}

fn has_path(selection: &Selection, first_key: &str) -> bool {
    selection.nodes[ROOT].keys.iter().any(|(name, _)| name.to_lowercase() == first_key)
}
