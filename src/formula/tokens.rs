//! Splits a formula into tokens.

use crate::error::{Error, Result};

/// Longer symbols come first, so that `<=` is not read as `<`.
const SYMBOLS: [&str; 20] =
    ["**", "<=", ">=", "==", "!=", "&&", "||", "+", "-", "*", "/", "%", "^", "<", ">", "!", "&", "|", "(", ")"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Number(f64),
    Name(&'a str),
    /// What stood in single or double quotes.
    Text(&'a str),
    Symbol(&'static str),
    End,
}

/// Each token with its byte offset. The last is [`Token::End`].
pub(super) fn tokens(text: &str) -> Result<Vec<(usize, Token<'_>)>> {
    let mut found = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let offset = text.len() - rest.len();
        let (token, length) = next(rest).map_err(|error| locate(error, text, offset))?;
        found.push((offset, token));
        rest = rest[length..].trim_start();
    }
    found.push((text.len(), Token::End));
    Ok(found)
}

fn next(rest: &str) -> Result<(Token<'_>, usize)> {
    let word_end = |from: usize| {
        rest[from..].find(|c: char| !(c.is_alphanumeric() || c == '_' || c == '.')).map_or(rest.len(), |end| from + end)
    };
    if rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
        let mut end = word_end(0);
        if rest[..end].ends_with(['e', 'E']) && rest[end..].starts_with(['+', '-']) {
            end = word_end(end + 1);
        }
        let not_a_number =
            |_| Error::input(format!("`{}` is not a number", &rest[..end])).hint("write a product as `2 * x`");
        return Ok((Token::Number(rest[..end].replace('_', "").parse().map_err(not_a_number)?), end));
    }
    if rest.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        let word = &rest[..word_end(0)];
        let token = match word {
            "and" => Token::Symbol("&"),
            "or" => Token::Symbol("|"),
            "not" => Token::Symbol("!"),
            name => Token::Name(name),
        };
        return Ok((token, word.len()));
    }
    if let Some(quoted) = rest.strip_prefix('`') {
        let end = quoted.find('`').ok_or_else(|| Error::input("the backquote is not closed"))?;
        return Ok((Token::Name(&quoted[..end]), end + 2));
    }
    if let Some(quote) = rest.chars().next().filter(|c| ['"', '\''].contains(c)) {
        let end = rest[1..].find(quote).ok_or_else(|| Error::input("the quote is not closed"))?;
        return Ok((Token::Text(&rest[1..=end]), end + 2));
    }
    match SYMBOLS.into_iter().chain([","]).find(|symbol| rest.starts_with(symbol)) {
        Some("**") => Ok((Token::Symbol("^"), 2)),
        Some("&&") => Ok((Token::Symbol("&"), 2)),
        Some("||") => Ok((Token::Symbol("|"), 2)),
        Some(symbol) => Ok((Token::Symbol(symbol), symbol.len())),
        None if rest.starts_with('=') => Err(Error::input("unexpected `=`").hint("compare with `==`")),
        None => Err(Error::input(format!("unexpected `{}`", rest.chars().next().unwrap_or_default()))
            .hint("the operators are + - * / % ^ < <= > >= == != and or not")),
    }
}

/// Names the character of `text` at which an error was found.
pub(super) fn locate(error: Error, text: &str, offset: usize) -> Error {
    const SHOWN: usize = 80;
    let character = text[..offset].chars().count() + 1;
    let shown: String = text.chars().take(SHOWN).collect();
    let cut = if shown.len() < text.len() { "..." } else { "" };
    error.at(format!("in `{shown}{cut}`, character {character}"))
}

/// The names in a text, if it reads as a formula.
pub(crate) fn names_in(text: &str) -> impl Iterator<Item = &str> {
    tokens(text).unwrap_or_default().into_iter().filter_map(|(_, token)| match token {
        Token::Name(name) => Some(name),
        _ => None,
    })
}
