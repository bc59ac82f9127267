//! Finds a page's `sh` and `toml` blocks, with the comments that mark them.

use std::collections::HashMap;

const MARKERS: [&str; 5] = ["given", "in", "file", "run", "skip"];

pub struct Block<'a> {
    /// Of its opening fence, from 1.
    pub line: usize,
    /// Whether it is TOML, and not shell commands.
    pub is_study: bool,
    pub text: String,
    markers: HashMap<&'a str, &'a str>,
}

impl Block<'_> {
    pub fn marker(&self, name: &str) -> Option<&str> {
        self.markers.get(name).copied()
    }
}

pub fn read<'a>(page: &str, text: &'a str) -> Vec<Block<'a>> {
    let (mut blocks, mut markers) = (Vec::new(), HashMap::new());
    let mut lines = text.lines().map(str::trim).zip(1..);
    while let Some((content, line)) = lines.next() {
        if let Some(comment) = content.strip_prefix("<!-- test ") {
            let marker = comment.strip_suffix(" -->").and_then(|marker| marker.split_once(": "));
            let marker = marker.filter(|(name, _)| MARKERS.contains(name));
            markers
                .extend([marker.unwrap_or_else(|| panic!("{page}:{line}: expected one of {MARKERS:?}, and a colon"))]);
        } else if let Some(language) = content.strip_prefix("```") {
            let body = lines.by_ref().take_while(|&(content, _)| content != "```");
            let text: String = body.map(|(content, _)| format!("{content}\n")).collect();
            if ["sh", "bash", "toml"].contains(&language) {
                blocks.push(Block { line, is_study: language == "toml", text, markers: std::mem::take(&mut markers) });
            }
        } else {
            assert!(markers.is_empty(), "{page}:{line}: a `test` comment must stand just before its block");
        }
    }
    blocks
}
