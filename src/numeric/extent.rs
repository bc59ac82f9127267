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

/// Like [`extent`], for the interval on which a convex function with a continuous slope is least.
///
/// `rise` gives the function's excess over its minimum, which is at most 0 inside, and its slope.
/// The excess starts as a parabola, so a few steps from outside find the edge.
pub(crate) fn extent_of_minimum<E>(
    limit: f64,
    tolerance: f64,
    mut rise: impl FnMut(f64) -> Result<[f64; 2], E>,
) -> Result<f64, E> {
    let mut inside = 0.0;
    let mut outside = f64::INFINITY;
    let mut distance = 0.25;
    while outside - inside > tolerance * (1.0 + inside) {
        let [excess, slope] = rise(distance)?;
        if excess <= 0.0 {
            if distance >= limit {
                return Ok(f64::INFINITY);
            }
            inside = distance;
            distance = if outside.is_finite() { (inside + outside) / 2.0 } else { (16.0 * inside).min(limit) };
            continue;
        }
        outside = distance;
        let to_edge = 2.0 * excess / slope;
        if (0.0..tolerance * (1.0 + inside)).contains(&to_edge) {
            return Ok((outside - to_edge).max(inside));
        }
        // Stopping just short keeps the next point outside, where the slope says something.
        distance = outside - 0.98 * to_edge;
        if !(inside < distance && distance < outside) {
            distance = (inside + outside) / 2.0;
        }
    }
    Ok(inside)
}
