//! Anderson's acceleration of a fixed-point iteration.

use std::collections::VecDeque;

use nalgebra::DMatrix;

use super::kernels::{add_scaled, dot};
use super::linear::Semidefinite;

pub(crate) struct Anderson {
    memory: usize,
    /// The last plain steps, newest first, each with the point that it led to.
    history: VecDeque<[Vec<f64>; 2]>,
}

impl Anderson {
    /// With a `memory` of 0 the iteration is the plain one.
    pub fn new(memory: usize) -> Self {
        Self { memory, history: VecDeque::new() }
    }

    /// Moves `point`, whose plain step is `step`, to the mixture of recent points whose step is shortest.
    pub fn advance(&mut self, point: &mut [f64], step: Vec<f64>) {
        // A step that grew shows that the past no longer predicts.
        if self.history.front().is_some_and(|[last, _]| dot(&step, &step) > dot(last, last)) {
            self.history.clear();
        }
        add_scaled(point, 1.0, &step);
        let plain = point.to_vec();
        let less = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<f64>>();
        let changes: Vec<Vec<f64>> = self.history.iter().map(|[earlier, _]| less(&step, earlier)).collect();
        let mut weights: Vec<f64> = changes.iter().map(|change| dot(change, &step)).collect();
        Semidefinite::new(DMatrix::from_fn(changes.len(), changes.len(), |i, j| dot(&changes[i], &changes[j])))
            .solve(&mut weights);
        self.history
            .iter()
            .zip(weights)
            .for_each(|([_, earlier], weight)| add_scaled(point, -weight, &less(&plain, earlier)));
        self.history.push_front([step, plain]);
        self.history.truncate(self.memory);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The plain iteration would have covered a twentieth of the way in the first variable.
    #[test]
    fn a_slow_linear_iteration_ends_in_a_few_steps() {
        let (mut point, mut mixing) = ([0.0; 2], Anderson::new(3));
        for _ in 0..5 {
            let step = vec![0.01 * (3.0 - point[0]), 0.5 * (1.0 - point[1])];
            mixing.advance(&mut point, step);
        }
        assert!((point[0] - 3.0).abs() < 1e-8 && (point[1] - 1.0).abs() < 1e-8, "{point:?}");
    }
}
