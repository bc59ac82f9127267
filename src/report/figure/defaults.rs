//! The figures of a study that asks for none.

use indexmap::IndexSet;

use crate::measure::Measure;
use crate::report::cells::Cells;
use crate::report::pivot::{is_usual, usual_differences};
use crate::study::Presentation;
use crate::study::settings::{FigureKind, FigureSettings, Filter};

/// Curves of the usual measures, then the estimates and intervals of the first scenario.
pub(super) fn figures(cells: &Cells) -> Vec<FigureSettings> {
    use Measure::{Bias, Coverage, Lower, Mean, Rejection, Rmse, SizeCorrectedPower};
    let layout = cells.layout();
    let everything = Filter::default();
    let usual = cells.select(&everything, &[], |key| is_usual(cells, key));
    let tests = cells.select(&everything, &[], |key| key.tested().is_some() && key.measure == Coverage.name());
    let has_tested = tests.varies(Presentation::TESTED) && !cells.is_factor(Presentation::TESTED);
    let curve =
        |x: &str, measure: Vec<String>| FigureSettings { x: Some(x.into()), measure, ..FigureSettings::default() };
    let mut figures = Vec::new();
    figures.extend(has_tested.then(|| curve(Presentation::TESTED, vec![Coverage.name().into()])));

    // The factor with the most levels, numbers before names, and the later of equals.
    let merit = |name: &&String| {
        let levels = usual.levels(name);
        (levels.len() > 1, levels.iter().all(|level| level.parse::<f64>().is_ok()), levels.len())
    };
    if let Some(factor) = layout.factors.iter().max_by_key(merit).filter(|name| merit(name).0) {
        let keys = usual.keys.iter().filter(|key| !(has_tested && key.tested().is_some()));
        for name in keys.map(|key| key.measure.as_str()).collect::<IndexSet<_>>() {
            match Measure::named(name) {
                Some(Mean | Bias | Rmse | Coverage | Rejection | SizeCorrectedPower) => {
                    figures.push(curve(factor, vec![name.into()]))
                }
                Some(Lower) => figures.push(curve(factor, vec![name.into(), name.replacen("lower", "upper", 1)])),
                _ => {}
            }
        }
        figures.extend(usual_differences(cells).into_iter().map(|name| curve(factor, vec![name])));
    }

    let levels = layout.scenarios.first().into_iter().flat_map(|scenario| &scenario.levels);
    let first = Filter(layout.factors.iter().cloned().zip(levels.map(|level| vec![level.clone()])).collect());
    let coverages = usual.levels("measure").into_iter().filter(|name| Measure::named(name) == Some(Coverage));
    // The coverage of a joint set has no interval to draw.
    let has_ends = |name: &&str| {
        let lower = name.replacen(Coverage.name(), Lower.name(), 1);
        cells.summary.figures.keys().any(|key| key.measure == lower)
    };
    let coverages = coverages.filter(has_ends);
    for (kind, measure) in
        [(FigureKind::Distribution, Vec::new()), (FigureKind::Zip, coverages.map(String::from).collect())]
    {
        figures.push(FigureSettings { kind, measure, only: first.clone(), ..FigureSettings::default() });
    }
    figures
}
