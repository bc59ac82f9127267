//! Mathematics in a title or a label, which stands between `\(` and `\)`.
//!
//! It is parsed and written out again, so that nothing but the known commands ever reaches LaTeX.

use std::iter::Peekable;
use std::str::Chars;

use super::text::{symbol_name, symbol_named};

const OPEN: &str = "\\(";
const CLOSE: &str = "\\)";
/// TeX allows 255 groups within each other.
const DEEPEST: usize = 20;
const ACCENTS: [(&str, char); 7] = [
    ("hat", '\u{302}'),
    ("widehat", '\u{302}'),
    ("tilde", '\u{303}'),
    ("widetilde", '\u{303}'),
    ("bar", '\u{304}'),
    ("overline", '\u{304}'),
    ("dot", '\u{307}'),
];
const FONTS: [&str; 4] = ["mathrm", "mathbf", "mathit", "mathsf"];
const OPERATORS: [&str; 9] = ["log", "ln", "exp", "min", "max", "sup", "inf", "lim", "Pr"];
/// Commands that have no entry among the symbols, each with its look in plain text.
const OTHERS: [(&str, &str); 12] = [
    ("le", "≤"),
    ("ge", "≥"),
    ("ne", "≠"),
    ("to", "→"),
    ("sum", "Σ"),
    ("mid", "|"),
    ("prime", "′"),
    ("ast", "*"),
    ("ldots", "…"),
    (",", " "),
    (" ", " "),
    ("%", "%"),
];

/// One formula, for LaTeX and for every other format.
#[derive(Default)]
pub(super) struct Math {
    pub latex: String,
    plain: String,
}

pub(super) enum Piece<'a> {
    Text(&'a str),
    Math(Math),
}

/// The pieces of `text`, and for each formula that stays text, the reason.
pub(super) fn split(text: &str) -> (Vec<Piece<'_>>, Vec<String>) {
    let mut pieces = Vec::new();
    let mut faults = Vec::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once(OPEN)
        && let Some((source, after)) = after.split_once(CLOSE)
    {
        match sequence(&mut source.chars().peekable(), 0) {
            Ok(math) => pieces.extend([Piece::Text(before), Piece::Math(math)]),
            Err(fault) => {
                pieces.push(Piece::Text(&rest[..rest.len() - after.len()]));
                faults.push(format!("`{source}` is shown as text, since {fault}"));
            }
        }
        rest = after;
    }
    pieces.push(Piece::Text(rest));
    (pieces, faults)
}

/// `text` with its mathematics in Unicode.
pub(super) fn spelt_out(text: &str) -> String {
    let spelt = |piece| match piece {
        Piece::Text(text) => text.to_string(),
        Piece::Math(math) => math.plain,
    };
    split(text).0.into_iter().map(spelt).collect()
}

impl Math {
    fn new(latex: impl Into<String>, plain: impl Into<String>) -> Self {
        Self { latex: latex.into(), plain: plain.into() }
    }

    /// In brackets, unless it is one word or number.
    fn operand(&self) -> String {
        let is_word = !self.plain.contains([' ', '+', '-', '/', ',', '=']);
        if is_word { self.plain.clone() } else { format!("({})", self.plain) }
    }
}

type Parsed = Result<Math, String>;

/// Up to the end, or within a group up to its closing brace.
fn sequence(source: &mut Peekable<Chars>, depth: usize) -> Parsed {
    let mut all = Math::default();
    let mut scripts = String::new();
    loop {
        match source.peek().copied() {
            None if depth == 0 => return Ok(all),
            None => return Err("a brace is not closed".into()),
            Some('}') if depth > 0 => {
                source.next();
                return Ok(all);
            }
            Some(' ') => all.plain.extend(source.next()),
            Some(mark @ ('_' | '^')) => {
                source.next();
                if scripts.contains(mark) {
                    return Err(format!("it has `{mark}` twice in a row"));
                }
                scripts.push(mark);
                let script = atom(source, depth + 1)?;
                all.latex += &format!("{mark}{{{}}}", script.latex);
                all.plain += &raised_or_lowered(mark, &script);
            }
            Some(_) => {
                let next = atom(source, depth + 1)?;
                all.latex += &next.latex;
                all.plain += &next.plain;
                scripts.clear();
            }
        }
    }
}

/// A character, a group, or a command with its arguments.
fn atom(source: &mut Peekable<Chars>, depth: usize) -> Parsed {
    if depth > DEEPEST {
        return Err("it is nested too deeply".into());
    }
    match source.find(|&c| c != ' ').ok_or("it ends too soon")? {
        '{' => sequence(source, depth).map(|inner| Math::new(format!("{{{}}}", inner.latex), inner.plain)),
        '\\' => command(source, depth),
        // TeX reads a bare prime as a superscript, which another could not follow.
        '\'' => Ok(Math::new("{}^{\\prime}{}", "′")),
        c if c.is_ascii_alphanumeric() || "+-=<>()[]/,.;:!*|".contains(c) => Ok(Math::new(c, c)),
        c => match symbol_name(c).filter(|_| !c.is_ascii()) {
            Some(name) => Ok(Math::new(format!("\\{name} "), c)),
            None => Err(format!("`{c}` cannot stand there")),
        },
    }
}

fn command(source: &mut Peekable<Chars>, depth: usize) -> Parsed {
    let mut name: String = std::iter::from_fn(|| source.next_if(char::is_ascii_alphabetic)).collect();
    if name.is_empty() {
        name.extend(source.next());
    }
    let mut argument = || atom(source, depth + 1);
    let applied = |inner: &Math| format!("\\{name}{{{}}}", inner.latex);
    if let Some(&(_, accent)) = ACCENTS.iter().find(|(known, _)| *known == name) {
        return argument().map(|inner| Math::new(applied(&inner), format!("{}{accent}", inner.plain)));
    }
    let other = OTHERS.iter().find(|(known, _)| *known == name).map(|(_, plain)| plain.to_string());
    let operator = OPERATORS.contains(&name.as_str()).then(|| name.clone());
    match (name.as_str(), other.or(operator).or(symbol_named(&name).map(String::from))) {
        ("sqrt", _) => argument().map(|inner| Math::new(applied(&inner), format!("√{}", inner.operand()))),
        ("frac", _) => {
            let [above, below] = [argument()?, argument()?];
            let plain = format!("{}/{}", above.operand(), below.operand());
            Ok(Math::new(format!("{}{{{}}}", applied(&above), below.latex), plain))
        }
        // `\text` needs a package.
        ("text", _) => argument().map(|inner| Math::new(format!("\\mathrm{{{}}}", inner.latex), inner.plain)),
        (font, _) if FONTS.contains(&font) => argument().map(|inner| Math::new(applied(&inner), inner.plain)),
        ("$", _) | (_, None) => Err(format!("`\\{name}` is not a known command")),
        (_, Some(plain)) => Ok(Math::new(format!("\\{name} "), plain)),
    }
}

/// Unicode has small digits, but few small letters.
fn raised_or_lowered(mark: char, script: &Math) -> String {
    let digits = if mark == '_' { "₀₁₂₃₄₅₆₇₈₉" } else { "⁰¹²³⁴⁵⁶⁷⁸⁹" };
    let small: Option<String> = script.plain.chars().map(|c| digits.chars().nth(c.to_digit(10)? as usize)).collect();
    match small {
        Some(small) => small,
        None if ["*", "′"].contains(&script.plain.as_str()) => script.plain.clone(),
        None => format!("{mark}{}", script.operand()),
    }
}

/// `text` in runs, each with whether it is a subscript: the word after a lone Greek letter and `_`, as in κ_T.
pub(super) fn subscripts(text: &str) -> Vec<(&str, bool)> {
    let is_greek = |c: char| ('Α'..='ϵ').contains(&c);
    let mut runs = Vec::new();
    let mut start = 0;
    for (at, _) in text.match_indices('_') {
        let mut before = text[..at].chars().rev().skip_while(|c| ('\u{300}'..='\u{36f}').contains(c));
        let is_lone = before.next().is_some_and(is_greek) && !before.next().is_some_and(char::is_alphabetic);
        let end = at + 1 + text[at + 1..].bytes().take_while(u8::is_ascii_alphanumeric).count();
        if is_lone && end > at + 1 {
            runs.extend([(&text[start..at], false), (&text[at + 1..end], true)]);
            start = end;
        }
    }
    runs.push((&text[start..], false));
    runs
}

/// Markup or text with each subscript between two tags.
pub(super) fn tag_subscripts(text: &str, open: &str, close: &str) -> String {
    let tagged = |(run, is_low): (&str, bool)| if is_low { format!("{open}{run}{close}") } else { run.to_string() };
    subscripts(text).into_iter().map(tagged).collect()
}
