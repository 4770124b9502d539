//! The last nested object that was passed over in one place of a record.
//!
//! The next record's mostly differs only in its numbers, as Debezium's `source` does. Then it is
//! well-formed too, and comparing the two is far quicker than parsing it.

use crate::search;

/// Of an object's members, so many are remembered, up to this size.
const MEMBERS: usize = 32;
const BYTES: usize = 2048;

#[derive(Default)]
pub(crate) struct Twins(Vec<Vec<u8>>);

impl Twins {
    /// The length of the object that `text` starts with, if it is like the last of the member with this number.
    #[inline]
    pub fn find(&self, member: usize, text: &[u8]) -> Option<usize> {
        length_of_twin(self.0.get(member).filter(|known| !known.is_empty())?, text)
    }

    /// `object` must be well-formed. In an escape such as `\u0041` the number of digits matters.
    pub fn remember(&mut self, member: usize, object: &[u8]) {
        let has_code = || memchr::memchr_iter(b'\\', object).any(|at| object.get(at + 1) == Some(&b'u'));
        if member >= MEMBERS || object.len() > BYTES || has_code() {
            return;
        }
        if self.0.len() <= member {
            self.0.resize(member + 1, Vec::new());
        }
        object.clone_into(&mut self.0[member]);
    }
}

/// Wherever JSON has a run of digits, it takes any other that does not start with a needless zero.
fn length_of_twin(known: &[u8], text: &[u8]) -> Option<usize> {
    let (mut in_known, mut in_text) = (0, 0);
    loop {
        let same = search::common_length(&known[in_known..], &text[in_text..]);
        (in_known, in_text) = (in_known + same, in_text + same);
        if in_known == known.len() {
            return Some(in_text);
        }
        let same_digits = text[..in_text].iter().rev().take(same).take_while(|byte| byte.is_ascii_digit()).count();
        let (known_end, text_end) = (search::non_digit(known, in_known), search::non_digit(text, in_text));
        let (old, new) = (&known[in_known - same_digits..known_end], &text[in_text - same_digits..text_end]);
        let is_past_the_difference = (known_end, text_end) != (in_known, in_text);
        if !is_past_the_difference || old.is_empty() || matches!(new, [] | [b'0', _, ..]) {
            return None;
        }
        (in_known, in_text) = (known_end, text_end);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::json_text::well_formed;

    const KNOWN: &[u8] = br#"{"v":"3.7","n":-10,"z":0,"f":[0.05,1e10],"s":"[\"7\"]","t":true}"#;

    fn twins() -> Twins {
        let mut twins = Twins::default();
        twins.remember(1, KNOWN);
        twins
    }

    #[test]
    fn other_numbers_make_a_twin() {
        let twin = br#"{"v":"30.8","n":-1,"z":20,"f":[77.05,0e1],"s":"[\"123\"]","t":true}"#;
        assert_eq!(twins().find(1, &[&twin[..], b",1}"].concat()), Some(twin.len()));
        assert_eq!((twins().find(0, twin), twins().find(2, twin)), (None, None));
    }

    #[test]
    fn an_object_with_a_character_code_has_no_twin() {
        let mut twins = Twins::default();
        twins.remember(0, br#"{"a":"\u1234"}"#);
        assert_eq!(twins.find(0, br#"{"a":"\u123"}"#), None);
    }

    /// All texts that are one insertion, replacement or cut away.
    fn edits(text: &[u8]) -> Vec<Vec<u8>> {
        let places = (0..text.len()).flat_map(|at| [(at, at), (at, at + 1), (at, text.len())]);
        let news = ["", "0", "5", "12345678901234567890", ".", "\"", "}"].map(str::as_bytes);
        places.flat_map(|(start, end)| news.map(|new| [&text[..start], new, &text[end..]].concat())).collect()
    }

    #[test]
    fn each_twin_is_well_formed() {
        let (twins, mut found) = (twins(), 0);
        for text in edits(KNOWN).iter().flat_map(|text| edits(text)) {
            if let Some(length) = twins.find(1, &text) {
                let parsed = well_formed(&text).ok().map(|(length, _)| length);
                assert_eq!(parsed, Some(length), "{}", text.escape_ascii());
                found += 1;
            }
        }
        assert!(found > 1000);
    }
}
