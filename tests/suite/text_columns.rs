//! Columns of text, as dummies and in comparisons.

use crate::common::{Sandbox, find, number};

const STUDY: &str = "[method.gmm]\nkind = 'gmm'\nlinear = ['1', 'prices']\ninstruments = ['cost']\n";

/// Twelve markets in three regions, with three firms in each.
fn sandbox(more: &str) -> Sandbox {
    let sandbox = Sandbox::with_study(&format!("{STUDY}{more}"));
    let mut text = "market_ids,firm_ids,region,cost,prices,shares\n".to_string();
    for row in 0..36 {
        let (market, firm) = (row / 3, ["Big Co", "Small", "Other"][row % 3]);
        let region = ["north", "south", "far west"][market % 3];
        let cost = (row * 7 % 11) as f64 / 10.0;
        let price = 2.0 + cost + (row % 5) as f64 / 20.0;
        let share = (1.0 - 2.0 * price + 0.3 * (market % 3) as f64 + (row % 4) as f64 / 30.0).exp();
        text += &format!("{market},{firm},{region},{cost},{price},{share}\n");
    }
    sandbox.write("data.csv", text);
    sandbox
}

fn estimates(sandbox: &Sandbox, flags: &str) -> impl Fn(&str) -> f64 + use<> {
    sandbox.ok(&format!("estimate study.toml --data data.csv --out fit {flags}"));
    let rows = sandbox.csv("fit/estimates.csv");
    move |parameter| number(find(&rows, &[("parameter", parameter)]), "estimate")
}

#[test]
fn dummies_and_comparisons_give_what_fixed_effects_give() {
    let sandbox = sandbox("");
    let absorbed = estimates(&sandbox, "--set method.gmm.linear=['prices'] --set method.gmm.absorb=['region']");
    let effects = sandbox.csv("fit/effects.csv");
    let effect = |group| number(find(&effects, &[("group", group)]), "effect");
    let dummies =
        estimates(&sandbox, "--set data.dummies=['region'] --set method.gmm.linear=['1','prices','region.*']");
    let compared = estimates(&sandbox, r#"--set method.gmm.linear=["1","prices","region=='north'","'south'!=region"]"#);
    assert!((dummies("beta.prices") - absorbed("beta.prices")).abs() < 1e-10);
    assert!((dummies("beta.region.north") - (effect("north") - effect("far west"))).abs() < 1e-10);
    assert!((compared("beta.region=='north'") - dummies("beta.region.north")).abs() < 1e-10);
    assert!((compared("beta.'south'!=region") + dummies("beta.region.south")).abs() < 1e-10);
}

#[test]
fn firms_merge_by_name_and_text_can_be_chosen_and_filtered() {
    let sandbox = sandbox(
        r#"
[method.gmm.counterfactuals]
named.firm_ids = "if(firm_ids == 'Small', 'Big Co', firm_ids)"
numbered.firm_ids = "firm_ids == 'Other'"
made.firm_ids = "owner"

[data]
keep = "region != 'far west'"
columns.owner = "if(firm_ids == 'Other', firm_ids, 'Joint')"
"#,
    );
    let found = estimates(&sandbox, "");
    assert!(found("named.price_change") > 0.0);
    assert_eq!(found("named.price_change"), found("numbered.price_change"));
    assert_eq!(found("named.price_change"), found("made.price_change"));
    assert_eq!(sandbox.csv("fit/products.csv").len(), 24);
}

#[test]
fn text_in_the_wrong_place_is_refused_with_a_way_out() {
    let sandbox = sandbox("");
    for (term, expected) in [
        ("region", &["`dummies`", "`region.*`", "`absorb`"][..]),
        ("region=='nort'", &["`nort`", "north"]),
        ("region<'north'", &["a text is not a number"]),
        ("'north'", &["a text is not a number"]),
        ("region=='north", &["the quote is not closed"]),
    ] {
        let linear = format!(r#"--set method.gmm.linear=["1","prices","{term}"]"#);
        sandbox.refused(&format!("estimate study.toml --data data.csv --out fit {linear}"), expected);
    }
}
