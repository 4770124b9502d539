//! `jsonb` in its stored form, which all supported servers share. It gives the very bytes that
//! `jsonb_in` would, or `None` to leave the value to that.
//!
//! A container is a header with its count, an entry for each child, and then the children. An
//! object's children are its keys, by length and then by bytes, and then its values in that order.

use bumpalo::Bump;
use kadb_decode::number::Decimal;
use kadb_decode::{Cell, Member, json_tree};

use super::text::Gate;
use crate::host::datum::{Arena, Datum};
use crate::host::numeric::Numeric;

/// In a container's header. A value that is no container stands alone in an array.
const LONE_VALUE: u32 = 0x1000_0000;
const OBJECT: u32 = 0x2000_0000;
const ARRAY: u32 = 0x4000_0000;

/// In an entry, beside the child's length.
const STRING: u32 = 0;
const NUMBER: u32 = 0x1000_0000;
const FALSE: u32 = 0x2000_0000;
const TRUE: u32 = 0x3000_0000;
const NULL: u32 = 0x4000_0000;
const CONTAINER: u32 = 0x5000_0000;

/// One entry in so many has where its child ends in the place of its length, and this flag.
const END_EVERY: usize = 32;
const HAS_END: u32 = 0x8000_0000;

const WORD: usize = size_of::<u32>();
/// This bounds the memory that a builder keeps.
const MOST_BYTES: usize = 256 << 10;

#[derive(Default)]
pub struct Jsonb {
    bump: Bump,
    out: Vec<u8>,
}

impl Jsonb {
    pub fn datum(&mut self, cell: Cell<'_>, gate: &Gate, arena: &Arena) -> Option<Datum> {
        self.bump.reset();
        self.out.clear();
        let mut writer = Writer { out: &mut self.out, bump: &self.bump, gate };
        match if let Cell::Text(text) | Cell::Json(text) = cell { writer.parse(text)? } else { cell } {
            Cell::Object(members) => writer.object(members)?,
            Cell::List(items) => writer.array(items, ARRAY)?,
            value => writer.array(&[value], ARRAY | LONE_VALUE)?,
        }
        Some(arena.varlena(&self.out))
    }
}

struct Writer<'a> {
    out: &'a mut Vec<u8>,
    bump: &'a Bump,
    gate: &'a Gate,
}

/// A container that is being written. Places are in the writer's bytes.
struct Container {
    first_entry: usize,
    first_child: usize,
    written: usize,
}

impl<'a> Writer<'a> {
    fn parse(&self, text: &'a [u8]) -> Option<Cell<'a>> {
        (text.len() <= MOST_BYTES).then(|| json_tree::parse(text, self.bump))?
    }

    #[inline]
    fn begin(&mut self, flags: u32, count: usize, entries: usize) -> Option<Container> {
        (self.out.len() + entries * WORD <= MOST_BYTES).then_some(())?;
        self.out.extend((flags | count as u32).to_ne_bytes());
        let first_entry = self.out.len();
        self.out.resize(first_entry + entries * WORD, 0);
        Some(Container { first_entry, first_child: self.out.len(), written: 0 })
    }

    fn array(&mut self, items: &[Cell<'a>], flags: u32) -> Option<()> {
        let mut container = self.begin(flags, items.len(), items.len())?;
        for item in items {
            self.add(&mut container, *item)?;
        }
        Some(())
    }

    /// The server checks also the values that a repeated key drops, so such an object is left to it.
    fn object(&mut self, members: &[Member<'a>]) -> Option<()> {
        let mut container = self.begin(OBJECT, members.len(), 2 * members.len())?;
        let sorted = self.bump.alloc_slice_fill_iter(members.iter().map(|member| (rank(member.0), member)));
        sorted.sort_unstable_by(|(a_rank, a), (b_rank, b)| a_rank.cmp(b_rank).then_with(|| a.0.cmp(b.0)));
        if sorted.array_windows().any(|[(a_rank, a), (b_rank, b)]| a_rank == b_rank && a.0 == b.0) {
            return None;
        }
        for (_, (key, _)) in sorted.iter() {
            self.add(&mut container, Cell::String(key))?;
        }
        for (_, (_, value)) in sorted.iter() {
            self.add(&mut container, *value)?;
        }
        Some(())
    }

    #[inline(always)]
    fn add(&mut self, container: &mut Container, child: Cell<'a>) -> Option<()> {
        let start = self.out.len();
        let kind = self.child(child)?;
        let entry = if container.written.is_multiple_of(END_EVERY) {
            kind | HAS_END | (self.out.len() - container.first_child) as u32
        } else {
            kind | (self.out.len() - start) as u32
        };
        self.out[container.first_entry + container.written * WORD..][..WORD].copy_from_slice(&entry.to_ne_bytes());
        container.written += 1;
        Some(())
    }

    /// Returns its kind.
    #[inline(always)]
    fn child(&mut self, cell: Cell<'a>) -> Option<u32> {
        match cell {
            Cell::Null => Some(NULL),
            Cell::Bool(is_true) => Some(if is_true { TRUE } else { FALSE }),
            Cell::String(text) if self.out.len() + text.len() <= MOST_BYTES && self.gate.passes_in_jsonb(text) => {
                self.out.extend_from_slice(text);
                Some(STRING)
            }
            Cell::Number(digits) => Some(self.number(Decimal::parse(digits)?)),
            Cell::Int(value) => Some(self.number(Decimal::from_integer(value.into(), 0))),
            Cell::Long(value) => Some(self.number(Decimal::from_integer(value, 0))),
            Cell::Object(members) => self.aligned().object(members).map(|()| CONTAINER),
            Cell::List(items) => self.aligned().array(items, ARRAY).map(|()| CONTAINER),
            _ => None,
        }
    }

    #[inline]
    fn number(&mut self, value: Decimal) -> u32 {
        Numeric::new(value, value.scale).append_to(self.aligned().out);
        NUMBER
    }

    /// The padding counts as part of the child that follows.
    #[inline]
    fn aligned(&mut self) -> &mut Self {
        let end = self.out.len().next_multiple_of(WORD);
        self.out.extend([0; WORD]);
        self.out.truncate(end);
        self
    }
}

/// Keys of different rank are in its order. It spares most comparisons of their bytes.
#[inline]
fn rank(key: &[u8]) -> u64 {
    (key.len() as u64) << 8 | u64::from(key.first().copied().unwrap_or(0))
}
