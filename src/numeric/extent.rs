//! How far an interval reaches from a point inside it.

/// The largest distance at which `is_inside` holds, to within `tolerance`, or infinity if it still
/// holds at `limit`. Distances are in units in which 1 is a change that matters.
pub(crate) fn extent<E>(
    limit: f64,
    tolerance: f64,
    mut is_inside: impl FnMut(f64) -> Result<bool, E>,
) -> Result<f64, E> {
    let (mut inside, mut outside) = (0.0, f64::INFINITY);
    while outside - inside > tolerance * (1.0 + inside) {
        if inside >= limit {
            return Ok(f64::INFINITY);
        }
        let distance = if outside.is_finite() { (inside + outside) / 2.0 } else { (4.0 * inside + 0.01).min(limit) };
        *(if is_inside(distance)? { &mut inside } else { &mut outside }) = distance;
    }
    Ok(inside)
}
