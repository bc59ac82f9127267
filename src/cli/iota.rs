//! `iota`: the shift ι* of Gandhi, Lu and Shi (2022), and their Table 2 and Figure 2.

use std::path::PathBuf;

use clap::Args;

use super::output::print;
use crate::data::write::write_file;
use crate::error::{Error, Result};
use crate::report::draw_curves;
use crate::study::registry::unbiased_shift;

/// The market sizes of the paper's footnote 12.
const CONSUMERS: [u32; 14] = [100, 500, 1000, 1500, 2000, 2500, 3000, 3500, 4000, 4500, 5000, 10_000, 20_000, 40_000];
/// ε₁ and the infimum, as Table 2 prints them.
const PUBLISHED: [(f64, &str); 5] =
    [(0.5, "0.250"), (0.1, "0.0776"), (0.01, "0.00955"), (0.001, "0.000993"), (0.0001, "0.0000998")];

#[derive(Args)]
pub(super) struct Iota {
    /// The least expected sales of any product [default: those of the paper's Table 2]
    #[arg(long, value_name = "A,B,C", value_delimiter = ',')]
    epsilon: Vec<f64>,
    /// The market sizes to range over [default: the paper's, from 100 to 40,000]
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', value_parser = clap::value_parser!(u32).range(2..))]
    consumers: Vec<u32>,
    /// Also draw ι* against the expected sales, as in the paper's Figure 2, in this SVG file
    #[arg(long, value_name = "FILE")]
    figure: Option<PathBuf>,
}

/// The expected sales of footnote 12, at or above `least` and up to half of the market.
fn sales(least: f64, consumers: f64) -> impl Iterator<Item = f64> {
    let steps = [(1..=100, 1e4), (2..=100, 1e2), (11..=500, 1e1)];
    let grid = steps.into_iter().flat_map(|(steps, per_unit)| steps.map(move |step| f64::from(step) / per_unit));
    std::iter::once(least).chain(grid.filter(move |&sales| sales > least && sales <= consumers / 2.0))
}

pub(super) fn iota(arguments: &Iota) -> Result<()> {
    let is_the_papers = arguments.consumers.is_empty();
    let sizes = if is_the_papers { &CONSUMERS[..] } else { &arguments.consumers };
    let floors = if arguments.epsilon.is_empty() {
        PUBLISHED.map(|(least, _)| least).to_vec()
    } else {
        arguments.epsilon.clone()
    };
    let largest = sizes.iter().map(|&size| f64::from(size) / 2.0).fold(1e6, f64::min);
    let mut lines = vec![
        "| ε₁ | infimum of ι* | published | supremum of ι* |".to_string(),
        "| ---: | ---: | ---: | ---: |".to_string(),
    ];
    let mut solved = std::collections::HashMap::new();
    for &least in &floors {
        if !(1e-200..=largest).contains(&least) {
            return Err(Error::input(format!("{least} is out of range"))
                .at("--epsilon")
                .hint(format!("give a value from 1e-200 to {largest}")));
        }
        let mut infimum = f64::INFINITY;
        let mut supremum = 0.0f64;
        for (size, sales) in sizes.iter().flat_map(|&size| sales(least, size.into()).map(move |sales| (size, sales))) {
            let shift = *solved.entry((size, sales.to_bits())).or_insert_with(|| unbiased_shift(size.into(), sales));
            infimum = infimum.min(shift);
            supremum = supremum.max(shift);
        }
        let published =
            PUBLISHED.iter().find(|&&(known, _)| is_the_papers && known == least).map_or("", |(_, figure)| figure);
        let decimals = (4.0 - infimum.log10().floor()) as usize;
        lines.push(format!("| {least} | {infimum:.decimals$} | {published} | {supremum:.5} |"));
    }
    if let Some(path) = &arguments.figure {
        // The least floor has solved for every point of the figure.
        let least = floors.iter().copied().fold(f64::INFINITY, f64::min);
        let curve = |&size: &u32| {
            let points = sales(least, size.into()).map(|sales| (sales, solved[&(size, sales.to_bits())]));
            (format!("n = {size}"), points.collect())
        };
        let title = "Gandhi, Lu and Shi (2022), Figure 2: the shift that makes log sales unbiased";
        let svg = draw_curves(title, ["expected sales, nπ", "ι*"], sizes.iter().map(curve).collect())?;
        write_file(path, svg.as_bytes())?;
    }
    let advice = "With every expected sale at least ε₁, `iota_lower` may not exceed the infimum, nor `iota_upper` fall below the supremum.";
    print(&format!("# Gandhi, Lu and Shi (2022), Table 2\n\n{}\n\n{advice}\n", lines.join("\n")))
}
