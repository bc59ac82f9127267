//! The share kernels' flop rates beside the core's peak, timed in one run: `cargo bench --bench kernels`.

// The kernels are private to the library, so their source is compiled here a second time.
#[allow(dead_code, unused_imports)]
#[path = "../src/numeric"]
mod numeric {
    pub mod kernels;
    pub mod lanes;
}
#[allow(dead_code, unused_imports)]
#[path = "../src/random.rs"]
mod random;

use std::hint::black_box;
use std::time::{Duration, Instant};

use numeric::kernels::{self, Matrix, kernel};
use numeric::lanes::{self, Aligned};
use pulp::{Arch, Simd, WithSimd};

/// An exponential is 15 fused multiply-adds and 5 single operations. Its shift takes 2 more.
const EXPONENTIAL: usize = 37;
const CHAINS: usize = 12;

kernel! {
    /// Independent fused multiply-adds in registers: all that the core can do.
    fn multiply_adds<'a>(simd: S, starts: &'a [f64; CHAINS], rounds: usize) -> f64 {
        let mut sums = [simd.splat_f64s(0.0); CHAINS];
        for (sum, &start) in sums.iter_mut().zip(starts) {
            *sum = simd.splat_f64s(start);
        }
        for _ in 0..rounds {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(*sum, simd.splat_f64s(0.999), simd.splat_f64s(0.5));
            }
        }
        let mut total = 0.0;
        for sum in sums {
            total += simd.reduce_sum_f64s(sum);
        }
        total
    }
}

/// Billions of operations a second, at the best of many short timings.
fn rate(operations: usize, mut work: impl FnMut()) -> f64 {
    let (calls, begun, mut best) = (20_000_000 / operations + 1, Instant::now(), f64::INFINITY);
    while begun.elapsed() < Duration::from_millis(500) {
        let start = Instant::now();
        (0..calls).for_each(|_| work());
        best = best.min(start.elapsed().as_secs_f64());
    }
    (operations * calls) as f64 / best / 1e9
}

fn wave(length: usize) -> Vec<f64> {
    (0..length).map(|i| (i as f64).sin()).collect()
}

fn one_market(products: usize, nodes: usize, terms: usize) -> [(&'static str, f64); 2] {
    let (levels, left, right) = (wave(products), vec![wave(products); terms], vec![wave(nodes); terms]);
    let (mut matrix, mut by_node, mut shares) = (Matrix::default(), Aligned::zeros(nodes), wave(products));
    let exponentials = rate(products * nodes * (2 * terms + EXPONENTIAL), || {
        kernels::shifted_exponentials(black_box(&levels), &left, &right, &mut matrix, &mut by_node);
    });
    let sums = rate(4 * products * nodes, || {
        kernels::combine_rows(&matrix, black_box(&levels), &mut by_node);
        kernels::dot_rows(&matrix, &by_node, &mut shares);
    });
    [("exponentials", exponentials), ("shares from them", sums)]
}

fn batch(products: usize, nodes: usize, terms: usize) -> [(&'static str, f64); 3] {
    let width = lanes::width();
    let [mut ones, mut weights, mut left] =
        [products, nodes, terms * products].map(|cells| Aligned::zeros(cells * width));
    ones.fill(1.0);
    weights.fill(1.0 / nodes as f64);
    left.copy_from_slice(&wave(terms * products * width));
    let right = vec![wave(nodes * width); terms];
    let [mut matrix, mut outside, mut inverses, mut shares, mut factor] =
        [products * nodes, nodes, nodes, products, products * products].map(|cells| Aligned::zeros(cells * width));
    let cells = products * nodes * width;
    let exponentials = rate(cells * (2 * terms + EXPONENTIAL + 1), || {
        lanes::exponentials(black_box(&ones), &ones, &left, &right, &mut matrix, &mut outside);
    });
    let sums = rate(4 * cells, || {
        lanes::mean_fractions(&matrix, &outside, black_box(&ones), &weights, &mut inverses, &mut shares)
    });
    lanes::rescale(&mut matrix, &inverses, &ones);
    let factoring = rate(cells * (products + 1) + width * products.pow(3) / 3, || {
        lanes::factorize(black_box(&shares), &matrix, &weights, &mut factor);
    });
    [("exponentials", exponentials), ("shares from them", sums), ("∂s/∂δ and its factor", factoring)]
}

fn main() {
    let starts = std::array::from_fn(|i| i as f64);
    let peak = rate(2 * CHAINS * lanes::width() * 10_000, || {
        black_box(multiply_adds(black_box(&starts), 10_000));
    });
    println!("peak, with {} lanes: {peak:.0} Gflop/s", lanes::width());
    let cases = [
        ("one market, J = 50, 48 nodes, 1 term", one_market(50, 48, 1).to_vec()),
        ("one market, J = 50, 1000 nodes, 1 term", one_market(50, 1000, 1).to_vec()),
        ("a batch, J = 24, 20 nodes, 4 terms", batch(24, 20, 4).to_vec()),
        ("a batch, J = 20, 52 nodes, 5 terms", batch(20, 52, 5).to_vec()),
    ];
    for (case, rates) in cases {
        for (kernel, rate) in rates {
            println!("{case}, {kernel}: {rate:.0} Gflop/s, {:.0}% of peak", 100.0 * rate / peak);
        }
    }
}
