//! Inverts several small markets at once, one in each lane of a vector.
//!
//! With many parameters the Jacobian needs many solves with ∂s/∂δ, which a Cholesky factor serves
//! better than conjugate gradients do. A market that this leaves unsolved is tried again alone.

use std::sync::Arc;

use super::iteration::InnerLoop;
use super::mixed::{MixedMarket, Task};
use super::nodes::Nodes;
use super::tastes::Tastes;
use crate::numeric::kernels::{self, LANES};
use crate::numeric::lanes::{self, Aligned, BLOCK};

const MAX_STEPS: usize = 60;
/// The furthest that one step may move a mean utility.
const LONGEST_STEP: f64 = 10.0;
/// A factor that was taken at an error below this serves the remaining steps.
const FACTOR_KEPT_BELOW: f64 = 3e-3;

/// What never changes about the markets. Absent products have no exponentials and a share of 1.
pub(super) struct Batch {
    products: usize,
    present: Aligned,
    characteristics: Aligned,
    shares: Aligned,
    nodes: Arc<Nodes>,
}

/// Working space, reused from batch to batch.
#[derive(Default)]
pub(super) struct Space {
    tastes: Tastes,
    /// By consumer type and product. With `factors` and `inverses` they give the choice probabilities.
    exponentials: Aligned,
    outside: Aligned,
    inverses: Aligned,
    factors: Aligned,
    /// The mean utilities at which `factors` are 1, and those at which exponentials were last taken.
    base: Aligned,
    loaded: Aligned,
    shares: Aligned,
    cholesky: Aligned,
    scratch: Aligned,
    /// A vector for each parameter.
    jacobian: Aligned,
    vectors: [Aligned; 4],
}

fn scatter(own: &[f64], lane: usize, width: usize, cells: &mut [f64]) {
    cells.chunks_exact_mut(width).zip(own).for_each(|(cell, &value)| cell[lane] = value);
}

fn gather(cells: &[f64], lane: usize, width: usize, own: &mut [f64]) {
    cells.chunks_exact(width).zip(own).for_each(|(cell, value)| *value = cell[lane]);
}

impl Batch {
    /// Whether a market of this size is faster here than alone.
    pub fn suits(products: usize, nodes: usize, parameters: usize) -> bool {
        parameters >= 3 && products <= 12 * (parameters + 2) && products <= 128 && products * nodes <= 1 << 16
    }

    /// `nodes` are the members' own, interleaved.
    pub fn new(members: &[MixedMarket], nodes: Arc<Nodes>) -> Self {
        let width = lanes::width();
        let products = members.iter().map(|market| market.shares.len()).max().unwrap_or(1).next_multiple_of(BLOCK);
        let length = products * width;
        let mut present = Aligned::zeros(length);
        let mut shares = Aligned::zeros(length);
        let mut characteristics = Aligned::zeros(members[0].characteristics.len() * length);
        shares.fill(1.0);
        for (lane, market) in members.iter().enumerate() {
            scatter(&vec![1.0; market.shares.len()], lane, width, &mut present);
            scatter(&market.shares, lane, width, &mut shares);
            for (own, cells) in market.characteristics.iter().zip(characteristics.chunks_exact_mut(length)) {
                scatter(own, lane, width, cells);
            }
        }
        Self { products, present, characteristics, shares, nodes }
    }

    /// Solves from each member's `mean_utility`, and marks those that it solved.
    pub fn solve(&self, task: Task, members: &mut [MixedMarket], space: &mut Space) {
        let mut vectors = self.begin(task, members, space);
        let solved = match task.inner.kind {
            InnerLoop::Newton => self.newton(task, &mut vectors, space),
            _ => task.inner.iterate(lanes::width(), &mut vectors[0], lanes::largest_magnitudes, |utility, gap| {
                self.measure(utility, gap, space)
            }),
        };
        self.factorize(&vectors[0], space);
        let finite = self.differentiate(members, space);
        for (lane, market) in members.iter_mut().enumerate() {
            gather(&vectors[0], lane, lanes::width(), &mut market.mean_utility);
            market.record(task.theta, solved[lane].filter(|_| finite[lane]));
        }
        space.vectors = vectors;
    }

    /// Fills in each member's `gap`, `step` and `jacobian` at its `mean_utility`. A failure leaves NaN in `step`.
    pub fn linearize(&self, task: Task, members: &mut [MixedMarket], space: &mut Space) {
        let mut vectors = self.begin(task, members, space);
        let [utility, gap, step, _] = &mut vectors;
        self.measure(utility, gap, space);
        self.factorize(utility, space);
        self.newton_step(gap, step, space);
        self.differentiate(members, space);
        for (lane, market) in members.iter_mut().enumerate() {
            gather(gap, lane, lanes::width(), &mut market.gap);
            gather(step, lane, lanes::width(), &mut market.step);
        }
        space.vectors = vectors;
    }

    /// Takes the exponentials. The first of the working vectors that it returns has the mean utilities.
    fn begin(&self, task: Task, members: &[MixedMarket], space: &mut Space) -> [Aligned; 4] {
        let length = self.shares.len();
        let types = self.nodes.weights.len();
        let mut vectors = std::mem::take(&mut space.vectors);
        let by_product = [&mut space.factors, &mut space.base, &mut space.loaded, &mut space.shares];
        by_product.into_iter().chain(&mut vectors).for_each(|vector| vector.resize(length));
        space.outside.resize(types);
        space.inverses.resize(types);
        space.exponentials.resize(types * self.products);
        space.cholesky.resize(length * self.products);
        space.jacobian.resize(length * task.theta.len());
        vectors[0].fill(0.0);
        for (lane, market) in members.iter().enumerate() {
            scatter(&market.mean_utility, lane, lanes::width(), &mut vectors[0]);
        }
        space.tastes.set(task.mixture, task.theta, &self.nodes);
        self.load(&vectors[0], space);
        vectors
    }

    fn load(&self, utility: &[f64], space: &mut Space) {
        let Space { tastes, exponentials, outside, .. } = space;
        lanes::exponentials(utility, &self.present, &self.characteristics, &tastes.coefficients, exponentials, outside);
        space.base.copy_from_slice(utility);
        space.loaded.copy_from_slice(utility);
    }

    /// Computes the shares at `utility`, writes log S − log s, and returns each market's largest error.
    fn measure(&self, utility: &[f64], gap: &mut [f64], space: &mut Space) -> [f64; LANES] {
        let difference = |from: &[f64], out: &mut [f64]| {
            out.iter_mut().zip(utility.iter().zip(from)).for_each(|(out, (utility, from))| *out = utility - from);
        };
        difference(&space.loaded, gap);
        if lanes::largest_magnitudes(gap).iter().any(|&drift| drift > super::choices::REACH) {
            self.load(utility, space);
        }
        let Space { exponentials, outside, factors, inverses, shares, base, .. } = space;
        difference(base, factors);
        kernels::exp(factors);
        lanes::mean_fractions(exponentials, outside, factors, &self.nodes.weights, inverses, shares);
        shares.iter_mut().zip(&*self.present).for_each(|(share, present)| *share += 1.0 - present);
        lanes::log_ratios(&self.shares, shares, gap);
        let errors = lanes::largest_magnitudes(gap);
        if errors.iter().all(|&error| error < lanes::SERIES_REACH) {
            return errors;
        }
        for (gap, (observed, predicted)) in gap.iter_mut().zip(self.shares.iter().zip(&**shares)) {
            if gap.abs() >= lanes::SERIES_REACH {
                *gap = libm::log(observed / predicted);
            }
        }
        lanes::largest_magnitudes(gap)
    }

    /// Turns the exponentials into the probabilities at `utility`, the last point measured, and factors ∂s/∂δ.
    fn factorize(&self, utility: &[f64], space: &mut Space) {
        lanes::rescale(&mut space.exponentials, &space.inverses, &space.factors);
        space.outside.iter_mut().zip(&*space.inverses).for_each(|(outside, inverse)| *outside *= inverse);
        space.inverses.fill(1.0);
        space.factors.fill(1.0);
        space.base.copy_from_slice(utility);
        lanes::factorize(&space.shares, &space.exponentials, &self.nodes.weights, &mut space.cholesky);
    }

    fn newton_step(&self, gap: &[f64], step: &mut [f64], space: &Space) {
        step.iter_mut().zip(gap.iter().zip(&*space.shares)).for_each(|(step, (gap, share))| *step = gap * share);
        lanes::solve(&space.cholesky, self.products, step);
    }

    /// Each market takes the longest part of its Newton step that lowers its error.
    fn newton(&self, task: Task, vectors: &mut [Aligned; 4], space: &mut Space) -> [Option<u64>; LANES] {
        let width = lanes::width();
        let [trial, gap, step, accepted] = vectors;
        let mut errors = self.measure(trial, gap, space);
        accepted.copy_from_slice(trial);
        let mut solved = [None; LANES];
        let mut factored_at = f64::INFINITY;
        // A market whose last trial failed has the length to try next, and the others `None`.
        let mut retry: [Option<f64>; LANES] = [None; LANES];
        for count in 1..MAX_STEPS as u64 {
            let sizes = lanes::largest_magnitudes(accepted);
            for lane in (0..width).filter(|&lane| errors[lane] <= task.inner.tolerance_at(sizes[lane])) {
                solved[lane].get_or_insert(count);
            }
            let is_open = |lane: usize| {
                solved[lane].is_none() && errors[lane].is_finite() && retry[lane].is_none_or(|length| length > 1e-6)
            };
            let open: [bool; LANES] = std::array::from_fn(|lane| lane < width && is_open(lane));
            if !open.contains(&true) {
                break;
            }
            if factored_at > FACTOR_KEPT_BELOW {
                self.factorize(trial, space);
                factored_at = (0..width).filter(|&lane| open[lane]).map(|lane| errors[lane]).fold(0.0, f64::max);
            }
            self.newton_step(gap, trial, space);
            if retry.iter().all(Option::is_none) {
                std::mem::swap(step, trial);
            } else {
                (0..width).filter(|&lane| retry[lane].is_none()).for_each(|lane| copy_lane(trial, lane, step));
            }
            let reaches = lanes::largest_magnitudes(step);
            let length = |lane: usize| retry[lane].unwrap_or((LONGEST_STEP / reaches[lane]).min(1.0));
            let lengths =
                std::array::from_fn(|lane| if open[lane] && reaches[lane].is_finite() { length(lane) } else { 0.0 });
            lanes::advance(accepted, &lengths, step, trial);
            let reached = self.measure(trial, gap, space);
            for lane in (0..width).filter(|&lane| open[lane]) {
                if lengths[lane] > 0.0 && reached[lane] < (1.0 - 0.1 * lengths[lane]) * errors[lane] {
                    // Slow progress means that the factor is out of date.
                    factored_at = if reached[lane] > 0.1 * errors[lane] { f64::INFINITY } else { factored_at };
                    errors[lane] = reached[lane];
                    retry[lane] = None;
                } else {
                    retry[lane] = Some(lengths[lane] / 3.0);
                    factored_at = f64::INFINITY;
                }
            }
            if retry.iter().all(Option::is_none) {
                accepted.copy_from_slice(trial);
            } else {
                (0..width).filter(|&lane| retry[lane].is_none()).for_each(|lane| copy_lane(trial, lane, accepted));
            }
        }
        solved
    }

    /// Gives each member its ∂δ/∂θ at the point last factored, and returns whether that is finite.
    fn differentiate(&self, members: &mut [MixedMarket], space: &mut Space) -> [bool; LANES] {
        let Space { tastes, exponentials, scratch, jacobian, cholesky, .. } = space;
        lanes::deviations(exponentials, &self.nodes.weights, &self.characteristics, &tastes.slopes, scratch, jacobian);
        lanes::solve(cholesky, self.products, jacobian);
        let width = lanes::width();
        for (lane, market) in members.iter_mut().enumerate() {
            for (cells, own) in jacobian.chunks_exact(self.shares.len()).zip(&mut market.jacobian) {
                gather(cells, lane, width, own);
            }
        }
        lanes::largest_magnitudes(jacobian).map(f64::is_finite)
    }
}

fn copy_lane(from: &[f64], lane: usize, to: &mut [f64]) {
    let width = lanes::width();
    to.chunks_exact_mut(width).zip(from.chunks_exact(width)).for_each(|(to, from)| to[lane] = from[lane]);
}
