//! The `field` option: the way from a record to one of its values.

use std::fmt;

use crate::limits::DEPTH;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Key(String),
    Index(usize),
    /// `[*]`: each element, in a row of its own.
    Each,
}

/// Such as `after.items[0].sku` or `"a.b".c`. `$` is the whole record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    /// It starts with `$`. That matters in a change event, where other paths start at the changed row.
    pub is_absolute: bool,
    pub(crate) steps: Vec<Step>,
}

impl Path {
    pub const WHOLE: Self = Self { is_absolute: true, steps: Vec::new() };

    /// The top-level field of exactly this name.
    pub fn field(name: &str) -> Self {
        Self { is_absolute: false, steps: vec![Step::Key(name.to_owned())] }
    }

    /// The field of this name within it.
    pub fn then(mut self, name: &str) -> Self {
        self.steps.push(Step::Key(name.to_owned()));
        self
    }

    pub fn parse(text: &str) -> Result<Self, &'static str> {
        if text == "$" {
            return Ok(Self::WHOLE);
        }
        let below_root = text.strip_prefix("$.");
        let (mut rest, mut steps) = (below_root.unwrap_or(text), Vec::new());
        while !rest.is_empty() || steps.is_empty() {
            if let Some(inside) = rest.strip_prefix('[') {
                let (index, after) = inside.split_once(']').ok_or("a bracket is not closed")?;
                steps.push(match index {
                    "*" => Step::Each,
                    _ => Step::Index(index.parse().map_err(|_| "an index must be * or a number from 0")?),
                });
                rest = after;
            } else {
                if !steps.is_empty() {
                    rest = rest.strip_prefix('.').ok_or("a dot is missing")?;
                }
                let (key, after) = split_key(rest)?;
                steps.push(Step::Key(key));
                rest = after;
            }
        }
        if steps.len() > DEPTH {
            Err("it has too many steps")
        } else {
            Ok(Self { is_absolute: below_root.is_some(), steps })
        }
    }

    /// The steps up to its last `[*]`.
    fn arrays(&self) -> &[Step] {
        &self.steps[..self.steps.iter().rposition(|step| *step == Step::Each).map_or(0, |at| at + 1)]
    }

    /// `None` if it goes into an array.
    pub fn keys(&self) -> Option<Vec<&str>> {
        self.steps.iter().map(|step| if let Step::Key(key) = step { Some(key.as_str()) } else { None }).collect()
    }

    /// The name in a CSV header that it finds.
    pub fn as_header(&self) -> String {
        if let [Step::Key(key)] = &self.steps[..] { key.clone() } else { self.to_string() }
    }

    pub fn makes_rows(&self) -> bool {
        !self.arrays().is_empty()
    }

    /// Whether the arrays that both make rows of lie one within the other, if they start at one place.
    pub fn is_in_line_with(&self, other: &Self) -> bool {
        self.arrays().starts_with(other.arrays()) || other.arrays().starts_with(self.arrays())
    }
}

/// As `parse` reads it.
impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_absolute {
            f.write_str(if self.steps.is_empty() { "$" } else { "$." })?;
        }
        for (at, step) in self.steps.iter().enumerate() {
            let dot = if at > 0 { "." } else { "" };
            match step {
                Step::Key(key) if key.is_empty() || key == "$" || key.starts_with('"') || key.contains(['.', '[']) => {
                    write!(f, "{dot}\"{}\"", key.replace('"', "\"\""))?;
                }
                Step::Key(key) => write!(f, "{dot}{key}")?,
                Step::Index(index) => write!(f, "[{index}]")?,
                Step::Each => f.write_str("[*]")?,
            }
        }
        Ok(())
    }
}

fn split_key(text: &str) -> Result<(String, &str), &'static str> {
    let Some(mut rest) = text.strip_prefix('"') else {
        let (key, after) = text.split_at(text.find(['.', '[']).unwrap_or(text.len()));
        return if key.is_empty() { Err("a name is empty") } else { Ok((key.to_owned(), after)) };
    };
    let mut key = String::new();
    loop {
        let (part, after) = rest.split_once('"').ok_or("a quote is not closed")?;
        key.push_str(part);
        let Some(more) = after.strip_prefix('"') else { return Ok((key, after)) };
        key.push('"');
        rest = more;
    }
}

#[cfg(test)]
mod tests {
    use super::{Step::*, *};

    #[test]
    fn paths_have_keys_indexes_and_quoted_keys() {
        let key = |name: &str| Key(name.into());
        assert_eq!(Path::parse("a.b[2].c[*]").unwrap().steps, [key("a"), key("b"), Index(2), key("c"), Each]);
        assert_eq!(Path::parse(r#"$."a.""b".c"#).unwrap().steps, [key("a.\"b"), key("c")]);
        assert_eq!(Path::parse("$").unwrap().steps, []);
    }

    #[test]
    fn malformed_paths_are_refused() {
        for text in ["", "a.", ".a", "a..b", "a[", "a[-1]", "a[0]b", "\"a"] {
            assert!(Path::parse(text).is_err(), "{text}");
        }
    }
}
