//! Says which cubes were used and why, and warns if they cannot be trusted.

use super::choice::Shape;
use super::{Choice, Conditioning};
use crate::formula::Formula;
use crate::traits::Context;
use crate::warning::Warning;

/// With a bias of more standard errors than this, the intervals cannot be trusted.
pub(super) const ALARMING: f64 = 1.0;
/// With this share of zeros among the safe rows, most cubes have no lower bound.
const SAFE_ZEROS: f64 = 0.01;

impl Conditioning {
    pub(super) fn report(&self, choice: &Choice, context: &Context) {
        let bias = choice.largest_bias();
        let why = choice.departure.as_ref().map(|reason| format!(" The papers' cubes {reason}.")).unwrap_or_default();
        context.describe(format!("Cubes: {}; bias_in_se is at most {bias:.2}.{why}", self.in_words(choice)));
        if bias > ALARMING {
            let fix = match self.is_open() {
                true => "no coarser cubes do better, so look for stronger or fewer instruments",
                false => {
                    "leave out `cubes`, `continuous`, `discrete`, `interact`, `r_0` and `r_bar`, and thicker ones are chosen"
                }
            };
            let text = format!(
                "the cubes are too thin for these instruments, and may pull an estimate towards OLS by {bias:.1} \
                 standard errors, which no interval allows for; {fix}"
            );
            context.warn(Warning::new("thin_cubes", text));
        }
        // Both harms flatten the slopes, so they add up.
        let together = choice.bias_of_few_sales + if bias > ALARMING { 0.0 } else { bias };
        if together > ALARMING {
            let text = format!(
                "in these cubes, rows with few sales bring a coefficient's bias to about {together:.1} standard \
                 errors; set `cubes = \"separate\"` in place of the other keys of the cubes"
            );
            context.warn(Warning::new("many_zeros", text));
        }
        if let Some(tier) = choice.safe_tier.filter(|tier| tier.zeros > SAFE_ZEROS) {
            let text = format!(
                "{:.1}% of the rows that should sell best have no sales, so few cubes have a lower bound and the \
                 data say little; if those are products out of stock, drop them, or else pool periods",
                100.0 * tier.zeros
            );
            context.warn(Warning::new("many_zeros", text));
        }
    }

    fn in_words(&self, choice: &Choice) -> String {
        let names =
            |terms: &[Formula]| terms.iter().map(|term| format!("`{}`", term.name())).collect::<Vec<_>>().join(", ");
        let coarsest = if self.r_0 > 1 { format!("r₀ = {} and ", self.r_0) } else { String::new() };
        let continuous = format!("joint cubes of {} with {coarsest}r̄ = {}", names(&self.continuous), choice.r_bar);
        let discrete = names(&self.discrete);
        match (choice.safe_tier, choice.shape) {
            (Some(tier), _) => format!(
                "separate cubes of each instrument with r̄ = {}, and {:.0}% of the rows in the safe tier",
                choice.r_bar,
                100.0 * tier.share
            ),
            _ if self.continuous.is_empty() && self.discrete.is_empty() => "one cube of all rows".to_string(),
            _ if self.discrete.is_empty() => continuous,
            _ if self.continuous.is_empty() => format!("one cube for each value of {discrete}"),
            (_, Shape::Within) => format!("{continuous}, within each value of {discrete}"),
            _ => format!("{continuous}, beside one for each value of {discrete}"),
        }
    }
}
