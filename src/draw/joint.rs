//! `joint_normal`: correlated normal columns, drawn before those that have formulas.

use indexmap::IndexMap;
use nalgebra::DMatrix;
use rand::RngExt;
use rand_distr::StandardNormal;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::Settings;
use crate::data::Table;
use crate::error::Result;
use crate::numeric::kernels::add_scaled;
use crate::random::Rng;

const KEY: &str = "joint_normal.covariance";

#[derive(Deserialize, JsonSchema)]
pub(super) struct Config {
    /// The columns' names.
    columns: Vec<String>,
    /// Their means. Zero by default.
    mean: Option<Vec<f64>>,
    /// Their covariance matrix by rows, each in full or up to the diagonal.
    covariance: Vec<Vec<f64>>,
}

pub(super) struct JointNormal {
    pub means: IndexMap<String, f64>,
    /// The lower Cholesky factor.
    root: DMatrix<f64>,
}

impl JointNormal {
    pub fn new(settings: &Settings, Config { columns, mean, covariance }: Config) -> Result<Self> {
        let size = columns.len();
        let mean = mean.unwrap_or_else(|| vec![0.0; size]);
        if mean.len() != size || !mean.iter().all(|mean| mean.is_finite()) {
            let fix = format!("give {size} finite numbers");
            return Err(settings.error("joint_normal.mean", "there is not one mean a column", fix));
        }
        let means: IndexMap<String, f64> = columns.into_iter().zip(mean).collect();
        if means.len() < size {
            return Err(settings.error("joint_normal.columns", "a name stands twice", "remove one"));
        }
        let is_shaped = |length: &dyn Fn(usize) -> usize| (0..size).all(|i| covariance[i].len() == length(i));
        if covariance.len() != size || !(is_shaped(&|_| size) || is_shaped(&|i| i + 1)) {
            let fix = format!("give {size} rows of {size} numbers, or each row up to the diagonal");
            return Err(settings.error(KEY, "the matrix does not have the shape of the columns", fix));
        }
        for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
            if let Some(mirrored) = covariance[j].get(i).filter(|&&mirrored| mirrored != covariance[i][j]) {
                let (row, column, own) = (i + 1, j + 1, covariance[i][j]);
                let cause = format!("row {row}, column {column} is {own}, but its mirror image is {mirrored}");
                return Err(settings.error(KEY, cause, "make the matrix symmetric"));
            }
        }
        let matrix = DMatrix::from_fn(size, size, |i, j| covariance[i.max(j)][i.min(j)]);
        match matrix.cholesky().map(|factor| factor.unpack()).filter(|root| root.sum().is_finite()) {
            Some(root) => Ok(Self { means, root }),
            None => Err(settings.error(
                KEY,
                "the matrix is not positive definite",
                "check the entries; a column that the others determine can have a formula",
            )),
        }
    }

    pub fn draw(&self, table: &mut Table, rng: &mut Rng) -> Result<()> {
        let mut normals: Vec<Vec<f64>> = Vec::new();
        for (i, (name, &mean)) in self.means.iter().enumerate() {
            normals.push((0..table.rows()).map(|_| rng.sample(StandardNormal)).collect());
            let mut column = vec![mean; table.rows()];
            normals.iter().enumerate().for_each(|(j, normal)| add_scaled(&mut column, self.root[(i, j)], normal));
            table.insert(name, column)?;
        }
        Ok(())
    }
}
