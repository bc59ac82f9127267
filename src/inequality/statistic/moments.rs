//! The weighted sums of moment functions over cubes, which are all that the tests need of the data.

use std::sync::Arc;

use super::block::{Block, Lanes, Total, widely};
use super::{binary_counts, dominance_counts};
use crate::cubes::Cubes;

/// The cubes, as unions of cells: the sets of rows that no cube divides. A row is then added once,
/// to its cell, and not once for each size of cube.
pub(crate) struct Partition {
    /// The cell of each row.
    pub(super) of_row: Vec<u32>,
    pub(super) rows: Vec<Vec<u32>>,
    /// The cells of each cube that has several.
    unions: Vec<Vec<u32>>,
    /// Where each cube is among the cells and then the unions. A cube of one cell needs no copy.
    pub(super) places: Vec<usize>,
    /// The weight of each cube in the CvM statistic.
    pub(super) weights: Vec<f64>,
}

impl Partition {
    /// The cubes' weights are scaled to sum to `total_weight`, empty cubes included.
    pub fn new(cubes: &Cubes, rows: usize, total_weight: f64) -> Self {
        // Each cube splits the sets that it meets. `parts[set]` is the last cube to do so, and the new set.
        let (mut sets, mut parts) = (vec![0; rows], vec![(usize::MAX, 0)]);
        for (cube, members) in cubes.members().enumerate() {
            for &row in members {
                let set = sets[row as usize];
                if parts[set].0 != cube {
                    parts[set] = (cube, parts.len());
                    parts.push((usize::MAX, 0));
                }
                sets[row as usize] = parts[set].1;
            }
        }
        let (mut numbers, mut members) = (vec![None; parts.len()], Vec::<Vec<u32>>::new());
        let number = |(row, &set): (usize, &usize)| {
            let cell = *numbers[set].get_or_insert(members.len());
            members.resize(members.len().max(cell + 1), Vec::new());
            members[cell].push(row as u32);
            cell as u32
        };
        let of_row: Vec<u32> = sets.iter().enumerate().map(number).collect();
        let if_first = |&row: &u32| Some(of_row[row as usize]).filter(|&cell| members[cell as usize][0] == row);
        let mut unions = Vec::new();
        let place = |rows: &[u32]| match rows.iter().filter_map(if_first).collect::<Vec<_>>() {
            cells if cells.len() == 1 => cells[0] as usize,
            cells => {
                unions.push(cells);
                members.len() + unions.len() - 1
            }
        };
        Self {
            places: cubes.members().map(place).collect(),
            unions,
            weights: cubes.weights.iter().map(|weight| weight * total_weight).collect(),
            of_row,
            rows: members,
        }
    }

    /// The rows of each cell.
    pub fn members(&self) -> &[Vec<u32>] {
        &self.rows
    }

    pub fn observations(&self) -> usize {
        self.of_row.len()
    }

    /// The number of occupied cubes. An empty one adds nothing to any statistic.
    pub fn cubes(&self) -> usize {
        self.places.len()
    }

    /// The number of cells and unions.
    pub(super) fn sets(&self) -> usize {
        self.rows.len() + self.unions.len()
    }

    /// Room for `width` totals for each of the sets. It holds whatever `space` last did.
    pub(super) fn room<'a, T: Total, const N: usize>(
        &self,
        width: usize,
        space: &'a mut Vec<[Lanes<T>; N]>,
    ) -> &'a mut [[Lanes<T>; N]] {
        space.resize(self.sets() * width, [Lanes::default(); N]);
        space
    }

    /// Adds up the cells' totals into those of the unions. Each set has `width` of them.
    #[inline(always)]
    pub(super) fn gather<T: Total>(&self, width: usize, totals: &mut [Lanes<T>]) {
        let (by_cell, by_union) = totals.split_at_mut(self.rows.len() * width);
        let of = |cell: u32| &by_cell[cell as usize * width..][..width];
        for (cells, totals) in self.unions.iter().zip(by_union.chunks_exact_mut(width)) {
            for ((total, first), second) in totals.iter_mut().zip(of(cells[0])).zip(of(cells[1])) {
                *total = Lanes::from_fn(|i| first[i] + second[i]);
            }
            for &cell in &cells[2..] {
                for (total, part) in totals.iter_mut().zip(of(cell)) {
                    total.add(part);
                }
            }
        }
    }
}

/// Working space, which one scan leaves for the next.
#[derive(Default)]
pub(super) struct Space<const N: usize> {
    pub real: Vec<[Lanes; N]>,
    pub whole: Vec<[Lanes<i16>; N]>,
}

/// How many moments there are.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    /// The values of θ.
    pub points: usize,
    /// The values of τ.
    pub taus: usize,
    /// p: the leading functions, whose conditional means are not negative.
    pub inequalities: usize,
    /// k: all the functions. The conditional means of the rest are zero.
    pub functions: usize,
}

/// What is done with the totals at each θ and τ. They are [Σw·mⱼ] if `N` is 1, and [Σw·mⱼ, Σw·mⱼ²] if it is 2.
pub(super) trait Visitor<const N: usize> {
    /// Takes the number of a pair of θ and τ, with τ changing faster. A cube's totals start at `stride`
    /// times its place. They are those of each j and then, from [`Listed::with_products`] alone,
    /// [Σw·mᵢ, Σw·mᵢ·mⱼ] for each j and each i < j. Inline it, so that it gets the scan's vectors.
    fn visit<T: Total>(&mut self, number: usize, stride: usize, by_set: &[[Lanes<T>; N]]);
}

/// The functions m(W, θ, τ) on one data set, by the way in which they are summed.
pub(crate) enum Moments {
    Listed(Listed),
    Dominance(dominance_counts::Counted),
    Binary(binary_counts::Counted),
}

/// Runs `$body` with `$path` whichever way of summing it is.
macro_rules! with_path {
    ($moments:expr, $path:ident => $body:expr) => {
        match $moments {
            Moments::Listed($path) => $body,
            Moments::Dominance($path) => $body,
            Moments::Binary($path) => $body,
        }
    };
}

impl Moments {
    pub(super) fn shape(&self) -> Shape {
        with_path!(self, path => path.shape())
    }

    pub(super) fn cells(&self) -> &Partition {
        with_path!(self, path => &path.cells)
    }

    /// Visits every θ and τ in order.
    pub(super) fn scan<const N: usize>(&self, block: &Block, space: &mut Space<N>, visitor: &mut impl Visitor<N>) {
        with_path!(self, path => widely(#[inline(always)] || path.scan(block, space, visitor)));
    }
}

/// The general path: any moment functions at one θ, as their values.
pub(crate) struct Listed {
    cells: Arc<Partition>,
    inequalities: usize,
    /// By τ, function and row.
    values: Vec<Vec<Vec<f64>>>,
    products: bool,
}

impl Listed {
    pub fn new(cells: Arc<Partition>, inequalities: usize, values: Vec<Vec<Vec<f64>>>) -> Self {
        Self { cells, inequalities, values, products: false }
    }

    /// Whether to sum the products of different functions too, for their covariances.
    pub fn with_products(self, products: bool) -> Self {
        Self { products, ..self }
    }

    fn shape(&self) -> Shape {
        Shape { points: 1, taus: self.values.len(), inequalities: self.inequalities, functions: self.values[0].len() }
    }

    #[inline(always)]
    fn scan<const N: usize>(&self, block: &Block, space: &mut Space<N>, visitor: &mut impl Visitor<N>) {
        let count = self.shape().functions;
        let others = (0..count).filter(|_| self.products).flat_map(|j| (0..j).map(move |i| (i, j)));
        let pairs: Vec<_> = (0..count).map(|j| (j, j)).chain(others).collect();
        let by_set = self.cells.room(pairs.len(), &mut space.real);
        for (tau, functions) in self.values.iter().enumerate() {
            for (rows, totals) in self.cells.rows.iter().zip(by_set.chunks_exact_mut(pairs.len())) {
                for (total, &(i, j)) in totals.iter_mut().zip(&pairs) {
                    *total = block.products(rows, &functions[i], &functions[j]);
                }
            }
            self.cells.gather(pairs.len() * N, by_set.as_flattened_mut());
            visitor.visit(tau, pairs.len(), by_set);
        }
    }
}

/// Moment functions, with their totals in the sample itself.
pub(crate) struct Sample {
    pub(super) moments: Moments,
    /// σ̂ⱼ²: the squared scale of each function, of which ε is a share.
    pub(super) scales: Vec<f64>,
    /// Σm·g and Σm²·g, by θ, τ, cube and function.
    pub(super) totals: Vec<[f64; 2]>,
}

/// Keeps the first lane of each function's totals.
struct FirstLane<'a> {
    places: &'a [usize],
    functions: usize,
    totals: Vec<[f64; 2]>,
}

impl Visitor<2> for FirstLane<'_> {
    fn visit<T: Total>(&mut self, _: usize, stride: usize, by_set: &[[Lanes<T>; 2]]) {
        for place in self.places {
            let totals = &by_set[place * stride..][..self.functions];
            self.totals.extend(totals.iter().map(|[sum, square]| [sum[0].into(), square[0].into()]));
        }
    }
}

impl Sample {
    pub fn new(moments: Moments, scales: Vec<f64>) -> Self {
        let cells = moments.cells();
        let Shape { points, taus, functions, .. } = moments.shape();
        let totals = Vec::with_capacity(points * taus * cells.cubes() * functions);
        let mut first = FirstLane { places: &cells.places, functions, totals };
        moments.scan(&Block::sample(cells.observations()), &mut Space::default(), &mut first);
        Self { totals: first.totals, moments, scales }
    }

    /// Whether no sum of squares overflows, in the sample or in any resample.
    pub fn is_finite(&self) -> bool {
        self.totals.iter().all(|&[_, square]| square < 1e280)
    }
}
