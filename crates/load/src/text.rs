//! SQL as text: quoting, and as much reading as it takes to find names and the ends of statements.

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Token {
    /// A name or a key word, as the server would fold it.
    Name(String),
    /// A string or a number.
    Constant,
    Sign(char),
}

pub fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// It means the same whatever `standard_conforming_strings` is.
pub fn literal(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

pub(crate) fn list<T: AsRef<str>>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.as_ref().to_owned()).collect::<Vec<_>>().join(separator)
}

fn is_in_name(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || matches!(letter, '_' | '$') || !letter.is_ascii()
}

/// Of a string or a name that begins with its quote. Without a closing quote it is all of `text`.
fn quoted_length(text: &str, has_escapes: bool) -> usize {
    let (bytes, mut at) = (text.as_bytes(), 1);
    while at < bytes.len() {
        let is_quote = bytes[at] == bytes[0];
        if is_quote && bytes.get(at + 1) != Some(&bytes[0]) {
            return at + 1;
        }
        at += if is_quote || (has_escapes && bytes[at] == b'\\') { 2 } else { 1 };
    }
    text.len()
}

/// Such comments nest.
fn block_comment_length(text: &str) -> usize {
    let (bytes, mut at, mut depth) = (text.as_bytes(), 2, 1);
    while depth > 0 && at < bytes.len() {
        match bytes[at..] {
            [b'/', b'*', ..] => (depth, at) = (depth + 1, at + 2),
            [b'*', b'/', ..] => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
    at
}

/// Of a string such as `$tag$ … $tag$`, if one begins here.
fn dollar_quoted_length(text: &str) -> Option<usize> {
    let (name, body) = text.strip_prefix('$')?.split_once('$')?;
    if !name.chars().all(is_in_name) || name.starts_with(|letter: char| letter.is_ascii_digit()) {
        return None;
    }
    let tag = &text[..name.len() + 2];
    Some(body.find(tag).map_or(text.len(), |end| end + 2 * tag.len()))
}

/// What `text` begins with, and its length. Spaces and comments are no tokens.
fn first_token(text: &str, first: char) -> (Option<Token>, usize) {
    let word = text.find(|letter| !is_in_name(letter)).unwrap_or(text.len());
    match first {
        _ if first.is_ascii_whitespace() => (None, 1),
        '-' if text.starts_with("--") => (None, text.find(['\n', '\r']).unwrap_or(text.len())),
        '/' if text.starts_with("/*") => (None, block_comment_length(text)),
        '\'' => (Some(Token::Constant), quoted_length(text, false)),
        'e' | 'E' if text[1..].starts_with('\'') => (Some(Token::Constant), 1 + quoted_length(&text[1..], true)),
        '"' => {
            let length = quoted_length(text, false);
            let token = text[1..length].strip_suffix('"').map(|name| Token::Name(name.replace("\"\"", "\"")));
            (token.or(Some(Token::Sign('"'))), length)
        }
        '$' => dollar_quoted_length(text).map_or((Some(Token::Sign('$')), 1), |length| (Some(Token::Constant), length)),
        '0'..='9' => (Some(Token::Constant), word),
        _ if word > 0 => (Some(Token::Name(text[..word].to_ascii_lowercase())), word),
        _ => (Some(Token::Sign(first)), 1),
    }
}

/// Each token, and where it begins.
fn placed_tokens(text: &str) -> Vec<(Token, usize)> {
    let (mut tokens, mut at) = (Vec::new(), 0);
    while let Some(first) = text[at..].chars().next() {
        let (token, length) = first_token(&text[at..], first);
        tokens.extend(token.map(|token| (token, at)));
        at += length;
    }
    tokens
}

pub fn tokens(text: &str) -> Vec<Token> {
    placed_tokens(text).into_iter().map(|(token, _)| token).collect()
}

/// Without their semicolons, and without empty ones.
pub fn statements(text: &str) -> Vec<&str> {
    let (mut statements, mut start, mut depth) = (Vec::new(), None, 0);
    for (token, at) in placed_tokens(text) {
        match token {
            Token::Sign(';') if depth <= 0 => {
                statements.extend(start.take().map(|start| &text[start..at]));
                continue;
            }
            Token::Sign('(') => depth += 1,
            Token::Sign(')') => depth -= 1,
            _ => {}
        }
        start.get_or_insert(at);
    }
    statements.extend(start.map(|start| &text[start..]));
    statements
}

/// The key word that a statement begins with, in lower case.
pub fn first_word(statement: &str) -> String {
    let name = |token| if let Token::Name(name) = token { Some(name) } else { None };
    tokens(statement).into_iter().find_map(name).unwrap_or_default()
}

/// A table's name, with or without its schema, fully quoted. `None` if `text` is anything else.
pub fn table_name(text: &str) -> Option<String> {
    match &tokens(text)[..] {
        [Token::Name(table)] => Some(identifier(table)),
        [Token::Name(schema), Token::Sign('.'), Token::Name(table)] => {
            Some(format!("{}.{}", identifier(schema), identifier(table)))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_semicolon_ends_a_statement_only_outside_quotes_comments_and_parentheses() {
        let hiding = [
            "SELECT ';', 'it''s;'",
            r"SELECT E'\';', '\'",
            "SELECT \";\"\";\"",
            "DO $$ BEGIN NULL; END $$",
            "SELECT $é$ $$; $é$, $1, a$b$",
            "SELECT /* ; /* ; */ ; */ 1 -- ;\n",
            "CREATE RULE r AS ON INSERT TO t DO (SELECT 1; SELECT 2)",
        ];
        assert_eq!(statements(&format!(" ;{}; ; -- end", hiding.join("; "))), hiding);
    }

    #[test]
    fn text_that_is_cut_anywhere_is_read_to_its_end() {
        let text = "SELECT E'é\\é' /* é */ \"é\"\"é\" $é$ é $é$ -- é";
        for (end, _) in text.char_indices().skip(1) {
            assert_eq!(statements(&text[..end]), [&text[..end]]);
        }
    }

    #[test]
    fn a_table_name_is_folded_and_quoted() {
        assert_eq!(table_name(" Sales . \"Q\"\"1\" ").as_deref(), Some("\"sales\".\"Q\"\"1\""));
        for other in ["", "a b", "a.b.c", "a; DROP TABLE b", "a (n int)", "\"a", "1"] {
            assert_eq!(table_name(other), None, "{other}");
        }
    }
}
