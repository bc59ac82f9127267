//! Checks a study's `[[figure]]` sections.

use super::{Names, check_measure};
use crate::error::{Error, Result};
use crate::measure::Measure;
use crate::study::settings::{FigureKind, FigureSettings};

impl FigureSettings {
    /// Checks the section, and gives each factor the name of its column.
    pub(super) fn resolve(&mut self, names: &Names, has_published: bool) -> Result<()> {
        use FigureKind::{Curve, Distribution, Heatmap, Published, Scatter, Zip};
        let keys: [(&str, bool, &[FigureKind], &[FigureKind]); 8] = [
            // The key, whether it is given, the kinds that take it and those that need it.
            ("measure", !self.measure.is_empty(), &[Curve, Heatmap, Zip, Published], &[Curve, Heatmap]),
            ("x", self.x.is_some(), &[Curve, Heatmap, Scatter], &[Curve, Heatmap, Scatter]),
            ("y", self.y.is_some(), &[Heatmap], &[Heatmap]),
            ("lines", !self.lines.is_empty(), &[Curve, Distribution], &[]),
            ("log_x", self.log_x, &[Curve], &[]),
            ("log_y", self.log_y, &[Curve], &[]),
            ("mark_x", !self.mark_x.is_empty(), &[Curve], &[]),
            ("mark_y", !self.mark_y.is_empty(), &[Curve], &[]),
        ];
        let kind = format!("{:?}", self.kind).to_lowercase();
        for (key, is_given, taken_by, needed_by) in keys {
            if is_given && !taken_by.contains(&self.kind) {
                return Err(Error::input(format!("a `{kind}` figure has no use for `{key}`"))
                    .hint("remove the key, or change `kind`"));
            }
            if !is_given && needed_by.contains(&self.kind) {
                return Err(Error::input(format!("a `{kind}` figure needs `{key}`")).hint(format!("add `{key} = ...`")));
            }
        }
        if self.kind == Published && !has_published {
            return Err(Error::input("the study has no published figures to draw").hint("add a `[published]` section"));
        }
        if self.kind == Zip && self.measure.iter().any(|name| Measure::named(name) != Some(Measure::Coverage)) {
            return Err(Error::input("a zip plot shows coverage").hint("write `coverage`, or `coverage.NAME`"));
        }
        if self.only.0.contains_key("measure") {
            return Err(Error::input("`only` does not choose a figure's measure").hint("use the key `measure`"));
        }
        if self.mark_x.iter().chain(&self.mark_y).any(|mark| !mark.is_finite()) {
            return Err(Error::input("a mark is not a finite number").hint("remove it"));
        }
        self.measure.iter().try_for_each(|name| check_measure(name))?;
        let factor_on_x = self.x.iter_mut().filter(|_| self.kind != Scatter);
        names.place(factor_on_x.chain(&mut self.y).chain(&mut self.lines).chain(&mut self.panels))?;
        names.check(&mut self.only)
    }
}
