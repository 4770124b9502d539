//! The `field` option: the way from a record to one of its values.

use crate::limits::DEPTH;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Key(String),
    Index(usize),
}

/// Such as `after.items[0].sku` or `"a.b".c`. `$` is the whole record.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Path(pub(crate) Vec<Step>);

impl Path {
    /// The top-level field of exactly this name.
    pub fn field(name: &str) -> Self {
        Self(vec![Step::Key(name.to_owned())])
    }

    pub fn parse(text: &str) -> Result<Self, &'static str> {
        if text == "$" {
            return Ok(Self::default());
        }
        let mut rest = text.strip_prefix("$.").unwrap_or(text);
        let mut steps = Vec::new();
        while !rest.is_empty() || steps.is_empty() {
            if let Some(inside) = rest.strip_prefix('[') {
                let (index, after) = inside.split_once(']').ok_or("a bracket is not closed")?;
                steps.push(Step::Index(index.parse().map_err(|_| "an index must be a number from 0")?));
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
        if steps.len() > DEPTH { Err("it has too many steps") } else { Ok(Self(steps)) }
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
        assert_eq!(Path::parse("a.b[2].c").unwrap().0, [key("a"), key("b"), Index(2), key("c")]);
        assert_eq!(Path::parse(r#"$."a.""b".c"#).unwrap().0, [key("a.\"b"), key("c")]);
        assert_eq!(Path::parse("$").unwrap().0, []);
    }

    #[test]
    fn malformed_paths_are_refused() {
        for text in ["", "a.", ".a", "a..b", "a[", "a[-1]", "a[0]b", "\"a"] {
            assert!(Path::parse(text).is_err(), "{text}");
        }
    }
}
