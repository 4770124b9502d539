//! The pieces of SQL that a user passes: `order_by`, `update_when` and `delete_when`.

use crate::mistake::{Mistake, Result};
use crate::tables::Target;
use crate::text::{self, Token};

#[derive(Clone, Debug)]
pub(crate) struct Fragment {
    /// It ends in a line break, which ends any comment.
    pub sql: String,
    tokens: Vec<Token>,
}

/// A condition such as `source.version > target.version`.
pub(crate) struct Newer<'a> {
    pub column: &'a str,
    pub or_equal: bool,
}

fn is_name(token: &Token, wanted: &str) -> bool {
    matches!(token, Token::Name(name) if name == wanted)
}

impl Fragment {
    pub fn of(argument: &str, sql: &Option<String>) -> Result<Option<Self>> {
        let Some(sql) = sql else { return Ok(None) };
        let (tokens, mut depth) = (text::tokens(sql), 0);
        let stays_inside = tokens.iter().all(|token| {
            depth += i64::from(*token == Token::Sign('(')) - i64::from(*token == Token::Sign(')'));
            depth >= 0 && *token != Token::Sign(';')
        });
        if !stays_inside || depth != 0 || tokens.is_empty() {
            return Err(Mistake::syntax(
                format!("{argument} is not an expression"),
                "Write it without a semicolon, and close each parenthesis.",
            ));
        }
        Ok(Some(Self { sql: format!("{sql}\n"), tokens }))
    }

    /// Whether `name` stands anywhere but behind `other_row` and a dot.
    fn names(&self, name: &str, other_row: &str) -> bool {
        (0..self.tokens.len()).any(|at| {
            is_name(&self.tokens[at], name)
                && !matches!(&self.tokens[..at], [.., row, Token::Sign('.')] if is_name(row, other_row))
        })
    }

    pub fn may_use_source_column(&self, name: &str) -> bool {
        self.names(name, "target")
    }

    pub fn may_use_target(&self, target: &Target) -> bool {
        self.names("target", "source") || target.columns.iter().any(|column| self.names(&column.name, "source"))
    }

    pub fn as_newer(&self) -> Option<Newer<'_>> {
        use Token::{Name, Sign};
        let [Name(left), Sign('.'), Name(column), signs @ .., Name(right), Sign('.'), Name(other)] = &self.tokens[..]
        else {
            return None;
        };
        let or_equal = match (left.as_str(), signs, right.as_str()) {
            ("source", [Sign('>')], "target") | ("target", [Sign('<')], "source") => false,
            ("source", [Sign('>'), Sign('=')], "target") | ("target", [Sign('<'), Sign('=')], "source") => true,
            _ => return None,
        };
        (column == other).then_some(Newer { column, or_equal })
    }
}
