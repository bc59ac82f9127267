//! Starts, bounds and fixed values of the nonlinear parameters.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::form::Form;
use super::nonlinear::{Named, Nonlinear};
use crate::config::{Keys, Settings};
use crate::demand::market::{Demand, Distribution, Element, Inner, InnerLoop, MeanUtilities};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::compact;
use crate::numeric::kernels::add_scaled;
use crate::numeric::minimize::{Minimum, Point, Stopping, Variable};
use crate::numeric::quadrature::halton;
use crate::numeric::sample;

/// ρ = 1 has no shares.
const RHO_LIMIT: f64 = 0.99;

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Starting values by parameter name. The defaults come from the spread of the data.
    start: IndexMap<String, f64>,
    /// `[lower, upper]` by parameter name. By default σ ≥ 0 and 0 ≤ ρ ≤ 0.99.
    bounds: IndexMap<String, [f64; 2]>,
    /// Parameters, linear ones too, that are held at a value and not estimated.
    fixed: IndexMap<String, f64>,
    /// The relative step at which the search for θ stops.
    tolerance: f64,
    /// The most evaluations of the criterion in one search for θ.
    max_evaluations: usize,
    /// The largest error in a log share at which an inversion stops.
    inner_tolerance: f64,
    /// How shares are inverted under random coefficients. By Newton's method by default.
    inner_loop: InnerLoop,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            start: IndexMap::new(),
            bounds: IndexMap::new(),
            fixed: IndexMap::new(),
            inner_loop: InnerLoop::default(),
            tolerance: 1e-8,
            max_evaluations: 500,
            inner_tolerance: 1e-12,
        }
    }
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

struct Free {
    /// Its place in θ.
    index: usize,
    parameter: Nonlinear,
    start: Option<f64>,
    bounds: [f64; 2],
}

/// The names of the coefficients that enter linearly.
pub(super) struct Coefficients {
    pub beta: Vec<String>,
    pub gamma: Vec<String>,
    /// The β that move the markups of a supply side. They are searched for, as θ is.
    pub alpha: Vec<String>,
}

/// What is estimated, and how the search for it runs.
pub(crate) struct Parameters {
    /// θ with its fixed elements filled in.
    theta: Vec<f64>,
    free: Vec<Free>,
    /// The value of each linear coefficient that is fixed.
    pub fixed_linear: Vec<Option<f64>>,
    pub fixed_gamma: Vec<Option<f64>>,
    /// With a supply side, the start of each estimated coefficient of a term that uses the price.
    pub alpha_starts: Vec<Option<f64>>,
    pub stopping: Stopping,
    pub inner: Inner,
}

impl Parameters {
    /// The parameters that have a start or a fixed value.
    pub fn named(settings: &Settings) -> Result<Named> {
        let Config { start, fixed, .. } = settings.read()?;
        let zero = fixed.iter().filter(|(_, value)| **value == 0.0).map(|(name, _)| name.clone()).collect();
        Ok(Named { all: start.into_keys().chain(fixed.into_keys()).collect(), zero })
    }

    pub(super) fn read(
        settings: &Settings,
        form: &Form,
        Coefficients { beta, gamma, alpha }: &Coefficients,
    ) -> Result<Self> {
        let linear = &[&beta[..], gamma].concat()[..];
        let config: Config = settings.read()?;
        let nonlinear = form.parameters();
        // The idle σ and π are known names too, so that a slip in one gets the right suggestion.
        let names: Vec<String> = nonlinear.iter().map(Nonlinear::name).chain(form.idle_names()).collect();
        let mut fixed = by_name(settings, "fixed", config.fixed, &[linear, &names].concat())?;
        let starts = by_name(settings, "start", config.start, &[&names[..], alpha].concat())?;
        let bounds = by_name(settings, "bounds", config.bounds, &names)?;
        // A method may leave a π out of its own `start`, and still inherit the model's bounds.
        let may_idle = settings.is_own("start") && !settings.is_own("bounds");
        if let Some(idle) = (nonlinear.len()..names.len()).find(|&index| bounds[index].is_some() && !may_idle) {
            let key = format!("bounds.{}", names[idle]);
            let fix = "give it a `start`, or remove its bounds";
            let what = if names[idle].starts_with("pi.") { "π" } else { "σ below the diagonal" };
            return Err(settings.error(&key, format!("a {what} with no start is fixed at zero"), fix));
        }
        let fixed_nonlinear = fixed.split_off(linear.len());
        for (name, value) in linear.iter().zip(&fixed).filter_map(|(name, value)| Some((name, (*value)?))) {
            settings.between(&format!("fixed.{name}"), value, f64::NEG_INFINITY, f64::INFINITY)?;
        }
        let mut alpha_starts = Vec::new();
        for (name, start) in alpha.iter().zip(&starts[names.len()..]) {
            let finite = |start| settings.between(&format!("start.{name}"), start, f64::NEG_INFINITY, f64::INFINITY);
            if beta.iter().zip(&fixed).any(|(own, fixed)| own == name && fixed.is_none()) {
                alpha_starts.push(start.map(finite).transpose()?);
            }
        }
        let fixed_gamma = fixed.split_off(beta.len());
        let mut theta = vec![0.0; nonlinear.len()];
        let mut free = Vec::new();
        for (index, parameter) in nonlinear.into_iter().enumerate() {
            let key = |section: &str| format!("{section}.{}", names[index]);
            let (ceiling, default) = match parameter.element {
                Element::Rho { .. } => (1.0, [0.0, RHO_LIMIT]),
                Element::Sigma { .. } => (f64::INFINITY, [0.0, f64::INFINITY]),
                _ => (f64::INFINITY, [f64::NEG_INFINITY, f64::INFINITY]),
            };
            if let Some(value) = fixed_nonlinear[index] {
                theta[index] = settings.between(&key("fixed"), value, f64::NEG_INFINITY, ceiling)?;
                continue;
            }
            let [lower, upper] = settings.or_default(&key("bounds"), bounds[index], default);
            if lower >= upper || upper > ceiling {
                let fix =
                    format!("give [lower, upper] with lower < upper ≤ {ceiling}; to hold a parameter, use `fixed`");
                return Err(settings.error(&key("bounds"), format!("[{lower}, {upper}] is not a usable range"), fix));
            }
            if let Some(start) = starts[index].filter(|start| !(start.is_finite() && (lower..=upper).contains(start))) {
                let cause = format!("{start} is outside the bounds [{lower}, {upper}]");
                return Err(settings.error(&key("start"), cause, "move the start, or widen `bounds`"));
            }
            free.push(Free { index, parameter, start: starts[index], bounds: [lower, upper] });
        }
        if free.is_empty() && alpha_starts.is_empty() {
            let keys =
                ["start", "bounds", "tolerance", "max_evaluations", "solver", "starts", "at_bound", "interpolate"];
            settings.no_effect(&keys, "no nonlinear parameter is estimated");
        }
        let stopping = Stopping {
            tolerance: settings.between("tolerance", config.tolerance, 0.0, 0.1)?,
            max_evaluations: settings.within("max_evaluations", config.max_evaluations, 1..=1_000_000)?,
        };
        let tolerance = settings.between("inner_tolerance", config.inner_tolerance, 0.0, 0.1)?;
        Ok(Self {
            theta,
            free,
            fixed_linear: fixed,
            fixed_gamma,
            alpha_starts,
            stopping,
            inner: Inner { kind: config.inner_loop, tolerance },
        })
    }

    /// The names of the nonlinear parameters that are estimated.
    pub fn names(&self) -> Vec<String> {
        self.free.iter().map(|free| free.parameter.name()).collect()
    }

    /// Whether the study gives a start to the estimated element `i` of θ.
    pub fn has_start(&self, i: usize) -> bool {
        self.free[i].start.is_some()
    }

    /// The bounds of the nonlinear parameters that are estimated, for a method that `covers` all within them.
    pub fn finite_bounds(&self, settings: &Settings, covers: &str) -> Result<Vec<[f64; 2]>> {
        if let Some(name) = self
            .free
            .iter()
            .find(|free| !(free.bounds[1] - free.bounds[0]).is_finite())
            .map(|free| free.parameter.name())
        {
            let fix = format!("add, for example, `bounds = {{ \"{name}\" = [0, 2] }}`");
            return Err(settings.error("bounds", format!("{covers} all of `{name}`, so it needs finite bounds"), fix));
        }
        Ok(self.free.iter().map(|free| free.bounds).collect())
    }

    pub fn search(&self, demand: &Demand) -> Result<Search> {
        Ok(Search {
            variables: self.free.iter().map(|free| free.variable(demand)).collect::<Result<_>>()?,
            names: self.names(),
            elements: self.free.iter().map(|free| free.parameter.element).collect(),
            indices: self.free.iter().map(|free| free.index).collect(),
            theta: self.theta.clone(),
        })
    }
}

/// One entry for each of `names`, from a table that may hold no other key.
fn by_name<T>(settings: &Settings, key: &str, table: IndexMap<String, T>, names: &[String]) -> Result<Vec<Option<T>>> {
    let mut values: Vec<Option<T>> = names.iter().map(|_| None).collect();
    for (name, value) in table {
        match names.iter().position(|known| *known == compact(&name) || *known == name) {
            Some(index) => values[index] = Some(value),
            // `[model]` serves every method, and this one may have dropped the parameter's term.
            None if settings.is_inherited(key)
                && ["linear", "random", "demographics"].iter().any(|terms| settings.is_own(terms)) => {}
            // A model that is read for its demand alone passes over what belongs to the supply side.
            None if is_for_supply_only(settings, key, &name, names) => {}
            None => {
                let what = if key == "fixed" { "parameter" } else { "nonlinear parameter" };
                return Err(settings.locate(&format!("{key}.{name}"), Error::unknown(what, &name, names)));
            }
        }
    }
    Ok(values)
}

/// Whether `name` under `key` is of a kind that only a supply side has, and the `known` names show that there is none.
fn is_for_supply_only(settings: &Settings, key: &str, name: &str, known: &[String]) -> bool {
    let prefix = if key == "fixed" { "gamma." } else { "beta." };
    let may_have_supply = settings.is_own("cost_terms") || settings.is_inherited("cost_terms");
    may_have_supply
        && key != "bounds"
        && name.starts_with(prefix)
        && !known.iter().any(|known| known.starts_with(prefix))
}

impl Free {
    fn variable(&self, demand: &Demand) -> Result<Variable> {
        let (scale, natural) = self.scale_and_start(demand)?;
        let [lower, upper] = self.bounds;
        let margin = scale.min(upper - lower) / 4.0;
        let start = self.start.unwrap_or(natural.max(lower + margin).min(upper - margin));
        Ok(Variable { start, lower, upper, scale, even: matches!(self.parameter.element, Element::Sigma { .. }) })
    }

    /// The change that moves δ by about 1, and the start that suits the data if no bound is in the way.
    fn scale_and_start(&self, demand: &Demand) -> Result<(f64, f64)> {
        let Nonlinear { element, term: term_name, partner: demographic_name } = &self.parameter;
        let (Some(term), Demand::Mixed(mixture)) = (element.term(), demand) else { return Ok((1.0, 0.5)) };
        let spread = sample::spread(&mixture.characteristics[term]);
        if spread == 0.0 {
            return Err(Error::input(format!("the random term `{term_name}` is zero in every row")).hint("remove it"));
        }
        let is_normal = mixture.distributions[term] == Distribution::Normal;
        Ok(match *element {
            Element::Pi { demographic, .. } => {
                let unit = 1.0 / sample::spread(&mixture.integration.demographic(demographic));
                if !unit.is_finite() {
                    let cause = format!("the demographic `{demographic_name}` is zero for every agent");
                    return Err(Error::input(cause).hint("remove it"));
                }
                (if is_normal { unit / spread } else { unit }, 0.0)
            }
            Element::Mu { .. } => (1.0, -libm::log(spread)),
            Element::Cross { .. } => (if is_normal { 1.0 / spread } else { 1.0 }, 0.0),
            _ if is_normal => (1.0 / spread, 1.0 / spread),
            _ => (1.0, 0.25),
        })
    }
}

/// The free elements of θ on one data set.
#[derive(Clone)]
pub(crate) struct Search {
    pub variables: Vec<Variable>,
    pub names: Vec<String>,
    pub elements: Vec<Element>,
    /// The place of each in θ.
    pub indices: Vec<usize>,
    theta: Vec<f64>,
}

impl Search {
    /// All of θ, from the values of its free elements.
    pub fn theta(&self, free: &[f64]) -> Vec<f64> {
        let mut theta = self.theta.clone();
        self.indices.iter().zip(free).for_each(|(&index, &value)| theta[index] = value);
        theta
    }

    /// Whether some ρ has stopped at a bound just short of 1, beyond which nests describe no consumer's choices.
    pub fn rejects_nests(&self, free: &[f64]) -> bool {
        (0..self.elements.len()).any(|i| self.rejects_nest(i, free))
    }

    /// Whether the free element `i` is such a ρ.
    pub fn rejects_nest(&self, i: usize, free: &[f64]) -> bool {
        self.elements[i].is_rho() && self.variables[i].is_at_bound(free[i]) && free[i] >= RHO_LIMIT
    }

    /// The search with further variables after those of θ.
    pub fn and(&self, further: impl Iterator<Item = (String, Variable)>) -> Self {
        let mut search = self.clone();
        for (name, variable) in further {
            search.names.push(name);
            search.variables.push(variable);
        }
        search
    }

    /// The same search, from another start.
    pub fn from(&self, start: &[f64]) -> Vec<Variable> {
        self.variables.iter().zip(start).map(|(variable, &start)| Variable { start, ..*variable }).collect()
    }

    /// `count` further starts: Halton points within the bounds and two units, or its own size, of the first.
    pub fn scattered(&self, count: usize) -> Vec<Vec<Variable>> {
        let points = halton(0..count, self.variables.len());
        let moved = |variable: &Variable, place: f64| {
            let reach = variable.start.abs().max(2.0 * variable.scale);
            let from = variable.lower.max(variable.start - reach);
            let to = variable.upper.min(variable.start + reach);
            Variable { start: from + place * (to - from), ..*variable }
        };
        (0..count)
            .map(|i| self.variables.iter().zip(&points).map(|(variable, along)| moved(variable, along[i])).collect())
            .collect()
    }

    /// The derivatives of `f(δ, θ)` by each free element of θ, with δ moving along its Jacobian.
    pub fn differentiate<const N: usize>(
        &self,
        utilities: &MeanUtilities,
        free: &[f64],
        f: impl Fn(&[f64], &[f64]) -> [f64; N],
    ) -> Vec<[f64; N]> {
        let derivative = |(&index, variable): (&usize, &Variable)| {
            let step = 1e-5 * variable.scale;
            let [up, down] = [step, -step].map(|step| {
                let mut values = utilities.values.clone();
                let mut theta = self.theta(free);
                add_scaled(&mut values, step, &utilities.jacobian[index]);
                theta[index] += step;
                f(&values, &theta)
            });
            std::array::from_fn(|i| (up[i] - down[i]) / (2.0 * step))
        };
        self.indices.iter().zip(&self.variables).map(derivative).collect()
    }

    /// One evaluation of a criterion, as a line of solver detail.
    pub fn describe(&self, free: &[f64], point: &Point) -> String {
        let values: Vec<String> =
            self.names.iter().zip(free).map(|(name, value)| format!("{name} = {value:.9}")).collect();
        format!("{}: criterion {:.9e}, largest gradient {:.1e}", values.join(", "), point.value, point.gradient.amax())
    }

    /// Refuses a minimum on a flat stretch, where the search would hand back much of its start.
    pub fn identified(&self, minimum: Minimum) -> Result<Minimum, Failure> {
        if minimum.flat.is_empty() { Ok(minimum) } else { Err(self.flat_in(&minimum.flat)) }
    }

    pub fn flat_in(&self, elements: &[usize]) -> Failure {
        let names: Vec<&str> = elements.iter().map(|&i| self.names[i].as_str()).collect();
        Failure::new("not_identified", format!("the criterion is flat in {}", names.join(", ")))
    }
}
