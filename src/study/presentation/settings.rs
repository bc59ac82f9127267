//! The keys of a `[[table]]` and a `[[figure]]` section. The manifest keeps them under the same names.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The values allowed for some factors or dimensions, in the order to show them.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Filter(pub IndexMap<String, Vec<String>>);

impl Filter {
    /// `value_of` gives a cell's value of a factor or dimension.
    pub fn accepts<'a>(&self, value_of: impl Fn(&str) -> &'a str) -> bool {
        self.0.iter().all(|(key, allowed)| allowed.iter().any(|allowed| allowed == value_of(key)))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct TableSettings {
    /// The caption. By default the study's title.
    pub title: Option<String>,
    /// The `\label` of its LaTeX float. By default `tab:` and the words of the caption.
    pub label: Option<String>,
    /// The factors and dimensions down the side. Any other that varies is added.
    pub rows: Vec<String>,
    /// The factors and dimensions across the top. By default the measure.
    pub columns: Vec<String>,
    /// Which cells to show.
    pub only: Filter,
    /// Facts about the data, such as `zero_share`, whose means get a column each.
    pub data: Vec<String>,
    /// Decimal places. 4 by default.
    pub digits: Option<usize>,
    /// The factors and dimensions whose values get a table each.
    pub split: Vec<String>,
    /// Where the Monte Carlo standard errors go.
    pub mcse: Placement,
    /// Whether published figures are shown under ours, as they are by default.
    pub published: Option<bool>,
    /// Whether to leave out the cells that the paper does not have.
    pub only_published: bool,
    /// Whether to mark the best cell of each row, and those that cannot be told from it.
    pub best: bool,
    /// The factors and dimensions among whose values the best is sought. By default those across the top.
    pub among: Vec<String>,
    /// The coverage or rejection rate that is best. By default the nominal one.
    pub target: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Placement {
    #[default]
    Beside,
    Below,
    None,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum FigureKind {
    /// A measure against a factor, with its Monte Carlo band.
    #[default]
    Curve,
    /// A measure over two factors.
    Heatmap,
    /// Histograms of the estimates.
    Distribution,
    /// The confidence intervals, ranked by how nearly they miss the truth.
    Zip,
    /// Each replication's error in one parameter against its error in the parameter `x`.
    Scatter,
    /// Our figures against the paper's.
    Published,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct FigureSettings {
    /// What is shown. A curve by default.
    pub kind: FigureKind,
    /// The caption, which also names the file.
    pub title: Option<String>,
    /// What is drawn. A curve may have several, such as both ends of an interval.
    pub measure: Vec<String>,
    /// The factor or dimension along the bottom, or in a scatter the parameter.
    pub x: Option<String>,
    /// The factor or dimension up the side of a heat map.
    pub y: Option<String>,
    /// What tells the lines of a panel apart. By default the method.
    pub lines: Vec<String>,
    /// What tells the panels apart. Any other factor or dimension that varies is added.
    pub panels: Vec<String>,
    /// Which cells to draw.
    pub only: Filter,
    /// Whether the horizontal axis is logarithmic.
    pub log_x: bool,
    /// Whether the vertical axis is logarithmic.
    pub log_y: bool,
    /// Values of `x` to mark with a dashed line, such as the end of the identified set.
    pub mark_x: Vec<f64>,
    /// Values of the measure to mark with a dashed line, such as the nominal level.
    pub mark_y: Vec<f64>,
}
