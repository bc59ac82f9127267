//! One market's first-order conditions, solved for the markups and their derivatives.
//!
//! Type r has the weight w_r, buys j with the probability p_jr, and has the slope a_jr of utility in j's price.
//! With markups η, and c, ρ and λ as in [`super::nesting`], the first-order condition of j's price is
//!
//! `Σ_r w_r p_jr (1 + a_jr m_jr) = 0`, where `m_jr = λ η_j − Σ_k η_k (p_kr + ρλ·[same nest]·c_kr)`
//!
//! and k runs over the firm's products. It is linear in η, and the implicit function theorem gives η's derivatives.

use nalgebra::{DMatrix, DVector, Dyn, LU};

use super::by_type::{add_products, multiply_by_both, set_affine};
use super::choices::Utilities;
use super::nesting::Nesting;
use super::oligopoly::Market;
use super::tastes::Tastes;
use super::{DemandState, Mixture};
use crate::numeric::kernels::{self, Matrix, add_scaled, combine_rows, dot, dot_rows};

fn row(matrix: &Matrix, j: usize) -> &[f64] {
    &matrix[j * matrix.width()..][..matrix.width()]
}

fn row_mut(matrix: &mut Matrix, j: usize) -> &mut [f64] {
    let width = matrix.width();
    &mut matrix[j * width..][..width]
}

/// Each row's sum over the types, with these `weights`.
fn weighted_sums(matrix: &Matrix, weights: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; matrix.len() / matrix.width()];
    dot_rows(matrix, weights, &mut sums);
    sums
}

/// Working space, reused from market to market. Each matrix has a row for each product and a column for each type.
#[derive(Default)]
pub(super) struct Space {
    tastes: Tastes,
    nesting: Option<Nesting>,
    probabilities: Matrix,
    /// w·p·a, whose rows sum to the direct effect of a price on its own share.
    responses: Matrix,
    /// w·p·m and w·p·(1 + a·m): the slopes of the first-order conditions in a and in log p.
    by_slope: Matrix,
    by_probability: Matrix,
    /// The changes in log p, and with nests in c, as one parameter moves.
    changes: Matrix,
    conditional_changes: Matrix,
    /// The rows of `probabilities` that belong to one firm.
    of_firm: Matrix,
    by_type: [Vec<f64>; 2],
    /// For sums over the types.
    ones: Vec<f64>,
}

impl Space {
    /// The markups in the first column, and their derivatives in the others.
    pub fn solve(&mut self, mixture: &Mixture, market: &Market, at: DemandState) -> Result<DMatrix<f64>, &'static str> {
        let weights = &mixture.tastes(market.index, at.theta, &mut self.tastes).weights;
        let products = market.range.len();
        self.load(market, weights, &at.mean_utility[market.range.clone()]);
        let to_price = market.slopes.utility(at.alpha);
        self.set_responses(market, weights, &to_price);

        // A few products may defy the law of demand on the way to a minimum. If all do, the search has crossed a pole.
        let direct = weighted_sums(&self.responses, &self.ones);
        if direct.iter().all(|&slope| slope >= 0.0) {
            return Err("no product's demand falls with its price");
        }

        // Each firm's conditions give its markups. They are divided by the shares, which may be tiny.
        let shares = weighted_sums(&self.probabilities, weights);
        let mut result = DMatrix::zeros(products, 1 + at.derivatives());
        let mut markups = vec![0.0; products];
        let mut factors = Vec::with_capacity(market.firms.len());
        for firm in &market.firms {
            let factor = self.factorize(market, firm, &direct, &shares);
            let mut own = DVector::from_element(firm.len(), -1.0);
            if !(factor.solve_mut(&mut own) && own.sum().is_finite()) {
                return Err("a firm's first-order conditions are singular");
            }
            firm.iter().zip(&own).for_each(|(&j, &markup)| markups[j] = markup);
            factors.push(factor);
        }
        result.column_mut(0).copy_from_slice(&markups);
        let Some((jacobian, indices)) = at.moving else { return Ok(result) };

        // How each parameter moves the conditions, with the markups held.
        self.set_condition_slopes(market, weights, &markups);
        let mut columns = result.as_mut_slice().chunks_exact_mut(products).skip(1);
        for (&index, column) in indices.iter().zip(&mut columns) {
            self.set_changes(market, index, &jacobian[index][market.range.clone()]);
            self.move_conditions(market, index, &markups, column);
        }
        for (slopes, column) in market.slopes.estimated.iter().zip(columns) {
            dot_rows(&self.by_slope, &self.ones, column);
            column.iter_mut().zip(slopes).for_each(|(value, slope)| *value *= slope);
        }

        // The markups move so as to undo that.
        for (firm, factor) in market.firms.iter().zip(factors) {
            let mut own =
                DMatrix::from_fn(firm.len(), at.derivatives(), |i, k| -result[(firm[i], k + 1)] / shares[firm[i]]);
            factor.solve_mut(&mut own);
            for (i, &j) in firm.iter().enumerate() {
                (0..own.ncols()).for_each(|k| result[(j, k + 1)] = own[(i, k)]);
            }
        }
        Ok(result)
    }

    fn load(&mut self, market: &Market, weights: &[f64], mean_utility: &[f64]) {
        self.by_type.iter_mut().for_each(|vector| vector.resize(weights.len(), 0.0));
        self.ones.resize(weights.len(), 1.0);
        for matrix in [&mut self.responses, &mut self.by_slope, &mut self.by_probability, &mut self.changes] {
            matrix.reshape(mean_utility.len(), weights.len());
        }
        let utilities = Utilities::new(&market.characteristics, market.nests.as_ref(), &self.tastes, weights);
        self.nesting =
            market.nests.as_ref().map(|nests| Nesting::new(utilities, nests, mean_utility, &mut self.probabilities));
        if self.nesting.is_some() {
            return self.conditional_changes.reshape(mean_utility.len(), weights.len());
        }
        let [outside, inverses] = &mut self.by_type;
        let coefficients = &self.tastes.coefficients;
        kernels::shifted_exponentials(
            mean_utility,
            &market.characteristics,
            coefficients,
            &mut self.probabilities,
            outside,
        );
        combine_rows(&self.probabilities, &vec![1.0; mean_utility.len()], inverses);
        inverses.iter_mut().zip(&*outside).for_each(|(inside, outside)| *inside = 1.0 / (*inside + outside));
        for row in self.probabilities.chunks_exact_mut(weights.len()) {
            multiply_by_both(row, inverses, &self.ones);
        }
    }

    fn set_responses(&mut self, market: &Market, weights: &[f64], to_price: &[f64]) {
        for (j, responses) in self.responses.chunks_exact_mut(weights.len()).enumerate() {
            write_price_slopes(market, &self.tastes, j, to_price[j], responses);
            multiply_by_both(responses, weights, row(&self.probabilities, j));
        }
    }

    /// ρ and λ of a product's nest.
    fn nest_of(&self, j: usize) -> (f64, f64) {
        let rho = self.nesting.as_ref().map_or(0.0, |nesting| nesting.rhos[j]);
        (rho, 1.0 / (1.0 - rho))
    }

    /// The matrix of ∂s_k/∂p_j over s_j, for the products of one firm.
    fn factorize(&mut self, market: &Market, firm: &[usize], direct: &[f64], shares: &[f64]) -> LU<f64, Dyn, Dyn> {
        self.of_firm.reshape(firm.len(), self.ones.len());
        for (place, &k) in firm.iter().enumerate() {
            row_mut(&mut self.of_firm, place).copy_from_slice(row(&self.probabilities, k));
        }
        let mut overlaps = vec![0.0; firm.len()];
        let mut matrix = DMatrix::zeros(firm.len(), firm.len());
        for (i, &j) in firm.iter().enumerate() {
            let responses = row(&self.responses, j);
            dot_rows(&self.of_firm, responses, &mut overlaps);
            let (rho, lambda) = self.nest_of(j);
            for (place, &k) in firm.iter().enumerate() {
                let own = if k == j { lambda * direct[j] } else { 0.0 };
                let within = self.sibling(market, j, k).map_or(0.0, |conditional| dot(responses, conditional));
                matrix[(i, place)] = (own - rho * lambda * within - overlaps[place]) / shares[j];
            }
        }
        matrix.lu()
    }

    /// c of product `k`, if it is in the nest of `j`.
    fn sibling(&self, market: &Market, j: usize, k: usize) -> Option<&[f64]> {
        let codes = &market.nests.as_ref()?.groups.codes;
        self.nesting.as_ref().filter(|_| codes[j] == codes[k]).map(|nesting| &nesting.conditional[k][..])
    }

    fn set_condition_slopes(&mut self, market: &Market, weights: &[f64], markups: &[f64]) {
        let [mut profits, mut margins] = std::mem::take(&mut self.by_type);
        for firm in &market.firms {
            profits.fill(0.0);
            firm.iter().for_each(|&k| add_scaled(&mut profits, markups[k], row(&self.probabilities, k)));
            for &j in firm {
                let (rho, lambda) = self.nest_of(j);
                set_affine(&mut margins, lambda * markups[j], -1.0, &profits);
                for (k, conditional) in firm.iter().filter_map(|&k| Some((k, self.sibling(market, j, k)?))) {
                    add_scaled(&mut margins, -rho * lambda * markups[k], conditional);
                }
                let by_slope = row_mut(&mut self.by_slope, j);
                by_slope.copy_from_slice(&margins);
                multiply_by_both(by_slope, weights, row(&self.probabilities, j));
                let by_probability = row_mut(&mut self.by_probability, j);
                by_probability.copy_from_slice(row(&self.responses, j));
                multiply_by_both(by_probability, &margins, &self.ones);
                add_products(by_probability, 1.0, weights, row(&self.probabilities, j));
            }
        }
        self.by_type = [profits, margins];
    }

    /// The changes in the choices as the element `index` of θ moves, and δ by `mean_changes` with it.
    fn set_changes(&mut self, market: &Market, index: usize, mean_changes: &[f64]) {
        let [overall, in_nest] = &mut self.by_type;
        let types = overall.len();

        // The changes in utility, and their mean over each type's choices.
        overall.fill(0.0);
        for (j, changes) in self.changes.chunks_exact_mut(types).enumerate() {
            match self.tastes.slopes.get(index) {
                Some((term, slope)) => set_affine(changes, mean_changes[j], market.characteristics[*term][j], slope),
                None => changes.fill(mean_changes[j]),
            }
            if let (Some(nests), Some(nesting)) = (&market.nests, &self.nesting)
                && self.tastes.slopes.len() + nests.rho_places[j] == index
            {
                // A change in ρ moves choices as a change of log c in utility would.
                let logarithms = nesting.conditional[j].iter().map(|c| libm::log(c.max(f64::MIN_POSITIVE)));
                changes.iter_mut().zip(logarithms).for_each(|(change, logarithm)| *change += logarithm);
            }
            add_products(overall, 1.0, row(&self.probabilities, j), changes);
        }

        // Within a nest, the differences from the nest's mean change are magnified by λ.
        if let (Some(nests), Some(nesting)) = (&market.nests, &self.nesting) {
            for members in nests.groups.members() {
                in_nest.fill(0.0);
                members
                    .iter()
                    .for_each(|&j| add_products(in_nest, 1.0, &nesting.conditional[j], row(&self.changes, j)));
                for j in members {
                    let changes = row_mut(&mut self.changes, j);
                    let conditional_changes = row_mut(&mut self.conditional_changes, j);
                    for r in 0..types {
                        let within = (changes[r] - in_nest[r]) / (1.0 - nesting.rhos[j]);
                        conditional_changes[r] = nesting.conditional[j][r] * within;
                        changes[r] = in_nest[r] + within;
                    }
                }
            }
        }
        self.changes.chunks_exact_mut(types).for_each(|changes| add_scaled(changes, -1.0, overall));
    }

    /// Writes how far those changes, and the element's own part in a and m, move each first-order condition.
    fn move_conditions(&mut self, market: &Market, index: usize, markups: &[f64], moves: &mut [f64]) {
        let mut profit_changes = std::mem::take(&mut self.by_type[0]);
        let priced = self
            .tastes
            .slopes
            .get(index)
            .and_then(|(term, slope)| Some((market.slopes.known.terms[*term].as_ref()?, slope)));
        for firm in &market.firms {
            profit_changes.fill(0.0);
            for &k in firm {
                add_products(&mut profit_changes, markups[k], row(&self.probabilities, k), row(&self.changes, k));
            }
            for &j in firm {
                moves[j] = dot(row(&self.by_probability, j), row(&self.changes, j))
                    - dot(row(&self.responses, j), &profit_changes);
                if let Some((term_slopes, slope)) = priced {
                    moves[j] += term_slopes[j] * dot(row(&self.by_slope, j), slope);
                }
                if let Some(nests) = &market.nests {
                    let is_own_rho = self.tastes.slopes.len() + nests.rho_places[j] == index;
                    moves[j] += self.move_within_nest(market, firm, j, markups, is_own_rho);
                }
            }
        }
        self.by_type[0] = profit_changes;
    }

    fn move_within_nest(&self, market: &Market, firm: &[usize], j: usize, markups: &[f64], is_own_rho: bool) -> f64 {
        let responses = row(&self.responses, j);
        let (rho, lambda) = self.nest_of(j);
        // Both λ and ρλ have the derivative λ².
        let by_rho = if is_own_rho { lambda * lambda } else { 0.0 };
        let mut total = by_rho * markups[j] * dot(responses, &self.ones);
        for (k, conditional) in firm.iter().filter_map(|&k| Some((k, self.sibling(market, j, k)?))) {
            let through_choices = rho * lambda * dot(responses, row(&self.conditional_changes, k));
            total -= markups[k] * (through_choices + by_rho * dot(responses, conditional));
        }
        total
    }
}

/// a_jr for each type, of which `mean` is the part in mean utility.
fn write_price_slopes(market: &Market, tastes: &Tastes, j: usize, mean: f64, slopes: &mut [f64]) {
    slopes.fill(mean);
    for (term, coefficients) in market.slopes.known.terms.iter().zip(&tastes.coefficients) {
        if let Some(term) = term {
            add_scaled(slopes, term[j], coefficients);
        }
    }
}
