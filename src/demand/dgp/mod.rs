//! The `demand` DGP: markets of differentiated products.

use std::borrow::Cow;
use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

mod bertrand;
mod firms;
mod frame;
mod sales;

use crate::config::{Keys, Settings};
use crate::data::{Dataset, Table};
use crate::demand::after::TrueDemand;
use crate::demand::market::{Demand, Element, Markets};
use crate::demand::model::{
    Demographic, Elasticities, Form, INDICES, Named, PRICES, TasteSettings, follows_formulas, lineage, uses_prices,
};
use crate::draw::columns::Columns;
use crate::error::{Error, Result};
use crate::formula::{Formula, Lineage, compact};
use crate::memory::DataSize;
use crate::numeric::kernels::add_scaled;
use crate::random::Rng;
use crate::traits::Dgp;
use frame::Frame;
use sales::multinomial;

const COSTS: &str = "costs";

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The size of the multinomial draw in each market, as a formula. Without it shares are exact.
    consumers: Option<String>,
    /// The coefficient of each term of mean utility.
    beta: IndexMap<String, f64>,
    /// The σ of each term with a random coefficient. A key such as `"prices.x"` correlates two of them.
    #[serde(default)]
    sigma: IndexMap<String, f64>,
    /// The μ of each term with a lognormal coefficient.
    #[serde(default)]
    mu: IndexMap<String, f64>,
    /// The effect of a demographic on a random term's coefficient, as in `"x.income" = 1`.
    #[serde(default)]
    pi: IndexMap<String, f64>,
    /// Each consumer's demographics by formula, drawn in order. They may use `t` and `market_ids`.
    #[serde(default)]
    demographics: IndexMap<String, String>,
    /// Marginal cost, as a formula. With it, `prices` are those of Bertrand competition among the `firm_ids`.
    costs: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct OneRho {
    /// The nesting parameter.
    rho: Option<f64>,
}

#[derive(Deserialize, JsonSchema)]
struct RhoByNest {
    /// The nesting parameter of each nest.
    #[serde(default)]
    rho: IndexMap<String, f64>,
}

pub(crate) fn keys() -> Keys {
    let rho = Keys::of::<OneRho>().and(Keys::of::<RhoByNest>());
    frame::keys()
        .and(crate::draw::columns::keys())
        .and(Keys::of::<Config>())
        .and(rho)
        .and(crate::demand::model::form_keys())
}

struct DemandDgp {
    frame: Frame,
    columns: Columns,
    lineage: Arc<Lineage>,
    demographics: Option<Columns>,
    costs: Option<Formula>,
    consumers: Option<Formula>,
    linear: Vec<(Formula, f64)>,
    form: Form,
    theta: Vec<f64>,
    truth: IndexMap<String, f64>,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Dgp>> {
    let config: Config = settings.read()?;
    let frame = Frame::read(settings)?;
    let mut reserved = vec!["j", "t", "market_ids", "product_ids", "shares", "quantity"];
    reserved.extend(config.costs.iter().flat_map(|_| [PRICES, COSTS]));
    let mut columns = Columns::read(settings, frame.names(), &reserved, frame.rows())?;
    let costs = config.costs.as_ref().map(|text| settings.compile("costs", text, &columns.names, true)).transpose()?;
    if costs.is_some() {
        columns.names.retain(|name| name != PRICES && name != COSTS);
        columns.names.extend([COSTS, PRICES].map(String::from));
    }
    if let Some(slip) = columns
        .names
        .iter()
        .find(|name| name.eq_ignore_ascii_case("xi"))
        .filter(|_| !columns.names.iter().any(|name| name == "xi"))
    {
        return Err(settings.error(
            &format!("columns.{slip}"),
            "only a column named `xi` enters utility as ξ",
            "rename it",
        ));
    }
    let terms = |section: &str, values: &IndexMap<String, f64>| -> Result<Vec<(Formula, f64)>> {
        let term = |(text, &value): (&String, &f64)| {
            let key = format!("{section}.{text}");
            Ok((
                settings.compile(&key, text, &columns.names, false)?,
                settings.between(&key, value, f64::NEG_INFINITY, f64::INFINITY)?,
            ))
        };
        values.iter().map(term).collect()
    };
    let linear = terms("beta", &config.beta)?;
    let random = terms("sigma", &diagonal(&config.sigma))?.into_iter().map(|(term, _)| term).collect();
    let given = given_parameters(settings, &config)?;
    let names: Vec<String> = config.demographics.keys().cloned().collect();
    let tastes = TasteSettings {
        random,
        demographics: names.iter().map(|name| Demographic::column(name)).collect(),
        named: Named { all: given.keys().cloned().collect(), zero: Vec::new() },
        importance_weights: false,
    };
    let form = Form::read(settings, tastes, &columns.names)?;
    let lineage = Arc::new(lineage(settings, &columns.names));
    if costs.is_some() {
        bertrand::check(settings, &linear, &form, &lineage)?;
    }
    let demographics = (!names.is_empty()).then(|| read_demographics(settings, &config, &form)).transpose()?;
    let nonlinear = nonlinear_truth(settings, given, &form)?;
    let consumers =
        config.consumers.map(|text| settings.compile("consumers", &text, &columns.names, true)).transpose()?;
    let theta = nonlinear.values().copied().collect();
    let truth = linear.iter().map(|(term, value)| (format!("beta.{}", term.name()), *value)).chain(nonlinear).collect();
    Ok(Box::new(DemandDgp { frame, columns, lineage, demographics, costs, consumers, linear, form, theta, truth }))
}

fn read_demographics(settings: &Settings, config: &Config, form: &Form) -> Result<Columns> {
    let dimensions = form.random_terms().count();
    if dimensions == 0 {
        let fix = "list the terms that they act on in `sigma`, where a σ may be 0";
        return Err(settings.error("demographics", "there are no random coefficients", fix));
    }
    if form.scheme(None).is_some_and(|scheme| scheme.is_sparse_grid()) {
        let cause = "demographics are drawn for each node, and the nodes of a sparse grid stand for no consumers";
        return Err(settings.error("integration", cause, "use the `halton`, `mlhs` or `monte-carlo` rule"));
    }
    let nodes = (0..dimensions).map(|dimension| format!("nodes{dimension}"));
    let given: Vec<String> = ["market_ids", "t", "weights"].map(String::from).into_iter().chain(nodes).collect();
    let reserved: Vec<&str> = given.iter().map(String::as_str).collect();
    Columns::of_formulas(settings, "demographics", &config.demographics, given.clone(), &reserved, 1)
}

/// The entries of `sigma` that are terms. The others join two terms with a dot.
fn diagonal(sigma: &IndexMap<String, f64>) -> IndexMap<String, f64> {
    let is_term = |text: &str| sigma.keys().any(|key| compact(key) == compact(text));
    let is_pair = |key: &str| key.match_indices('.').any(|(dot, _)| is_term(&key[..dot]) && is_term(&key[dot + 1..]));
    sigma.iter().filter(|(key, _)| !is_pair(key)).map(|(key, &value)| (key.clone(), value)).collect()
}

/// The nonlinear parameters that the settings give, by name.
fn given_parameters(settings: &Settings, config: &Config) -> Result<IndexMap<String, f64>> {
    let mut given = IndexMap::new();
    if settings.is_table("rho") {
        given.extend(settings.read::<RhoByNest>()?.rho.into_iter().map(|(nest, rho)| (format!("rho.{nest}"), rho)));
    } else {
        given.extend(settings.read::<OneRho>()?.rho.map(|rho| ("rho".to_string(), rho)));
    }
    for (kind, values) in [("sigma", &config.sigma), ("mu", &config.mu), ("pi", &config.pi)] {
        given.extend(values.iter().map(|(term, &value)| (format!("{kind}.{}", compact(term)), value)));
    }
    Ok(given)
}

/// θ by name, in order.
fn nonlinear_truth(
    settings: &Settings,
    mut given: IndexMap<String, f64>,
    form: &Form,
) -> Result<IndexMap<String, f64>> {
    let mut truth = IndexMap::new();
    for parameter in form.parameters() {
        let name = parameter.name();
        let value = given
            .shift_remove(&name)
            .ok_or_else(|| settings.error("", format!("`{name}` has no value"), format!("set `{name}`")))?;
        let (lower, upper) = match parameter.element {
            Element::Rho { .. } => (0.0, 0.999),
            Element::Sigma { .. } => (0.0, 1e9),
            Element::Cross { .. } | Element::Pi { .. } => (-1e9, 1e9),
            Element::Mu { .. } => (-700.0, 700.0),
        };
        truth.insert(name.clone(), settings.within(&name, value, lower..=upper)?);
    }
    match given.keys().next() {
        Some(name) if name.starts_with("rho") => {
            Err(settings.error(name, "there are no nests", "set `nests` to a column"))
        }
        Some(name) if name.starts_with("pi.") => Err(settings.error(
            name,
            "this is not a random term and a demographic",
            "name a term of `sigma` and a column of `demographics`, as in \"x.income\"",
        )),
        Some(name) => Err(settings.error(
            name,
            "only a lognormal coefficient has a μ",
            "give the term a `sigma` and a `distribution`",
        )),
        None => Ok(truth),
    }
}

impl DemandDgp {
    /// δ, in market order.
    fn mean_utility(&self, table: &Table, markets: &Markets) -> Result<Vec<f64>> {
        let mut utility = if table.has("xi") { table.numbers("xi")?.to_vec() } else { vec![0.0; table.rows()] };
        for (term, coefficient) in &self.linear {
            add_scaled(&mut utility, *coefficient, &term.values(table)?);
        }
        Ok(markets.arrange(&utility))
    }

    /// `demand` on the fewest nodes that give its shares, prices and elasticities.
    fn quickest<'a>(&self, demand: &'a Demand) -> Cow<'a, Demand> {
        let intercept = self.form.random_terms().position(|term| term.name() == "1");
        let folded = intercept.and_then(|term| demand.with_intercept_folded(term, &self.theta));
        folded.map_or(Cow::Borrowed(demand), Cow::Owned)
    }

    /// One row for each integration node of each market, if there are demographics.
    fn agents(&self, table: &Table, markets: &Markets, rng: &mut Rng) -> Result<Option<Table>> {
        let Some(demographics) = &self.demographics else { return Ok(None) };
        let firsts: Vec<usize> = markets.ranges.iter().map(|range| markets.rows[range.start]).collect();
        let mut agents = self.form.agents(&table.project(&["market_ids", "t"]).select(&firsts), rng)?;
        demographics.draw(&mut agents, rng)?;
        agents.remove("t");
        Ok(Some(agents))
    }

    /// The parameters, and the summaries of elasticities if demand depends on the price.
    fn truth(&self, table: &Table, markets: &Markets, demand: &Demand, utility: &[f64]) -> IndexMap<String, f64> {
        let mut truth = self.truth.clone();
        let linear = self.linear.iter().map(|(term, coefficient)| (term, Some(*coefficient)));
        let terms = linear.clone().map(|(term, _)| term).chain(self.form.random_terms());
        let priced: Vec<&Formula> = terms.filter(|term| uses_prices(term, &self.lineage)).collect();
        // A term may have no derivative at these prices. The data are sound all the same.
        if !priced.is_empty()
            && priced.iter().all(|term| follows_formulas(term, &self.lineage, table))
            && let Ok(elasticities) =
                Elasticities::new(linear, self.form.random_terms(), &self.lineage, table, markets, true)
        {
            let rows = elasticities.whole(demand, markets, utility, &self.theta, &[]).rows();
            truth.extend(rows.into_iter().filter_map(|row| Some((row.parameter, row.estimate?))));
        }
        truth
    }
}

impl Dgp for DemandDgp {
    fn columns(&self) -> Vec<String> {
        let mut names: Vec<String> =
            self.columns.names.iter().filter(|name| INDICES.iter().all(|(index, _)| index != name)).cloned().collect();
        names.push("shares".to_string());
        if self.consumers.is_some() {
            names.retain(|name| name != "market_size");
            names.push("market_size".to_string());
        }
        names
    }

    fn size(&self) -> Option<DataSize> {
        Some(DataSize::new(self.frame.rows(), self.columns.names.len() + 1, "`dgp.markets`, `dgp.products`"))
    }

    fn draw(&self, rng: &mut Rng) -> Result<Dataset> {
        let (mut table, ref markets) = self.frame.build(rng)?;
        self.columns.draw(&mut table, rng)?;
        if let Some(costs) = &self.costs {
            let costs = costs.draw(&table, rng).map_err(|error| error.at("`costs`"))?;
            table.remove(PRICES);
            table.insert(COSTS, costs.clone())?;
            table.insert(PRICES, costs)?;
        }
        let agents = self.agents(&table, markets, rng)?;
        let mut demand = self.form.demand(&table, agents.as_ref(), &[], markets, rng)?;
        let mut utility = self.mean_utility(&table, markets)?;
        let mut statistics = IndexMap::new();
        if self.costs.is_some() {
            let error = bertrand::set_prices(
                &mut table,
                markets,
                (&self.linear, &self.form, &self.lineage),
                (&self.quickest(&demand), &utility, &self.theta),
            )?;
            statistics.insert("first_order_error".to_string(), error);
            utility = self.mean_utility(&table, markets)?;
            if let Demand::Mixed(mixture) = &mut demand {
                mixture.characteristics = self.form.characteristics(&table, markets)?;
            }
        }
        let quickest = self.quickest(&demand);
        let mut shares = quickest.shares(markets, &utility, &self.theta);
        if let Some(i) = utility.iter().chain(&shares).position(|value| !value.is_finite()) {
            return Err(Error::input("utility overflows")
                .at(table.place(markets.rows[i % table.rows()]))
                .hint("use smaller coefficients"));
        }
        if let Some(i) = shares.iter().position(|&share| share < 0.0) {
            return Err(Error::input("the negative weights of the sparse grid make a share negative")
                .at(table.place(markets.rows[i]))
                .hint("raise `integration.size`, or use another rule"));
        }
        let sizes = self.consumers.as_ref().map(|formula| formula.draw(&table, rng)).transpose()?;
        if let Some(sizes) = &sizes {
            for (range, size) in markets.ranges.iter().zip(markets.sizes(&table, "consumers", sizes)?) {
                multinomial(&mut shares[range.clone()], size, rng)?;
            }
        }
        markets.outside_shares(&shares)?;
        let zeros = shares.iter().filter(|&&share| share == 0.0).count();
        let truth = self.truth(&table, markets, &quickest, &utility);
        table.insert("shares", markets.restore(&shares))?;
        if let Some(sizes) = sizes {
            table.remove("market_size");
            table.insert("market_size", sizes)?;
        }
        let true_demand = TrueDemand {
            table: table.clone(),
            markets: markets.clone(),
            demand,
            linear: self.linear.clone(),
            random: self.form.random_terms().cloned().collect(),
            lineage: self.lineage.clone(),
            mean_utility: utility,
            theta: self.theta.clone(),
        };
        INDICES.iter().for_each(|(index, _)| table.remove(index));
        statistics.shift_insert(0, "zero_share".to_string(), zeros as f64 / table.rows() as f64);
        let node_terms =
            agents.iter().flat_map(|_| self.form.random_terms()).map(|term| term.name().to_string()).collect();
        Ok(Dataset {
            truth,
            statistics,
            agents,
            node_terms,
            drawn_from: Some(Arc::new(true_demand)),
            ..Dataset::new(table)
        })
    }
}
