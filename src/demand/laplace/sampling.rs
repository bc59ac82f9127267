//! Draws of θ from the quasi-posterior, or from a polynomial stand-in with weights that correct for it.

use std::sync::atomic::{AtomicU64, Ordering};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::draws::Draws;
use super::prior::{Integrated, Prior};
use crate::config::{Keys, Settings};
use crate::demand::gmm::Concentrated;
use crate::demand::market::Inversion;
use crate::demand::model::{Model, Search};
use crate::error::Result;
use crate::failure::Failure;
use crate::limits;
use crate::numeric::mixing::{Mixing, diagnose};
use crate::numeric::polynomial::{Observation, Polynomial, PolynomialBasis, PolynomialFit, term_count};
use crate::numeric::sampler::{Chain, ChainState, Lengths, sample};
use crate::random::Rng;
use crate::traits::Context;

/// The acceptance rate of each attempt. Those after the first also have chains twice as long as the last.
const ATTEMPTS: [f64; 3] = [0.85, 0.95, 0.99];
/// Below this efficiency of the weights, the polynomial is fitted again with the draws among its points.
const REFIT_BELOW: f64 = 0.5;
/// A mode has no weight if its log density is below another's by more than this, and by two more for each dimension.
const NEGLIGIBLE: f64 = 10.0;
/// The default degree is the highest with at most this many terms.
const TERMS: f64 = 800.0;

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Whether the chains run on the quasi-posterior itself or on a polynomial approximation.
    posterior: Path,
    /// The number of chains.
    chains: usize,
    /// The iterations of each chain that tune it and are dropped.
    warmup: usize,
    /// The iterations of each chain that are kept.
    draws: usize,
    /// How many draws from the approximation are evaluated exactly, and weighted.
    reweight: usize,
    /// The total degree of the approximation. By default the highest with at most 800 terms, up to 20.
    degree: Option<usize>,
    /// The largest R-hat that passes.
    max_r_hat: f64,
    /// The smallest effective sample size that passes.
    min_ess: f64,
    /// The largest fraction of divergent transitions that passes.
    max_divergences: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            posterior: Path::default(),
            degree: None,
            chains: 4,
            warmup: 500,
            draws: 500,
            reweight: 500,
            max_r_hat: 1.05,
            min_ess: 100.0,
            max_divergences: 0.01,
        }
    }
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Path {
    #[default]
    Exact,
    Approximate,
}

pub(super) struct Sampler {
    config: Config,
    bounds: Vec<[f64; 2]>,
    pub prior: Prior,
    /// Present on the approximate path.
    basis: Option<PolynomialBasis>,
}

pub(super) struct Posterior {
    pub draws: Draws,
    /// Exact evaluations of the criterion.
    pub evaluations: u64,
    /// By free element of θ.
    mixing: Vec<Mixing>,
    divergences: usize,
}

impl Posterior {
    fn worst(&self) -> Option<Mixing> {
        let worse = |a: Mixing, b: Mixing| Mixing {
            r_hat: a.r_hat.max(b.r_hat),
            effective_size: a.effective_size.min(b.effective_size),
        };
        self.mixing.iter().copied().reduce(worse)
    }

    pub fn describe(&self, context: &Context) {
        if !self.mixing.is_empty() {
            context.describe(format!("Divergent transitions: {}.", self.divergences));
        }
    }

    /// The columns for an element of θ. A β, with `None`, has the worst of theirs.
    pub fn diagnostics(&self, element: Option<usize>) -> impl Iterator<Item = (&'static str, f64)> {
        let mixing = element.map(|k| self.mixing[k]).or(self.worst());
        mixing.into_iter().flat_map(|Mixing { r_hat, effective_size }| {
            [
                ("r_hat", r_hat),
                ("ess", effective_size),
                ("divergences", self.divergences as f64),
                ("weight_efficiency", self.draws.efficiency()),
            ]
        })
    }
}

/// The criterion itself, which counts its evaluations.
struct ExactObjective<'a> {
    search: &'a Search,
    inversion: &'a Inversion<'a>,
    likelihood: &'a Integrated<'a>,
    evaluations: AtomicU64,
}

impl ExactObjective<'_> {
    fn at(&self, inversion: &mut Inversion, free: &[f64]) -> Result<Concentrated, Failure> {
        self.evaluations.fetch_add(1, Ordering::Relaxed);
        let utilities = inversion.at(&self.search.theta(free))?;
        Ok(self.likelihood.apply(self.likelihood.objective.concentrate(utilities, &self.search.indices)))
    }

    /// In stretches of a fixed length, so that no result depends on the threads.
    fn at_each(&self, points: &[Vec<f64>], context: &Context) -> Vec<Result<Concentrated, Failure>> {
        let stretches: Vec<&[Vec<f64>]> = points.chunks(128).collect();
        let evaluate = |stretch: usize| {
            let mut inversion = self.inversion.fork();
            stretches[stretch].iter().map(|free| self.at(&mut inversion, free)).collect::<Vec<_>>()
        };
        context.each(stretches.len(), evaluate).into_iter().flatten().collect()
    }
}

impl Sampler {
    pub fn read(settings: &Settings, model: &Model) -> Result<Self> {
        let config: Config = settings.read()?;
        settings.within("chains", config.chains, 1..=64)?;
        for (key, count) in [("warmup", config.warmup), ("draws", config.draws), ("reweight", config.reweight)] {
            settings.within(key, count, 10..=limits::POSTERIOR_DRAWS)?;
        }
        settings.within("max_r_hat", config.max_r_hat, 1.0..=f64::INFINITY)?;
        settings.within("min_ess", config.min_ess, 0.0..=f64::INFINITY)?;
        settings.within("max_divergences", config.max_divergences, 0.0..=1.0)?;
        if config.posterior == Path::Approximate && config.reweight as f64 <= config.min_ess {
            let cause = format!(
                "{} draws cannot have the effective size of {} that `min_ess` asks for",
                config.reweight, config.min_ess
            );
            return Err(settings.error("reweight", cause, "raise `reweight`, or lower `min_ess`"));
        }
        let bounds = model.parameters.finite_bounds(settings, "the prior covers")?;
        let fitting = (2..=20).rev().find(|&degree| term_count(bounds.len(), degree) <= TERMS).unwrap_or(1);
        let degree = settings.within("degree", settings.or_default("degree", config.degree, fitting), 1..=40)?;
        if term_count(bounds.len(), degree) > limits::POLYNOMIAL_TERMS as f64 {
            let cause = format!("the polynomial would pass the limit of {} terms", limits::POLYNOMIAL_TERMS);
            return Err(settings.error("degree", cause, "lower the degree"));
        }
        if config.posterior == Path::Exact {
            settings.no_effect(&["reweight", "degree"], "`posterior` is not `approximate`");
        }
        let basis = (config.posterior == Path::Approximate).then(|| PolynomialBasis::new(&bounds, degree));
        Ok(Self { prior: Prior::read(settings, model, &bounds)?, config, bounds, basis })
    }

    /// # Errors
    /// With `poor_mixing` if the last attempt's diagnostics do not pass.
    pub fn run(
        &self,
        search: &Search,
        inversion: &Inversion,
        likelihood: &Integrated,
        context: &Context,
    ) -> Result<Posterior, Failure> {
        let exact = ExactObjective { search, inversion, likelihood, evaluations: AtomicU64::new(0) };
        if self.bounds.is_empty() {
            let beta = exact.at(&mut inversion.fork(), &[])?.beta.as_slice().to_vec();
            return Ok(Posterior {
                draws: Draws::new(&[0.0], vec![beta]),
                evaluations: 0,
                mixing: Vec::new(),
                divergences: 0,
            });
        }
        // On the approximate path, fit a polynomial to the moments over the whole of the bounds.
        let mut regression = self.basis.as_ref().map(|basis| {
            let mut regression = PolynomialFit::new(basis, likelihood.size());
            let points = self.tour(basis.design());
            // The weights correct for a poor fit, so a corner that cannot be inverted is just left out.
            let results = exact.at_each(&points, context);
            observe(
                &mut regression,
                points.iter().zip(&results).filter_map(|(at, result)| Some((at, result.as_ref().ok()?))),
                1.0,
            );
            regression
        });
        let mut faults = Vec::new();
        let mut starts = vec![None; self.config.chains];
        for (attempt, acceptance) in ATTEMPTS.into_iter().enumerate() {
            // Run the chains.
            let lengths =
                Lengths { warmup: self.config.warmup << attempt, draws: self.config.draws << attempt, acceptance };
            let polynomial = regression.as_ref().map(PolynomialFit::solve);
            let chain = |chain: usize| {
                let rng = &mut context.rng(&format!("chain/{attempt}/{chain}"));
                self.chain(&exact, polynomial.as_ref(), starts[chain].as_ref(), lengths, rng)
            };
            let chains: Vec<Chain> = context.each(self.config.chains, chain).into_iter().collect::<Result<_, _>>()?;

            // Evaluate the draws exactly, which gives β and corrects for the polynomial.
            let mut points: Vec<Vec<f64>> = chains.iter().flat_map(|chain| chain.draws.clone()).collect();
            let total = points.len();
            if polynomial.is_some() {
                let kept = total.min(self.config.reweight);
                points = self.tour((0..kept).map(|i| points[i * total / kept].clone()).collect());
            }
            let results: Vec<Concentrated> = exact.at_each(&points, context).into_iter().collect::<Result<_, _>>()?;
            let draws = weighted(&points, &results, polynomial.as_ref());
            let posterior = Posterior {
                mixing: (0..self.bounds.len()).map(|k| mixing(&chains, k, &draws)).collect(),
                divergences: chains.iter().map(|chain| chain.divergences).sum(),
                evaluations: exact.evaluations.load(Ordering::Relaxed),
                draws,
            };

            // Stop if the diagnostics pass. Otherwise mend a rough polynomial, and go on with longer chains.
            context.trace(|| format!("attempt {}: {:?}", attempt + 1, posterior.diagnostics(None).collect::<Vec<_>>()));
            faults = self.faults(&posterior, total);
            let is_rough = posterior.draws.efficiency() < REFIT_BELOW;
            if faults.is_empty() && !(is_rough && attempt + 1 < ATTEMPTS.len()) {
                return Ok(posterior);
            }
            if let Some(regression) = regression.as_mut().filter(|_| is_rough) {
                observe(regression, points.iter().zip(&results), 10.0);
            }
            starts = self.next_starts(&exact, chains, context);
        }
        let fix = if self.basis.is_some() {
            "narrow `bounds`, raise `draws` and `reweight`, or use the exact posterior"
        } else {
            "raise `draws`"
        };
        Err(Failure::new("poor_mixing", format!("after {} attempts, {}; {fix}", ATTEMPTS.len(), faults.join(" and "))))
    }

    fn chain(
        &self,
        exact: &ExactObjective,
        polynomial: Option<&Polynomial>,
        from: Option<&ChainState>,
        lengths: Lengths,
        rng: &mut Rng,
    ) -> Result<Chain, Failure> {
        let mut inversion = None;
        let mut scratch = Vec::new();
        sample(&self.bounds, from, lengths, rng, &mut |free, gradient| {
            let objective = match polynomial {
                Some(polynomial) => polynomial.sum_of_squares(free, gradient, &mut scratch),
                None => {
                    let at = exact.at(inversion.get_or_insert_with(|| exact.inversion.fork()), free).ok()?;
                    gradient.copy_from_slice((at.slopes.tr_mul(&at.residual) * 2.0).as_slice());
                    at.objective
                }
            };
            gradient.iter_mut().for_each(|slope| *slope = -*slope);
            Some(self.prior.of_theta(free, gradient) - objective)
        })
    }

    /// Chains go on where they ended: fresh ones could all fall into one of several modes, and pass by luck.
    /// Only a chain in a mode of no weight starts anew.
    fn next_starts(&self, exact: &ExactObjective, chains: Vec<Chain>, context: &Context) -> Vec<Option<ChainState>> {
        let ends: Vec<Vec<f64>> = chains.iter().filter_map(|chain| chain.draws.last().cloned()).collect();
        let less_prior = |(at, end): (Result<Concentrated, Failure>, &Vec<f64>)| {
            at.map_or(f64::INFINITY, |at| at.objective - self.prior.of_theta(end, &mut end.clone()))
        };
        let objectives: Vec<f64> = exact.at_each(&ends, context).into_iter().zip(&ends).map(less_prior).collect();
        let limit =
            objectives.iter().copied().fold(f64::INFINITY, f64::min) + NEGLIGIBLE + 2.0 * self.bounds.len() as f64;
        chains.into_iter().zip(objectives).map(|(chain, objective)| (objective < limit).then_some(chain.end)).collect()
    }

    fn faults(&self, posterior: &Posterior, transitions: usize) -> Vec<String> {
        let Some(Mixing { r_hat, effective_size }) = posterior.worst() else { return Vec::new() };
        let checks = [
            (r_hat <= self.config.max_r_hat, format!("R-hat is {r_hat:.3}")),
            (effective_size >= self.config.min_ess, format!("the effective sample size is {effective_size:.0}")),
            (
                posterior.divergences as f64 <= self.config.max_divergences * transitions as f64,
                format!("{} of {transitions} transitions diverged", posterior.divergences),
            ),
        ];
        checks.into_iter().filter(|(passes, _)| !passes).map(|(_, fault)| fault).collect()
    }

    /// Each point followed by its nearest neighbour among the rest, so that every inversion starts close by.
    fn tour(&self, mut points: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        for next in 1..points.len() {
            let distance = |i: usize| {
                let along = self.bounds.iter().zip(points[next - 1].iter().zip(&points[i]));
                along.map(|([lower, upper], (from, to))| ((to - from) / (upper - lower)).powi(2)).sum::<f64>()
            };
            let nearest = (next..points.len()).take(2000).map(|i| (distance(i), i)).min_by(|a, b| a.0.total_cmp(&b.0));
            points.swap(next, nearest.map_or(next, |(_, i)| i));
        }
        points
    }
}

fn observe<'a>(
    regression: &mut PolynomialFit,
    results: impl Iterator<Item = (&'a Vec<f64>, &'a Concentrated)>,
    weight: f64,
) {
    let observations =
        results.map(|(at, result)| Observation { at, value: &result.residual, jacobian: &result.slopes });
    regression.add(&observations.collect::<Vec<_>>(), weight);
}

/// Each draw's weight is the exact density over the one that it was drawn from.
fn weighted(points: &[Vec<f64>], results: &[Concentrated], polynomial: Option<&Polynomial>) -> Draws {
    let mut gradient = points[0].clone();
    let mut scratch = Vec::new();
    let log_weight = |(at, result): (&Vec<f64>, &Concentrated)| {
        polynomial
            .map_or(0.0, |polynomial| polynomial.sum_of_squares(at, &mut gradient, &mut scratch) - result.objective)
    };
    let log_weights: Vec<f64> = points.iter().zip(results).map(log_weight).collect();
    Draws::new(
        &log_weights,
        points.iter().zip(results).map(|(at, result)| [result.beta.as_slice(), at].concat()).collect(),
    )
}

/// The effective size is that of the chains, or of the draws kept if those are fewer, less what the weights cost.
fn mixing(chains: &[Chain], k: usize, draws: &Draws) -> Mixing {
    let own =
        diagnose(&chains.iter().map(|chain| chain.draws.iter().map(|draw| draw[k]).collect()).collect::<Vec<_>>());
    Mixing { effective_size: own.effective_size.min(draws.count() as f64) * draws.efficiency(), ..own }
}
