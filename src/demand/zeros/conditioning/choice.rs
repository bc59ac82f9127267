//! The rule that settles what a study leaves open about its cubes.

use super::reduced_form::{Diagnostic, ReducedForm};
use super::report::ALARMING;
use super::separate::{SafeTier, Separate};
use super::{Conditioning, Construction, PAPERS_R_BAR, few_sales};
use crate::cubes::Cubes;
use crate::data::{Groups, Table};
use crate::demand::market::{Demand, Sales};
use crate::demand::model::{LinearPart, Model, Search};
use crate::error::{Error, Result};
use crate::limits;
use crate::traits::Context;

/// The papers' own cubes are kept if their `bias_in_se` is below this.
const TOLERATED: f64 = 0.5;
/// Other cubes are held to this, since coarser ones cost little precision until r̄ is 1.
const SOUGHT: f64 = 0.3;
/// The values of r̄ that are tried, richest first.
const JOINT_R_BAR: [usize; 7] = [PAPERS_R_BAR, 25, 10, 5, 3, 2, 1];
const SEPARATE_R_BAR: [usize; 5] = [10, 5, 3, 2, 1];
/// With more zeros than this, a regression of log sales no longer shows how they vary.
const MOSTLY_ZEROS: f64 = 0.5;

/// The data and the model that cubes are chosen for.
pub(in crate::demand::zeros) struct Evidence<'a> {
    pub model: &'a Model,
    pub table: &'a Table,
    pub sales: &'a Sales,
    pub demand: &'a Demand,
    pub search: &'a Search,
    pub linear: &'a LinearPart,
    /// The shares that are inverted.
    pub shares: &'a [f64],
    /// ι_ℓ and ι_u, if the method estimates with those bounds.
    pub iotas: Option<[f64; 2]>,
    pub context: &'a Context,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    /// Joint cubes within each joint value of the discrete instruments.
    Within,
    /// Joint cubes, beside the indicators of those joint values.
    Beside,
    /// Joint cubes, beside the indicators of each discrete instrument alone.
    BesideEach,
    Separate,
}

/// The cubes of one data set, with the reasons for them.
pub(in crate::demand::zeros) struct Choice {
    pub cubes: Cubes,
    pub(super) shape: Shape,
    pub r_bar: usize,
    /// `bias_in_se` by estimated parameter.
    pub bias: Vec<f64>,
    /// The largest of those. It is infinite if the cubes do not identify a parameter.
    worst: f64,
    /// In standard errors too, or 0 if it was not simulated.
    pub(super) bias_of_few_sales: f64,
    pub(super) safe_tier: Option<SafeTier>,
    /// Why the papers' cubes were not used, if the rule turned them down.
    pub departure: Option<String>,
}

impl Choice {
    fn new(cubes: Cubes, shape: Shape, r_bar: usize, evidence: &Evidence, diagnostic: Option<&Diagnostic>) -> Self {
        let mut bias = vec![0.0; evidence.linear.columns.len() + evidence.search.variables.len()];
        if let Some(Diagnostic { regressors, places }) = diagnostic {
            places.iter().zip(regressors.bias_in_se(&cubes)).for_each(|(&place, figure)| bias[place] = figure);
        }
        let worst = bias.iter().copied().fold(0.0, f64::max);
        Self { cubes, shape, r_bar, bias, worst, bias_of_few_sales: 0.0, safe_tier: None, departure: None }
    }

    pub fn is_separate(&self) -> bool {
        self.shape == Shape::Separate
    }

    /// The largest `bias_in_se` of the parameters that are identified.
    pub fn largest_bias(&self) -> f64 {
        self.bias.iter().copied().filter(|figure| figure.is_finite()).fold(0.0, f64::max)
    }
}

impl Conditioning {
    /// Builds the cubes, says which they are, and warns if they cannot be trusted.
    /// `gaps` gives the distance between each row's bounds, as separate cubes would have them.
    pub fn choose(&self, evidence: &Evidence, gaps: impl FnOnce() -> Result<Vec<f64>>) -> Result<Choice> {
        let choice = self.apply_rule(evidence, gaps)?;
        self.report(&choice, evidence.context);
        Ok(choice)
    }

    fn apply_rule(&self, evidence: &Evidence, gaps: impl FnOnce() -> Result<Vec<f64>>) -> Result<Choice> {
        let r_bar = self.r_bar.unwrap_or(PAPERS_R_BAR);
        let shape = if self.interact == Some(false) { Shape::Beside } else { Shape::Within };

        // Build the papers' cubes. What stops them need not stop separate ones, unless the study's own r̄ does.
        let effects = refuse_many_effects(evidence.linear, false);
        let is_fatal = !self.may_separate() || (self.r_bar.is_some() && effects.is_ok());
        let papers = (self.construction != Construction::Separate)
            .then(|| effects.and_then(|()| self.joint(evidence, shape, r_bar)));
        let papers = match papers {
            Some(Err(error)) if is_fatal => return Err(error),
            Some(Ok(cubes)) if !has_endogenous(evidence) && !self.checks_few_sales(evidence) => {
                return Ok(Choice::new(cubes, shape, r_bar, evidence, None));
            }
            other => other,
        };

        // Keep them if they pass.
        let reduced = ReducedForm::new(self, evidence)?;
        let diagnostic = reduced.diagnostic(evidence)?;
        let mut best = None;
        let mut departure = None;
        match papers {
            Some(Ok(cubes)) => {
                let mut papers = Choice::new(cubes, shape, r_bar, evidence, diagnostic.as_ref());
                departure = self.fault(&mut papers, evidence, &reduced);
                if departure.is_none() || self.construction == Construction::Papers {
                    return Ok(papers);
                }
                // Cubes that few sales rule out are no fallback, however thick they are.
                best = Some(papers).filter(|papers| papers.worst > TOLERATED);
            }
            Some(Err(error)) => departure = Some(format!("cannot be built: {}", error.cause())),
            None => {}
        }

        // Otherwise take the richest other cubes that pass, or else the least bad.
        let separate = self.may_separate().then(|| {
            refuse_many_effects(evidence.linear, true)?;
            Separate::new(evidence, &reduced, &gaps()?)
        });
        let separate = separate.transpose()?;
        for other in self.candidates().into_iter().filter(|&other| other != (shape, r_bar)) {
            let (shape, r_bar) = other;
            let cubes = match &separate {
                Some(separate) => separate.two_sided(r_bar)?,
                None => self.joint(evidence, shape, r_bar)?,
            };
            let candidate = Choice::new(cubes, shape, r_bar, evidence, diagnostic.as_ref());
            let passes = candidate.worst <= if r_bar > 2 { SOUGHT } else { TOLERATED };
            if best.as_ref().is_none_or(|best| candidate.worst < best.worst) {
                best = Some(Choice { departure: departure.clone(), ..candidate });
            }
            if passes {
                break;
            }
        }
        let mut choice = best.ok_or_else(|| Error::other("no cubes could be built"))?;
        if let Some(separate) = separate.filter(|_| choice.is_separate()) {
            choice.cubes.append(separate.one_sided()?);
            choice.safe_tier = Some(separate.safe_tier);
        }
        Ok(choice)
    }

    /// What is wrong with the `papers`' cubes, if they are to be replaced.
    fn fault(&self, papers: &mut Choice, evidence: &Evidence, reduced: &ReducedForm) -> Option<String> {
        if papers.worst.is_infinite() {
            return Some("would not identify every parameter".to_string());
        }
        if papers.worst > TOLERATED {
            return Some(format!("would have a bias_in_se of {:.2}", papers.worst));
        }
        let iotas = evidence.iotas.filter(|_| self.checks_few_sales(evidence))?;
        let bias = few_sales::bias_in_sd(&papers.cubes, evidence, reduced, iotas);
        papers.bias_of_few_sales = bias;
        (bias > ALARMING && self.yields_to_few_sales(evidence))
            .then(|| format!("would be biased by about {bias:.1} standard errors by the rows with few sales"))
    }

    fn may_separate(&self) -> bool {
        self.construction != Construction::Papers && !self.is_shape_given()
    }

    /// A model with exogenous terms alone is of the papers' own kind, and keeps their cubes.
    fn yields_to_few_sales(&self, Evidence { model, .. }: &Evidence) -> bool {
        self.is_open() && model.free_linear().any(|term| model.is_endogenous(term))
    }

    /// The check costs a dozen estimates. Where it could only warn, a run does without it: its table shows the bias.
    fn checks_few_sales(&self, evidence: &Evidence) -> bool {
        let zeros = evidence.sales.zero_share();
        let can_warn = !evidence.model.is_simulated && zeros < MOSTLY_ZEROS;
        evidence.iotas.is_some() && zeros > 0.0 && (can_warn || self.yields_to_few_sales(evidence))
    }

    /// The constructions that agree with all that the study says, richest first.
    fn candidates(&self) -> Vec<(Shape, usize)> {
        let beside = if self.lists_discrete { Shape::Beside } else { Shape::BesideEach };
        let has_both = !self.continuous.is_empty() && !self.discrete.is_empty();
        let shapes = match self.interact {
            _ if self.may_separate() => vec![Shape::Separate],
            Some(false) => vec![beside],
            None if has_both => vec![Shape::Within, beside],
            _ => vec![Shape::Within],
        };
        let r_bars = match self.r_bar {
            Some(r_bar) => vec![r_bar],
            None if self.may_separate() => SEPARATE_R_BAR.to_vec(),
            None if self.continuous.is_empty() => vec![PAPERS_R_BAR],
            None => JOINT_R_BAR.into_iter().filter(|&r_bar| r_bar > self.r_0).chain([self.r_0]).collect(),
        };
        shapes
            .into_iter()
            .flat_map(|shape| r_bars.iter().map(move |&r_bar| (shape, r_bar)).collect::<Vec<_>>())
            .collect()
    }
}

fn has_endogenous(Evidence { model, search, .. }: &Evidence) -> bool {
    !search.variables.is_empty() || model.free_linear().any(|term| model.is_endogenous(term))
}

/// Joint cubes solve for all the effects at once. Separate ones eliminate the largest factor's first.
fn refuse_many_effects(linear: &LinearPart, is_separate: bool) -> Result<()> {
    let counts = || linear.effects.iter().map(Groups::count);
    let all: usize = counts().sum();
    let others = all - counts().max().unwrap_or(0);
    if all <= limits::EFFECTS || (is_separate && others <= limits::FURTHER_EFFECTS) {
        return Ok(());
    }
    let cause = match is_separate {
        true => {
            format!("{others} fixed effects beside the largest factor's pass the limit of {}", limits::FURTHER_EFFECTS)
        }
        false => format!("{all} fixed effects pass the limit of {} for joint cubes", limits::EFFECTS),
    };
    let fix = if is_separate { "absorb fewer" } else { "absorb fewer, or leave the keys of the cubes out" };
    Err(Error::input(cause).hint(fix))
}
