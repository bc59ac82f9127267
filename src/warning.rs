//! Reasons to distrust a result, each with a name.

use std::fmt;

/// Every warning's name, and what it says of a fit. `docs/warnings.md` has a row for each.
const MEANINGS: &[(&str, &str)] = &[
    ("no_effect", "a setting changes nothing"),
    ("unseeded_dgp", "a DGP in another program does not draw from the seed that it is given"),
    ("weak_instruments", "the excluded instruments barely move an endogenous term"),
    ("under_identified", "there are fewer moments than parameters, so the estimates are arbitrary"),
    ("few_clusters", "there are too few clusters for clustered standard errors"),
    ("nothing_endogenous", "instruments are listed, but no term is endogenous or random"),
    ("exogenous_price", "the price is taken as exogenous"),
    ("price_in_disguise", "a term seems to be a function of the price, but is not treated as one"),
    ("exogenous_sales", "a term that is made from the sales is taken as exogenous"),
    ("outdated_formula", "the formula behind a price term no longer gives its values"),
    ("unused_nesting_ids", "the column `nesting_ids` is not used as nests"),
    ("unused_clustering_ids", "the column `clustering_ids` is not used as clusters"),
    ("zero_without_sales", "a column is 0 in just the rows with no sales"),
    ("only_sales", "the data seem to leave out the rows with no sales"),
    ("positive_elasticity", "demand rises with the price"),
    ("negative_costs", "some marginal costs that the fit implies are negative"),
    ("rising_demand", "some consumers' utility, or some products' demand, rises with the price"),
    ("at_bound", "the estimates reflect a bound on a parameter"),
    ("cost_floor", "the estimates depend on the floor under the implied costs"),
    ("negative_markups", "supply moments imply costs above the prices"),
    ("coarse_grid", "the confidence set spans so few points of the grid that its ends fall well short"),
    ("thin_cubes", "the instrument cubes hold too few rows"),
    ("endogenous_cubes", "the instrument cubes depend on an endogenous variable"),
    ("linked_markets", "an instrument ties markets together, and the test takes them as independent"),
    ("many_zeros", "so many shares are zero that the estimate may be biased"),
];

/// Stock and Yogo's rule of thumb for a first-stage F.
pub(crate) const WEAK_F: f64 = 10.0;
/// With fewer clusters than this, a normal 95% interval covers about 92% of the time at best.
pub(crate) const FEW_CLUSTERS: usize = 15;

/// Something that may make a result wrong, though the user may have meant it.
///
/// It travels as text among a fit's notes. Its name groups the fits that have it, whatever their figures.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Warning {
    name: &'static str,
    text: String,
}

impl Warning {
    /// `name` is one of `MEANINGS`. `text` gives the cause and the fix, with no full stop.
    pub fn new(name: &'static str, text: impl Into<String>) -> Self {
        debug_assert!(Self::meaning(name).is_some(), "add `{name}` to MEANINGS in warning.rs");
        Self { name, text: text.into() }
    }

    /// For a setting that changes nothing. `place` names it, and `reason` says why.
    pub fn no_effect(place: impl fmt::Display, reason: impl fmt::Display) -> Self {
        Self::new("no_effect", format!("{place} has no effect: {reason}"))
    }

    /// If the first-stage `f` of an endogenous `term` is low.
    pub fn of_first_stage(term: &str, f: f64) -> Option<Self> {
        (f < WEAK_F).then(|| {
            let cause = format!("the first-stage F of `{term}` is {f:.2}, below {WEAK_F}");
            let text = format!("{cause}, so the estimates may be biased and the intervals too short");
            Self::new("weak_instruments", text + "; use stronger or fewer instruments")
        })
    }

    /// If standard errors are clustered in few groups.
    pub fn of_clusters(count: usize) -> Option<Self> {
        (count < FEW_CLUSTERS).then(|| {
            let cause = format!("the standard errors rest on only {count} clusters");
            Self::new("few_clusters", format!("{cause}, so the intervals may be too short; cluster by finer groups"))
        })
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        MEANINGS.iter().map(|&(name, _)| name)
    }

    /// A stored fit may have a name that only another release knows.
    pub fn meaning(name: &str) -> Option<&'static str> {
        MEANINGS.iter().find(|&&(known, _)| known == name).map(|&(_, meaning)| meaning)
    }

    /// The name and the text, if `note` is a warning.
    pub fn parse(note: &str) -> Option<(&str, &str)> {
        note.strip_prefix("warning `")?.split_once("`: ")
    }

    /// Whether `note` is a warning with one of `names`.
    pub fn is_among(note: &str, names: &[String]) -> bool {
        Self::parse(note).is_some_and(|(name, _)| names.iter().any(|listed| listed == name))
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "warning `{}`: {}", self.name, self.text)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::path::Path;

    use super::*;

    /// The names that the code under `path` gives to `Warning::new`.
    fn given_under(path: &Path) -> BTreeSet<String> {
        if path.is_dir() {
            return path.read_dir().unwrap().flat_map(|entry| given_under(&entry.unwrap().path())).collect();
        }
        let code = std::fs::read_to_string(path).unwrap();
        let arguments = code.split(concat!("Warning::", "new(")).skip(1);
        let literals = arguments.filter_map(|rest| rest.trim_start().strip_prefix('"')?.split('"').next());
        literals.map(String::from).collect()
    }

    #[test]
    fn every_name_that_the_code_gives_is_listed() {
        for name in given_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src")) {
            assert!(Warning::meaning(&name).is_some(), "add `{name}` to MEANINGS and to docs/warnings.md");
        }
    }

    #[test]
    fn the_manual_has_a_row_for_each_name_and_no_other() {
        let rows = include_str!("../docs/warnings.md").lines().filter_map(|line| line.strip_prefix("| `"));
        let documented: BTreeSet<&str> = rows.filter_map(|row| row.split('`').next()).collect();
        assert_eq!(documented, Warning::names().collect());
    }

    #[test]
    fn a_note_gives_back_the_name_and_the_text() {
        let note = Warning::no_effect("`a`: `b`", "none").to_string();
        assert_eq!(Warning::parse(&note), Some(("no_effect", "`a`: `b` has no effect: none")));
        assert_eq!(Warning::parse("the set is empty"), None);
    }
}
