//! What stood before each value of the last object in one place of a record: the comma, the key and the colon.
//!
//! Records of a topic mostly repeat these bytes, and comparing them is far quicker than parsing them.

use std::ops::Range;

/// Of an object's members, so many are remembered.
const MEMBERS: usize = 256;
const WORD: usize = size_of::<u128>();

#[derive(Clone)]
pub(crate) struct Lead {
    /// The bytes, and which of them count.
    words: [u128; 2],
    masks: [u128; 2],
    pub length: usize,
    /// Within the lead.
    pub key: Range<usize>,
}

impl Lead {
    fn new(text: &[u8], key: Range<usize>) -> Option<Self> {
        let (mut bytes, mut mask) = ([[0; WORD]; 2], [[0; WORD]; 2]);
        bytes.as_flattened_mut().get_mut(..text.len())?.copy_from_slice(text);
        mask.as_flattened_mut()[..text.len()].fill(0xff);
        Some(Self {
            words: bytes.map(u128::from_ne_bytes),
            masks: mask.map(u128::from_ne_bytes),
            length: text.len(),
            key,
        })
    }

    /// Near the end of the text it may miss a match.
    #[inline(always)]
    fn starts(&self, text: &[u8]) -> bool {
        let words = text.as_chunks::<WORD>().0;
        let agrees =
            |at: usize| words.get(at).is_some_and(|word| u128::from_ne_bytes(*word) & self.masks[at] == self.words[at]);
        agrees(0) && (self.length <= WORD || agrees(1))
    }
}

#[derive(Default)]
pub(crate) struct Leads(Vec<Option<Lead>>);

impl Leads {
    /// The lead of the member with this number, if `text` starts with it.
    #[inline(always)]
    pub fn find(&self, member: usize, text: &[u8]) -> Option<&Lead> {
        self.0.get(member)?.as_ref().filter(|lead| lead.starts(text))
    }

    /// The first `length` bytes of `rest` stand before the member's value. A lead that `find` could not
    /// match is not worth the work: a long one, one at the end of the text, or one with an escape.
    pub fn remember(&mut self, member: usize, rest: &[u8], length: usize, key: &[u8]) {
        let text = &rest[..length];
        if member >= MEMBERS || length > 2 * WORD || rest.len() < length.next_multiple_of(WORD) || text.contains(&b'\\')
        {
            return;
        }
        if self.0.len() <= member {
            self.0.resize(member + 1, None);
        }
        let quote = text.iter().position(|byte| *byte == b'"');
        self.0[member] = quote.and_then(|quote| Lead::new(text, quote + 1..quote + 1 + key.len()));
    }
}
