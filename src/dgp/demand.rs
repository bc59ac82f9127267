//! The `demand` DGP: markets of differentiated products.

use indexmap::IndexMap;
use rand::RngExt;
use rand_distr::Binomial;
use serde::Deserialize;

use super::Dgp;
use super::columns::Columns;
use super::frame::{Frame, INDICES};
use crate::config::Settings;
use crate::data::Dataset;
use crate::error::{Error, Result};
use crate::formula::{Formula, compact};
use crate::limits;
use crate::model::Form;
use crate::numeric::kernels::add_scaled;
use crate::random::Rng;

#[derive(Deserialize)]
struct Config {
    /// The size of the multinomial draw in each market, as a formula. Without it shares are exact.
    consumers: Option<String>,
    /// The coefficient of each term of mean utility.
    beta: IndexMap<String, f64>,
    /// The σ of each term with a random coefficient.
    #[serde(default)]
    sigma: IndexMap<String, f64>,
    /// The μ of each term with a lognormal coefficient.
    #[serde(default)]
    mu: IndexMap<String, f64>,
    /// The nesting parameter.
    rho: Option<f64>,
}

struct DemandDgp {
    frame: Frame,
    columns: Columns,
    consumers: Option<Formula>,
    linear: Vec<(Formula, f64)>,
    form: Form,
    theta: Vec<f64>,
    truth: IndexMap<String, f64>,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Dgp>> {
    let config: Config = settings.read()?;
    let frame = Frame::read(settings)?;
    let reserved = ["j", "t", "market_ids", "product_ids", "shares", "quantity"];
    let columns = Columns::read(settings, frame.names(), &reserved, frame.rows())?;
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
    let (linear, random) = (terms("beta", &config.beta)?, terms("sigma", &config.sigma)?);
    let form = Form::read(settings, random.into_iter().map(|(term, _)| term).collect(), &columns.names)?;
    let nonlinear = nonlinear_truth(settings, &config, &form)?;
    let consumers =
        config.consumers.map(|text| settings.compile("consumers", &text, &columns.names, true)).transpose()?;
    let theta = nonlinear.values().copied().collect();
    let truth = linear.iter().map(|(term, value)| (format!("beta.{}", term.name()), *value)).chain(nonlinear).collect();
    Ok(Box::new(DemandDgp { frame, columns, consumers, linear, form, theta, truth }))
}

/// θ by name, in order.
fn nonlinear_truth(settings: &Settings, config: &Config, form: &Form) -> Result<IndexMap<String, f64>> {
    let mut given: IndexMap<String, f64> = config.rho.map(|rho| ("rho".to_string(), rho)).into_iter().collect();
    for (kind, values) in [("sigma", &config.sigma), ("mu", &config.mu)] {
        given.extend(values.iter().map(|(term, &value)| (format!("{kind}.{}", compact(term)), value)));
    }
    let mut truth = IndexMap::new();
    for parameter in form.parameters() {
        let name = parameter.name();
        let value = given
            .shift_remove(&name)
            .ok_or_else(|| settings.error("", format!("`{name}` has no value"), format!("set `{name}`")))?;
        let (lower, upper) = match parameter.kind {
            "rho" => (0.0, 0.999),
            "sigma" => (0.0, 1e9),
            _ => (-700.0, 700.0),
        };
        truth.insert(name.clone(), settings.within(&name, value, lower..=upper)?);
    }
    match given.keys().next() {
        Some(name) if name == "rho" => Err(settings.error(name, "there are no nests", "set `nests` to a column")),
        Some(name) => Err(settings.error(
            name,
            "only a lognormal coefficient has a μ",
            "give the term a `sigma` and a `distribution`",
        )),
        None => Ok(truth),
    }
}

impl Dgp for DemandDgp {
    fn columns(&self) -> Vec<String> {
        let mut names: Vec<String> =
            self.columns.names.iter().filter(|name| !INDICES.contains(&name.as_str())).cloned().collect();
        names.push("shares".to_string());
        if self.consumers.is_some() {
            names.retain(|name| name != "market_size");
            names.push("market_size".to_string());
        }
        names
    }

    fn draw(&self, rng: &mut Rng) -> Result<Dataset> {
        let (mut table, ref markets) = self.frame.build()?;
        self.columns.draw(&mut table, rng)?;
        let mut utility = if table.has("xi") { table.numbers("xi")?.to_vec() } else { vec![0.0; table.rows()] };
        for (term, coefficient) in &self.linear {
            add_scaled(&mut utility, *coefficient, &term.values(&table)?);
        }
        let mut shares =
            self.form.demand(&table, None, markets, rng)?.shares(markets, &markets.arrange(&utility), &self.theta);
        if let Some(i) = utility.iter().chain(&shares).position(|value| !value.is_finite()) {
            return Err(Error::input("utility overflows")
                .at(table.place(i % table.rows()))
                .hint("use smaller coefficients"));
        }
        let sizes = self.consumers.as_ref().map(|formula| formula.draw(&table, rng)).transpose()?;
        if let Some(sizes) = &sizes {
            for (range, size) in markets.ranges.iter().zip(markets.sizes(&table, "consumers", sizes)?) {
                multinomial(&mut shares[range.clone()], size, rng)?;
            }
        }
        markets.outside_shares(&shares)?;
        let zeros = shares.iter().filter(|&&share| share == 0.0).count();
        table.insert("shares", markets.restore(&shares))?;
        if let Some(sizes) = sizes {
            table.remove("market_size");
            table.insert("market_size", sizes)?;
        }
        INDICES.iter().for_each(|index| table.remove(index));
        let statistics = IndexMap::from([("zero_share".to_string(), zeros as f64 / table.rows() as f64)]);
        Ok(Dataset { truth: self.truth.clone(), statistics, ..Dataset::new(table) })
    }
}

/// Replaces choice probabilities by the shares among `consumers`, one binomial a product.
fn multinomial(shares: &mut [f64], consumers: f64, rng: &mut Rng) -> Result<()> {
    if consumers.fract() != 0.0 || consumers > limits::CONSUMERS {
        let fix = format!("give a whole number up to {:e}, for example with round()", limits::CONSUMERS);
        return Err(Error::input(format!("`consumers` is {consumers}")).hint(fix));
    }
    let (mut undecided, mut probability_left) = (consumers as u64, 1.0);
    for share in shares {
        let conditional = if probability_left > *share { *share / probability_left } else { 1.0 };
        let buyers =
            rng.sample(Binomial::new(undecided, conditional).map_err(|error| Error::other(error.to_string()))?);
        undecided -= buyers;
        probability_left -= *share;
        *share = buyers as f64 / consumers;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::sample;
    use crate::random::test_rng;

    #[test]
    fn multinomial_shares_have_the_right_moments() {
        let rng = &mut test_rng(1);
        let mut draws = [Vec::new(), Vec::new(), Vec::new()];
        for _ in 0..40_000 {
            let mut shares = [0.5, 0.001, 0.3];
            multinomial(&mut shares, 100.0, rng).unwrap();
            draws.iter_mut().zip(shares).for_each(|(draws, share)| draws.push(share));
        }
        assert!((sample::mean(&draws[1]) - 0.001).abs() < 6e-5 && (sample::mean(&draws[2]) - 0.3).abs() < 1e-3);
        assert!((sample::covariance(&draws[2], &draws[2]) - 0.3 * 0.7 / 100.0).abs() < 6e-5);
        assert!((sample::covariance(&draws[0], &draws[2]) + 0.5 * 0.3 / 100.0).abs() < 6e-5);
    }
}
