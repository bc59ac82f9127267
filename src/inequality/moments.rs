//! The weighted sums of moment functions over cubes, which are all that the tests need of the data.

use std::sync::Arc;

use super::Cubes;
use super::block::{Block, Lanes, widely};

/// The cubes, as unions of cells: the sets of rows that no cube divides. A row is then added once,
/// to its cell, and not once for each size of cube.
pub(crate) struct Cells {
    /// The cell of each row.
    pub(super) of_row: Vec<u32>,
    pub(super) rows: Vec<Vec<u32>>,
    /// The cells of each cube.
    cubes: Vec<Vec<u32>>,
    /// The weight of each cube in the CvM statistic.
    pub(super) weights: Vec<f64>,
}

impl Cells {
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
        Self {
            cubes: cubes.members().map(|rows| rows.iter().filter_map(if_first).collect()).collect(),
            weights: cubes.weights.iter().map(|weight| weight * total_weight).collect(),
            of_row,
            rows: members,
        }
    }

    pub fn observations(&self) -> usize {
        self.of_row.len()
    }

    /// The number of occupied cubes. An empty one adds nothing to any statistic.
    pub fn cubes(&self) -> usize {
        self.cubes.len()
    }

    /// Zeros for `width` totals a cell, and for as many a cube.
    pub(super) fn buffers(&self, width: usize) -> [Vec<Lanes>; 2] {
        [self.rows.len(), self.cubes()].map(|count| vec![Lanes::ZERO; count * width])
    }

    /// Adds up the cells' totals by cube.
    #[inline(always)]
    pub(super) fn gather(&self, by_cell: &[Lanes], by_cube: &mut [Lanes]) {
        let width = by_cube.len() / self.cubes();
        for (cells, totals) in self.cubes.iter().zip(by_cube.chunks_exact_mut(width)) {
            for (i, total) in totals.iter_mut().enumerate() {
                let mut sum = Lanes::ZERO;
                for &cell in cells {
                    sum.add_scaled(1.0, &by_cell[cell as usize * width + i]);
                }
                *total = sum;
            }
        }
    }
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

/// Takes the number of a pair of θ and τ, with τ changing faster, and each cube's totals in turn.
pub(super) type Visit<'a> = &'a mut dyn FnMut(usize, &[Lanes]);

/// The functions m(W, θ, τ) on one data set.
pub(crate) trait Moments: Send + Sync {
    fn shape(&self) -> Shape;

    fn cells(&self) -> &Cells;

    /// Visits every θ and τ in order. A cube's totals are Σw·mⱼ for each j, then Σw·mⱼ² for each j,
    /// and then, from [`Listed::with_products`] alone, Σw·mᵢ·mⱼ for each j and each i < j.
    fn scan(&self, block: &Block, visit: Visit);

    /// The same, but a cube's totals may stop after the sums.
    fn scan_sums(&self, block: &Block, visit: Visit) {
        self.scan(block, visit);
    }
}

/// The general path: any moment functions at one θ, as their values.
pub(crate) struct Listed {
    cells: Arc<Cells>,
    inequalities: usize,
    /// By τ, function and row.
    values: Vec<Vec<Vec<f64>>>,
    products: bool,
}

impl Listed {
    pub fn new(cells: Arc<Cells>, inequalities: usize, values: Vec<Vec<Vec<f64>>>) -> Self {
        Self { cells, inequalities, values, products: false }
    }

    /// Whether to sum the products of different functions too, for their covariances.
    pub fn with_products(self, products: bool) -> Self {
        Self { products, ..self }
    }
}

impl Moments for Listed {
    fn shape(&self) -> Shape {
        Shape { points: 1, taus: self.values.len(), inequalities: self.inequalities, functions: self.values[0].len() }
    }

    fn cells(&self) -> &Cells {
        &self.cells
    }

    fn scan(&self, block: &Block, visit: Visit) {
        let count = self.shape().functions;
        let pairs: Vec<_> = (0..count).filter(|_| self.products).flat_map(|j| (0..j).map(move |i| (i, j))).collect();
        let width = 2 * count + pairs.len();
        let [mut by_cell, mut by_cube] = self.cells.buffers(width);
        for (tau, functions) in self.values.iter().enumerate() {
            for (rows, totals) in self.cells.rows.iter().zip(by_cell.chunks_exact_mut(width)) {
                for (j, values) in functions.iter().enumerate() {
                    [totals[j], totals[count + j]] = block.products(rows, values, values);
                }
                for (total, &(i, j)) in totals[2 * count..].iter_mut().zip(&pairs) {
                    [_, *total] = block.products(rows, &functions[i], &functions[j]);
                }
            }
            widely(
                #[inline(always)]
                || self.cells.gather(&by_cell, &mut by_cube),
            );
            visit(tau, &by_cube);
        }
    }
}

/// Moment functions, with their totals in the sample itself.
pub(crate) struct Sample {
    pub(super) moments: Box<dyn Moments>,
    /// σ̂ⱼ²: the squared scale of each function, of which ε is a share.
    pub(super) scales: Vec<f64>,
    /// Σm·g and Σm²·g, by θ, τ, cube and function.
    pub(super) totals: Vec<[f64; 2]>,
}

impl Sample {
    pub fn new(moments: Box<dyn Moments>, scales: Vec<f64>) -> Self {
        let (cells, count) = (moments.cells(), moments.shape().functions);
        let mut totals = Vec::new();
        moments.scan(&Block::sample(cells.observations()), &mut |_, by_cube| {
            for cube in by_cube.chunks_exact(by_cube.len() / cells.cubes()) {
                totals.extend((0..count).map(|j| [cube[j][0], cube[count + j][0]]));
            }
        });
        Self { moments, scales, totals }
    }

    /// Whether no sum of squares overflows, in the sample or in any resample.
    pub fn is_finite(&self) -> bool {
        self.totals.iter().all(|&[_, square]| square < 1e280)
    }
}
