//! What absorbed fixed effects take out of residuals, and how to put it back.
//!
//! A group's mean takes 1/n of the variance of each of its n rows. That does not vanish as groups are added, so a
//! variance made from such residuals stays too small in any sample.

use std::ops::Range;

use crate::data::Groups;

/// A group that spans more clusters than this loses too little to matter between groups.
const WIDE: usize = 32;

/// The factors that no other makes redundant, as products make brands, from the most groups to the fewest.
fn essential(effects: &[Groups]) -> Vec<&Groups> {
    let mut factors: Vec<&Groups> = effects.iter().collect();
    factors.sort_by_key(|factor| std::cmp::Reverse(factor.count()));
    let mut kept: Vec<&Groups> = Vec::new();
    for factor in factors {
        if !kept.iter().any(|finer| finer.is_within(factor)) {
            kept.push(factor);
        }
    }
    kept
}

/// For each row, the share of its variance that its group's mean leaves.
fn left_by(factor: &Groups) -> Vec<f64> {
    factor.spread(&factor.sizes().iter().map(|size| 1.0 - 1.0 / size).collect::<Vec<_>>())
}

/// The number of independent dummies in two factors: their groups, less one for each set that rows connect.
fn rank(first: &Groups, second: &Groups) -> usize {
    fn root(parents: &mut [usize], mut group: usize) -> usize {
        while parents[group] != group {
            parents[group] = parents[parents[group]];
            group = parents[group];
        }
        group
    }
    let mut parents: Vec<usize> = (0..first.count() + second.count()).collect();
    let mut joins = 0;
    for (&a, &b) in first.codes.iter().zip(&second.codes) {
        let from = root(&mut parents, a as usize);
        let to = root(&mut parents, first.count() + b as usize);
        parents[from] = to;
        joins += usize::from(from != to);
    }
    joins
}

/// The correction for errors that are independent between rows.
pub(super) struct Leverage {
    /// The factor with the most groups.
    finest: Groups,
    /// For each row, 1 / √(1 − leverage), or 0 if the effects fit it exactly.
    scales: Vec<f64>,
    /// The rows less the effects.
    pub degrees_of_freedom: f64,
}

impl Leverage {
    /// `None` without effects.
    pub fn new(effects: &[Groups]) -> Option<Self> {
        let factors = essential(effects);
        let finest = *factors.first()?;
        // In a balanced panel each factor leaves its share of what the others leave.
        let mut left = left_by(finest);
        for (place, factor) in factors.iter().enumerate().skip(1) {
            left.iter_mut().zip(left_by(factor)).for_each(|(left, share)| *left *= share);
            // In any panel the total is known for two factors.
            if place == 1 {
                let total: f64 = left.iter().sum();
                let exact = (left.len() - rank(finest, factor)) as f64;
                left.iter_mut().for_each(|left| *left *= exact / total.max(f64::MIN_POSITIVE));
            }
        }
        Some(Self {
            finest: finest.clone(),
            scales: left.iter().map(|&left| if left > 0.0 { 1.0 / left.sqrt() } else { 0.0 }).collect(),
            degrees_of_freedom: left.iter().sum(),
        })
    }

    /// Residuals with the variance of the errors, if that is the same within each group.
    pub fn rescaled(&self, residuals: &[f64]) -> Vec<f64> {
        residuals.iter().zip(&self.scales).map(|(residual, scale)| residual * scale).collect()
    }

    /// What to add to each square of the `rescaled` residuals when variances differ within a group, whose mean mixes
    /// them (Stock and Watson 2008). In a pair only the sum of the two variances matters.
    pub fn excess_variances(&self, rescaled: &[f64]) -> Vec<f64> {
        let sizes = self.finest.sizes();
        let totals = self.finest.sums(rescaled.iter().map(|residual| residual * residual));
        let excess = |(residual, &group): (&f64, &u32)| {
            let size = sizes[group as usize];
            if size < 3.0 { 0.0 } else { (residual * residual - totals[group as usize] / size) / (size - 2.0) }
        };
        rescaled.iter().zip(&self.finest.codes).map(excess).collect()
    }
}

/// The parts into which clusters cut the groups of one factor.
pub(super) struct Pieces {
    /// Each row's piece.
    codes: Vec<usize>,
    pieces: Vec<Piece>,
    /// The pieces of each group.
    of_group: Vec<Range<usize>>,
}

struct Piece {
    group: usize,
    cluster: usize,
    rows: f64,
    /// Its share of its group's rows.
    share: f64,
}

impl Pieces {
    fn new(factor: &Groups, clusters: &Groups) -> Self {
        let mut all = Self { codes: vec![0; factor.codes.len()], pieces: Vec::new(), of_group: Vec::new() };
        let mut latest: Vec<Option<usize>> = vec![None; clusters.count()];
        for (group, rows) in factor.members().iter().enumerate() {
            let first = all.pieces.len();
            for &row in rows {
                let cluster = clusters.codes[row] as usize;
                let piece = latest[cluster].filter(|&piece| piece >= first).unwrap_or(all.pieces.len());
                if piece == all.pieces.len() {
                    all.pieces.push(Piece { group, cluster, rows: 0.0, share: 0.0 });
                }
                latest[cluster] = Some(piece);
                all.codes[row] = piece;
                all.pieces[piece].rows += 1.0;
            }
            all.pieces[first..].iter_mut().for_each(|piece| piece.share = piece.rows / rows.len() as f64);
            all.of_group.push(first..all.pieces.len());
        }
        all
    }

    /// The sum of `values` in each piece.
    pub fn sums(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.pieces.len()];
        self.codes.iter().zip(values).for_each(|(&piece, value)| sums[piece] += value);
        sums
    }

    /// Bell and McCaffrey's (2002) rescaling: a piece's mean keeps 1 − share of its variance, so it is scaled back.
    fn rescale(&self, residuals: &mut [f64]) {
        let sums = self.sums(residuals);
        for (residual, &code) in residuals.iter_mut().zip(&self.codes) {
            let Piece { rows, share, .. } = self.pieces[code];
            if share < 1.0 {
                *residual += (1.0 / (1.0 - share).sqrt() - 1.0) * sums[code] / rows;
            }
        }
    }

    /// A shock that a whole cluster shares makes its pieces covary. This is their true covariance over that of their
    /// rescaled residuals. It is 1 if the same clusters always meet in a group, and n / (n − 1) if they never do twice.
    fn weight_between(&self, clusters: usize) -> f64 {
        let mut of_cluster: Vec<Vec<&Piece>> = vec![Vec::new(); clusters];
        for range in self.of_group.iter().filter(|range| (2..=WIDE).contains(&range.len())) {
            self.pieces[range.clone()].iter().for_each(|piece| of_cluster[piece.cluster].push(piece));
        }
        let mut truth = 0.0;
        let mut expected = 0.0;
        // How much of each cluster's shock is in the pieces so far of the cluster at hand.
        let mut loadings = vec![0.0; clusters];
        for own in &of_cluster {
            for (earlier, piece) in own.iter().enumerate() {
                truth += earlier as f64;
                for other in &self.pieces[self.of_group[piece.group].clone()] {
                    let loading =
                        (f64::from(other.cluster == piece.cluster) - other.share) / (1.0 - piece.share).sqrt();
                    expected += loading * loadings[other.cluster];
                    loadings[other.cluster] += loading;
                }
            }
            let met = own.iter().flat_map(|piece| &self.pieces[self.of_group[piece.group].clone()]);
            met.for_each(|other| loadings[other.cluster] = 0.0);
        }
        if expected > 0.0 { truth / expected } else { 1.0 }
    }
}

/// The correction for clustered errors. Effects whose groups lie within clusters need none.
pub(super) struct CutGroups {
    /// For each factor whose groups span clusters.
    factors: Vec<Pieces>,
    /// See [`Pieces::weight_between`].
    weight: f64,
}

impl CutGroups {
    pub fn new(effects: &[Groups], clusters: &Groups) -> Self {
        let (nested, cut): (Vec<&Groups>, Vec<&Groups>) =
            essential(effects).into_iter().partition(|factor| factor.is_within(clusters));
        let factors: Vec<Pieces> = cut.into_iter().map(|factor| Pieces::new(factor, clusters)).collect();
        // Effects within clusters absorb the shocks that whole clusters share.
        let finest = factors.first().filter(|_| nested.is_empty());
        Self { weight: finest.map_or(1.0, |pieces| pieces.weight_between(clusters.count())), factors }
    }

    pub fn rescaled(&self, residuals: &[f64]) -> Vec<f64> {
        let mut rescaled = residuals.to_vec();
        self.factors.iter().for_each(|pieces| pieces.rescale(&mut rescaled));
        rescaled
    }

    /// The pieces of the finest factor, and the weight of products between two pieces of a cluster, unless that is 1.
    pub fn between_groups(&self) -> Option<(&Pieces, f64)> {
        self.factors.first().filter(|_| (self.weight - 1.0).abs() > 1e-9).map(|pieces| (pieces, self.weight))
    }
}
