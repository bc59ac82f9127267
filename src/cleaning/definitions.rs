//! The columns that a study makes, in the order in which its data get them.

use crate::config::Node;
use crate::formula::Definition;

/// `is_simulated` says whether the data come from the study's DGP, or from a user's file.
pub(crate) fn definitions(root: &Node, is_simulated: bool) -> Vec<Definition> {
    let dgp = root.get("dgp");
    let cleaned = of_section(root.get("data"), false);
    let drawn = dgp.map(drawn_by).unwrap_or_default();
    if !is_simulated {
        // The file may be one that `simulate` wrote, whose columns must act as they do in a run.
        return [drawn, cleaned].concat();
    }
    let has_template = dgp.and_then(|dgp| dgp.get("template")).is_some();
    if has_template { [cleaned, drawn].concat() } else { drawn }
}

fn drawn_by(dgp: &Node) -> Vec<Definition> {
    let without_formula = |name: &str| Definition { name: name.to_string(), text: None, is_drawn: true };
    let jointly_normal = dgp.get("joint_normal").and_then(|joint| joint.get("columns"));
    let mut drawn: Vec<Definition> = jointly_normal.into_iter().flat_map(texts).map(without_formula).collect();
    let fixed = dgp.get("fixed_columns").and_then(Node::as_table).into_iter().flatten();
    drawn.splice(..0, fixed.map(|(name, _)| without_formula(name)));
    drawn.extend(of_section(Some(dgp), true));
    if dgp.get("costs").is_some() {
        drawn.push(without_formula("prices"));
    }
    drawn
}

fn of_section(section: Option<&Node>, is_drawn: bool) -> Vec<Definition> {
    let columns = section.and_then(|section| section.get("columns")).and_then(Node::as_table);
    let definition = |(name, node): (&String, &Node)| {
        let text = if let [text] = texts(node)[..] { Some(text.to_string()) } else { None };
        Definition { name: name.clone(), text, is_drawn }
    };
    columns.into_iter().flatten().map(definition).collect()
}

fn texts(node: &Node) -> Vec<&str> {
    let mut texts = Vec::new();
    node.each_text(&mut |text| texts.push(text));
    texts
}
