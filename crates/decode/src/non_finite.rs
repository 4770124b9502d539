//! The bare `NaN` and `Infinity` that Python and others write into JSON, which has no such words.

use crate::limits::DEPTH;

const WORDS: [(&[u8], f64); 3] = [(b"NaN", f64::NAN), (b"Infinity", f64::INFINITY), (b"-Infinity", f64::NEG_INFINITY)];

/// The word that `text` starts with, and its value.
pub(crate) fn word(text: &[u8]) -> Option<(&'static [u8], f64)> {
    WORDS.into_iter().find(|(word, _)| text.starts_with(word))
}

/// If the object or array that `text` starts with has such words, its length, and a copy of it
/// with them in quotes. The copy is still to be checked.
#[cold]
pub(crate) fn quoted(text: &[u8]) -> Option<(usize, Vec<u8>)> {
    let (mut out, mut copied, mut at, mut depth) = (Vec::new(), 0, 0, 0usize);
    loop {
        match text.get(at)? {
            b'{' | b'[' if depth <= DEPTH => depth += 1,
            b'{' | b'[' => return None,
            b'}' | b']' => depth = depth.checked_sub(1)?,
            b'"' => {
                at += 1;
                while *text.get(at).filter(|byte| **byte != b'\n')? != b'"' {
                    at += if text[at] == b'\\' { 2 } else { 1 };
                }
            }
            _ => {
                // In the place of a key it stays an error.
                if let Some((word, _)) = word(&text[at..])
                    && !text[at + word.len()..].trim_ascii_start().starts_with(b":")
                {
                    out.extend([&text[copied..at], b"\"", word, b"\""].concat());
                    (copied, at) = (at + word.len(), at + word.len() - 1);
                }
            }
        }
        at += 1;
        if depth == 0 {
            out.extend(&text[copied..at]);
            return (copied > 0).then_some((at, out));
        }
    }
}
