//! Takes JSON apart at all levels at once.

use bumpalo::Bump;
use bumpalo::collections::Vec as BumpVec;

use crate::json_text::Scanner;
use crate::{Cell, Member, limits};

/// The one value that `text` holds, with no `Cell::Json` in it. `None` if it is malformed or too deep.
pub fn parse<'a>(text: &'a [u8], bump: &'a Bump) -> Option<Cell<'a>> {
    let mut tree = Tree { scanner: Scanner::new(text, 0, bump), open: BumpVec::with_capacity_in(32, bump), bump };
    let cell = tree.value(1)?;
    tree.scanner.peek().is_none().then_some(cell)
}

struct Tree<'a> {
    scanner: Scanner<'a>,
    /// The items so far of all levels that are open. An array's have no names.
    open: BumpVec<'a, Member<'a>>,
    bump: &'a Bump,
}

impl<'a> Tree<'a> {
    #[inline(always)]
    fn value(&mut self, depth: usize) -> Option<Cell<'a>> {
        match self.scanner.peek()? {
            b'{' => self.object(depth + 1),
            b'[' => self.array(depth + 1),
            _ => self.scanner.value().ok(),
        }
    }

    fn object(&mut self, depth: usize) -> Option<Cell<'a>> {
        let first = self.items(b'}', depth, |scanner| scanner.key().ok())?;
        let members = self.bump.alloc_slice_copy(&self.open[first..]);
        self.open.truncate(first);
        Some(Cell::Object(members))
    }

    fn array(&mut self, depth: usize) -> Option<Cell<'a>> {
        let first = self.items(b']', depth, |_| Some(b""))?;
        let items = self.bump.alloc_slice_fill_iter(self.open[first..].iter().map(|(_, item)| *item));
        self.open.truncate(first);
        Some(Cell::List(items))
    }

    /// Reads from the opening bracket. Returns where its items start in `open`.
    #[inline(always)]
    fn items(
        &mut self,
        closing: u8,
        depth: usize,
        name: impl Fn(&mut Scanner<'a>) -> Option<&'a [u8]>,
    ) -> Option<usize> {
        limits::check_depth(depth).ok()?;
        let first = self.open.len();
        self.scanner.at += 1;
        while !self.scanner.eat(closing) {
            if self.open.len() > first && !self.scanner.eat(b',') {
                return None;
            }
            let item = (name(&mut self.scanner)?, self.value(depth)?);
            self.open.push(item);
        }
        Some(first)
    }
}
