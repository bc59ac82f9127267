//! Adds a DGP and a method to simetrics. The result is the whole command, with both in it:
//!
//! ```text
//! cargo run --release --example autoregression -- run examples/autoregression.toml
//! ```

use std::process::ExitCode;

use serde::Deserialize;
use simetrics::rand::RngExt;
use simetrics::rand_distr::StandardNormal;
use simetrics::{Context, Dataset, Dgp, Estimate, Failure, Fit, Method, Registry, Result, Rng, Settings, Table};

/// A stationary series in which y = ρ · lag + a standard normal shock.
#[derive(Deserialize)]
struct Autoregression {
    periods: usize,
    rho: f64,
}

impl Autoregression {
    fn build(settings: &Settings) -> Result<Box<dyn Dgp>> {
        let dgp: Self = settings.read()?;
        settings.within("periods", dgp.periods, 3..=1_000_000)?;
        settings.between("rho", dgp.rho, -1.0, 1.0)?;
        Ok(Box::new(dgp))
    }
}

impl Dgp for Autoregression {
    fn columns(&self) -> Vec<String> {
        vec!["y".to_string(), "lag".to_string()]
    }

    fn draw(&self, rng: &mut Rng) -> Result<Dataset> {
        let mut shock = || rng.sample::<f64, _>(StandardNormal);
        let mut series = vec![shock() / (1.0 - self.rho * self.rho).sqrt()];
        for t in 0..self.periods {
            series.push(self.rho * series[t] + shock());
        }
        let mut table = Table::new(self.periods);
        table.insert("y", series[1..].to_vec())?;
        table.insert("lag", series[..self.periods].to_vec())?;
        let mut data = Dataset::new(table);
        data.truth.insert("rho".to_string(), self.rho);
        Ok(data)
    }
}

/// Least squares of `y` on a constant and `lag`.
#[derive(Deserialize)]
struct LeastSquares {
    /// Whether to take off the first-order bias, −(1 + 3ρ) / T.
    #[serde(default)]
    correct: bool,
}

impl LeastSquares {
    fn build(settings: &Settings) -> Result<Box<dyn Method>> {
        settings.column("", "y")?;
        settings.column("", "lag")?;
        Ok(Box::new(settings.read::<Self>()?))
    }
}

impl Method for LeastSquares {
    fn parameters(&self) -> Vec<String> {
        vec!["rho".to_string()]
    }

    fn fit(&self, data: &Dataset, _: &Context) -> Result<Fit, Failure> {
        let (y, lag) = (centred(data.table.numbers("y")?), centred(data.table.numbers("lag")?));
        let (periods, variation) = (y.len() as f64, dot(&lag, &lag));
        if variation == 0.0 {
            return Err(Failure::new("singular", "the series is constant"));
        }
        let slope = dot(&lag, &y) / variation;
        let se = ((dot(&y, &y) / variation - slope * slope) / (periods - 2.0)).sqrt();
        let weight = if self.correct { 1.0 / periods } else { 0.0 };
        let estimate = Estimate::point("rho", slope + weight * (1.0 + 3.0 * slope));
        Ok(Fit::new(vec![estimate.with_se(se * (1.0 + 3.0 * weight), 0.95)]))
    }
}

fn centred(values: &[f64]) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter().map(|value| value - mean).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The built-in kinds, and the two of this file.
pub fn registry() -> Registry {
    Registry::default().with_dgp("ar1", Autoregression::build).with_method("ar1-ols", LeastSquares::build)
}

fn main() -> ExitCode {
    simetrics::main(registry())
}
