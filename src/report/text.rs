//! Small things about words, and keeping users' text from acting in a terminal, a shell or a file name.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

const FILE_STEM_CHARACTERS: usize = 60;
const SYMBOLS: &str = "\
    α alpha β beta γ gamma δ delta ε varepsilon ϵ epsilon ζ zeta η eta θ theta ι iota κ kappa λ lambda μ mu µ mu \
    ν nu ξ xi π pi ρ rho σ sigma ς varsigma τ tau υ upsilon φ varphi ϕ phi χ chi ψ psi ω omega Γ Gamma Δ Delta \
    Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Φ Phi Ψ Psi Ω Omega ≠ neq ≤ leq ≥ geq ≈ approx ± pm × times ÷ div · cdot \
    ∞ infty √ surd → rightarrow ∈ in † dagger ℓ ell ∂ partial $ $ { { } } \\ backslash | vert ~ sim";

fn symbols() -> impl Iterator<Item = (&'static str, &'static str)> {
    let mut words = SYMBOLS.split_whitespace();
    std::iter::from_fn(move || words.next().zip(words.next()))
}

/// The name that TeX gives a Greek letter or a mathematical symbol.
pub(super) fn symbol_name(c: char) -> Option<&'static str> {
    symbols().find(|(symbol, _)| symbol.starts_with(c)).map(|(_, name)| name)
}

pub(super) fn symbol_named(name: &str) -> Option<&'static str> {
    symbols().find(|(_, known)| *known == name).map(|(symbol, _)| symbol)
}

/// A title or a label as every format but LaTeX shows it.
pub(super) fn shown(text: &str) -> String {
    plain(&super::math::spelt_out(text))
}

pub(crate) fn plural(count: usize, noun: &str) -> String {
    if count == 1 { noun.to_string() } else { format!("{noun}s") }
}

/// Without what would end a line, command a terminal, reverse the text around it or be invalid in XML.
pub(crate) fn plain(text: &str) -> String {
    let acts = |c: char| {
        c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    text.replace(acts, " ")
}

/// At most `most` characters, with an ellipsis where some were cut.
pub(super) fn shortened(text: &str, most: usize) -> String {
    if text.chars().count() <= most {
        return text.to_string();
    }
    text.chars().take(most.saturating_sub(1)).chain(['…']).collect()
}

/// One word of a POSIX shell.
pub(crate) fn shell_word(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./=:,+%@".contains(c)) {
        return word.to_string();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

pub(crate) fn shell_line<S: AsRef<str>>(words: impl IntoIterator<Item = S>) -> String {
    words.into_iter().map(|word| shell_word(word.as_ref())).collect::<Vec<_>>().join(" ")
}

/// Lower-case letters, digits and hyphens, which mean the same on every file system. `α₁` is spelt `alpha1`.
pub(super) fn file_stem(title: &str) -> String {
    let spelt = |c: char| match symbol_name(c) {
        Some(name) if c.is_alphabetic() => format!(" {}", name.trim_start_matches("var")),
        _ if is_combining_mark(c) => String::new(),
        _ => c.to_string(),
    };
    let title: String = shown(title).replace('\u{304}', " bar ").nfkd().map(spelt).collect();
    let words: Vec<&str> = title.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let stem: String = words.join("-").to_lowercase().chars().take(FILE_STEM_CHARACTERS).collect();
    stem.trim_end_matches('-').to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_stem_spells_what_it_cannot_hold() {
        assert_eq!(file_stem("1 Bias of β against α₁"), "1-bias-of-beta-against-alpha1");
        assert_eq!(file_stem("Δε, r̄ and κ_T"), "delta-epsilon-r-bar-and-kappa-t");
        assert_eq!(file_stem("../Élasticité ≤ $1"), "elasticite-1");
    }

    #[test]
    #[cfg(unix)]
    fn a_shell_gets_back_the_words_that_were_quoted() {
        let words = ["plain", "", "a b", "it's", "$(echo x)", "`echo x`", "a\nb", "*", "~", "\\", "\"", ";"];
        let line = format!("printf '%s|' {}", shell_line(words));
        let output = std::process::Command::new("sh").args(["-c", &line]).output().unwrap();
        assert_eq!(String::from_utf8(output.stdout).unwrap(), words.join("|") + "|");
    }
}
