//! The criterion when one coefficient is held and only one other is left to minimise over.

use crate::failure::Failure;
use crate::numeric::kernels::Matrix;
use crate::numeric::violations::band_violations;

/// Four rows, by cube: the nuisance coefficient's column, the held one's, and the lower and upper bounds.
#[derive(Default)]
pub(super) struct Line(pub Matrix);

impl Line {
    /// The minimum and the minimiser, by Newton's method within a bracket that closes on it.
    pub fn minimize(&self, held: f64, start: f64) -> Result<(f64, f64), Failure> {
        let (mut at, mut low, mut high) = (start, f64::NEG_INFINITY, f64::INFINITY);
        for _ in 0..500 {
            let [value, slope, curvature] = band_violations(&self.0, [at, held]);
            let gain = if slope == 0.0 { 0.0 } else { slope * slope / curvature / 2.0 };
            // So small a gain is predicted well enough to be taken without another pass.
            if gain <= 1e-6 * value + 1e-24 || high - low <= 1e-15 * at.abs() {
                return Ok(((value - gain).max(0.0), at));
            }
            *(if slope < 0.0 { &mut low } else { &mut high }) = at;
            let newton = at - slope / curvature;
            at = if low < newton && newton < high { newton } else { (low + high) / 2.0 };
            if !at.is_finite() {
                break;
            }
        }
        Err(Failure::new("not_converged", format!("the nuisance coefficient did not settle with the other at {held}")))
    }
}
