//! Normal equations with the largest factor's fixed effects eliminated, at a cost linear in their number.
//!
//! Write α for those effects and γ for the other coefficients. The anchor of α_t has the value
//! a_t·α_t + b_t'γ, and ζ_t is that value times the root of the anchor's weight. The few other rows,
//! weighted, are U·ζ + W·γ. So the sum of squares is ‖ζ‖² + ‖U·ζ + W·γ‖², and by Woodbury's identity
//! only S = I + UU' and W'S⁻¹W need factoring.

use std::ops::Range;

use nalgebra::DMatrix;

use super::design::Design;
use super::equations::LEAST_DAMPING;
use crate::numeric::kernels::{add_scaled, dot};
use crate::numeric::linear::{Semidefinite, gram};

pub(super) struct Elimination {
    /// The places of α among the coefficients.
    effects: Range<usize>,
    /// ∂α_t/∂ζ_t.
    scales: Vec<f64>,
    /// Whether only damping holds ζ_t.
    is_loose: Vec<bool>,
    /// For each element of γ, its b_t/a_t.
    ratios: Vec<Vec<f64>>,
    /// The rows of U.
    by_effects: Vec<Vec<f64>>,
    /// The columns of W.
    by_others: Vec<Vec<f64>>,
    /// The factor of S.
    coupling: Semidefinite,
    /// W'S⁻¹W, and its factor.
    curvature: DMatrix<f64>,
    factor: Semidefinite,
    /// For each element of γ, a curvature that is only rounding.
    rounding: Vec<f64>,
}

impl Elimination {
    /// `largest` has the sparse columns of α, and `weights` one weight a row.
    pub fn new(design: &Design, largest: Range<usize>, weights: &[f64], held: Option<usize>) -> Self {
        let dense = design.dense.len();
        let effects = dense + largest.start..dense + largest.end;
        let others = design.coefficients() - effects.len();
        // Shows `on_effect` and `on_other` the entries of a row, each with its place in α or in γ.
        let split = |row: usize, on_effect: &mut dyn FnMut(usize, f64), on_other: &mut dyn FnMut(usize, f64)| {
            (0..dense).filter(|&k| Some(k) != held).for_each(|k| on_other(k, design.dense[k][row]));
            for &(column, entry) in design.sparse.row(row) {
                match dense + column as usize {
                    place if place < effects.start => on_other(place, entry),
                    place if place < effects.end => on_effect(place - effects.start, entry),
                    place => on_other(place - effects.len(), entry),
                }
            }
        };

        // Read a_t and b_t from the anchors.
        let mut own = vec![0.0; effects.len()];
        let mut ratios = vec![vec![0.0; effects.len()]; others];
        for (t, anchor) in largest.clone().enumerate() {
            split(anchor, &mut |_, entry| own[t] = entry, &mut |k, entry| ratios[k][t] = entry);
            let inverse = if own[t] == 0.0 { 0.0 } else { 1.0 / own[t] };
            ratios.iter_mut().for_each(|column| column[t] *= inverse);
        }

        // A resample may leave an anchor without its effect. Damping then holds the effect, on the
        // scale of the others, and the anchor is a row like any other.
        let typical = own.iter().map(|entry| entry.abs()).fold(f64::MIN_POSITIVE, f64::max);
        let is_anchor = |row: usize| largest.contains(&row) && own[row - largest.start] != 0.0;
        let anchor_weights = largest.clone().map(|row| if is_anchor(row) { weights[row] } else { 0.0 });
        let anchor_weights: Vec<f64> = anchor_weights.map(|weight| weight.max(LEAST_DAMPING)).collect();
        let scale = |(&own, weight): (&f64, &f64)| 1.0 / (if own == 0.0 { typical } else { own } * weight.sqrt());
        let scales: Vec<f64> = own.iter().zip(&anchor_weights).map(scale).collect();

        // Write the other rows in terms of ζ and γ.
        let counts = |&row: &usize| if largest.contains(&row) { weights[row] >= 1.0 } else { weights[row] > 0.0 };
        let mut by_effects = Vec::new();
        let mut by_others = vec![Vec::new(); others];
        let mut rounding = vec![0.0; others];
        for row in (0..weights.len()).filter(counts).filter(|&row| !is_anchor(row)) {
            let root = weights[row].sqrt();
            let mut of_effects = vec![0.0; effects.len()];
            let mut of_others = vec![0.0; others];
            split(row, &mut |t, entry| of_effects[t] = root * entry, &mut |k, entry| of_others[k] = root * entry);
            for (k, entry) in of_others.into_iter().enumerate() {
                by_others[k].push(entry - dot(&of_effects, &ratios[k]));
                rounding[k] += 1e-20 * entry * entry;
            }
            of_effects.iter_mut().zip(&scales).for_each(|(entry, scale)| *entry *= scale);
            by_effects.push(of_effects);
        }

        // Factor S, and then W'S⁻¹W.
        let coupling = Semidefinite::new(gram(&by_effects) + DMatrix::identity(by_effects.len(), by_effects.len()));
        let mut whitened = by_others.clone();
        whitened.iter_mut().for_each(|column| coupling.whiten(column));
        let curvature = gram(&whitened);
        let factor = Semidefinite::with_floors(curvature.clone(), |k| rounding[k]);
        let is_loose = anchor_weights.iter().map(|&weight| weight < 1.0).collect();
        Self { effects, scales, is_loose, ratios, by_effects, by_others, coupling, curvature, factor, rounding }
    }

    /// Replaces `values` by a solution.
    pub fn solve(&self, values: &mut [f64]) {
        // Carry the right-hand side over to ζ and γ.
        let mut others = values.to_vec();
        let effects: Vec<f64> = others.drain(self.effects.clone()).collect();
        others.iter_mut().zip(&self.ratios).for_each(|(value, ratios)| *value -= dot(ratios, &effects));
        let mut zeta: Vec<f64> = effects.iter().zip(&self.scales).map(|(value, scale)| value * scale).collect();

        // Solve for γ.
        let mut rows: Vec<f64> = self.by_effects.iter().map(|row| dot(row, &zeta)).collect();
        let mut solved = rows.clone();
        self.coupling.solve(&mut solved);
        others.iter_mut().zip(&self.by_others).for_each(|(value, column)| *value -= dot(column, &solved));
        self.factor.solve(&mut others);

        // Then for ζ, which gives α.
        self.by_others.iter().zip(&others).for_each(|(column, &value)| add_scaled(&mut rows, value, column));
        self.coupling.solve(&mut rows);
        self.by_effects.iter().zip(rows).for_each(|(row, value)| add_scaled(&mut zeta, -value, row));
        let mut effects: Vec<f64> = zeta.iter().zip(&self.scales).map(|(value, scale)| value * scale).collect();
        self.ratios.iter().zip(&others).for_each(|(ratios, &value)| add_scaled(&mut effects, -value, ratios));
        others.splice(self.effects.start..self.effects.start, effects);
        values.copy_from_slice(&others);
    }

    /// For each coefficient, whether other solutions may give it other values. In doubt, it says that they may.
    pub fn undetermined(&self) -> Vec<bool> {
        // A curvature of about the size of the damping is the damping's own.
        let floor = |k: usize| self.rounding[k] + 1e3 * LEAST_DAMPING * dot(&self.by_others[k], &self.by_others[k]);
        let mut flags = Semidefinite::with_floors(self.curvature.clone(), floor).undetermined();
        let moving: Vec<&Vec<f64>> = self.ratios.iter().zip(&flags).filter(|pair| *pair.1).map(|pair| pair.0).collect();
        // A loose effect is pinned down only if some combination of the other rows singles it out.
        let leverage = |t: usize| {
            let mut column: Vec<f64> = self.by_effects.iter().map(|row| row[t]).collect();
            self.coupling.whiten(&mut column);
            dot(&column, &column)
        };
        let is_undetermined = |t: usize| match self.is_loose[t] {
            true => !moving.is_empty() || leverage(t) < 0.999,
            false => moving.iter().any(|ratios| ratios[t] != 0.0),
        };
        let of_effects: Vec<bool> = (0..self.effects.len()).map(is_undetermined).collect();
        flags.splice(self.effects.start..self.effects.start, of_effects);
        flags
    }
}
