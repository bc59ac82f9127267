"""The six dominance tests of Andrews and Shi (2016), Tables 1 and 2, in vectorised NumPy.

It is the yardstick for speed and an independent check of the statistics. Every resampled sum is
one matrix product, in single precision, which is exact for counts, and the tests share them.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]

R_BAR, TAUS, RESAMPLES, SUBSAMPLE = 3, 25, 1000, 20
EPSILON, ALPHA, BETA = 0.01, 0.05, 0.001
# The normal quantiles of the cubes' edges, which spares mapping x through the normal cdf.
EDGES = {1: [0.0], 2: [-0.6744897501960817, 0.0, 0.6744897501960817]}
EDGES[3] = [-0.967421566101701, -0.4307272992954576, 0.0, 0.4307272992954576, 0.967421566101701]
WEIGHTS = np.concatenate([np.full(2 * r, 1 / (r * r + 100) / (2 * r), np.float32) for r in range(1, R_BAR + 1)])


def draw(rows: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Design A."""
    return rng.random(rows), rng.lognormal(0.85, 0.6**0.5, rows), rng.lognormal(0.85, 0.6**0.5, rows)


def moments(x: Floats, y1: Floats, y2: Floats) -> Singles:
    """m·g, with a row for each cube and τ, and a column for each observation."""
    taus = np.quantile(np.concatenate([y1, y2]), np.arange(1, TAUS + 1) / (TAUS + 1))[:, None]
    z = (x - x.mean()) / x.std()
    cubes = np.concatenate([np.searchsorted(EDGES[r], z) == np.arange(2 * r)[:, None] for r in range(1, R_BAR + 1)])
    differences = (y2 <= taus).astype(np.float32) - (y1 <= taus)
    return np.asarray(cubes[:, None, :] * differences, np.float32).reshape(-1, len(x))


def spread(sums: Singles, squares: Singles, size: int) -> Singles:
    """The size times the variance with ε."""
    return np.asarray((squares - sums * sums / size) * (size / (size - 1)) + size * EPSILON, np.float32)


def cvm_and_ks(gaps: Singles, spreads: Singles) -> tuple[Singles, Singles]:
    values = np.square(np.minimum(gaps, 0)) / spreads
    return (WEIGHTS @ values.reshape(len(WEIGHTS), -1)).reshape(TAUS, -1).max(axis=0), values.max(axis=0)


def upper_quantile(draws: Singles, size: float) -> float:
    rank = int(np.ceil((1 - size) * len(draws) - 1e-9)) - 1
    return float(np.partition(draws, rank)[rank])


def two_step(ratios: Singles, draws: Singles) -> tuple[float, float]:
    maxima = draws.max(axis=0)
    kept = ratios > -2 * upper_quantile(maxima, BETA)
    if not kept.any():
        return float(ratios.max()), 0.0
    return float(ratios.max()), upper_quantile(maxima if kept.all() else draws[kept].max(axis=0), ALPHA - 2 * BETA)


def six_tests(x: Floats, y1: Floats, y2: Floats, rng: np.random.Generator) -> dict[str, tuple[float, float]]:
    """Each test's statistic and critical value."""
    rows = len(x)
    values = moments(x, y1, y2)
    squared = np.abs(values)
    sums, squares = values.sum(axis=1, keepdims=True), squared.sum(axis=1, keepdims=True)
    own = spread(sums, squares, rows)
    observed = cvm_and_ks(sums, own)

    drawn = rng.integers(0, rows, (RESAMPLES, rows)) + rows * np.arange(RESAMPLES)[:, None]
    counts = np.bincount(drawn.ravel(), minlength=RESAMPLES * rows).reshape(RESAMPLES, rows).astype(np.float32).T
    resampled = values @ counts
    kappa, shift = float(np.sqrt(0.3 * np.log(rows))), float(np.sqrt(0.4 * np.log(rows) / np.log(np.log(rows))))
    centers = sums - shift * np.sqrt(own) * (sums > kappa * np.sqrt(own))
    gms = cvm_and_ks(resampled - centers, spread(resampled, squared @ counts, rows))

    # Floyd's method, on all the subsamples at once.
    chosen, each = np.zeros((rows, RESAMPLES), np.float32), np.arange(RESAMPLES)
    for last in range(rows - SUBSAMPLE, rows):
        row = rng.integers(0, last + 1, RESAMPLES)
        chosen[np.where(chosen[row, each] > 0, last, row), each] = 1
    subsampled = values @ chosen
    sub = cvm_and_ks(subsampled, spread(subsampled, squared @ chosen, SUBSAMPLE))

    results = {
        f"{name}-{kind}": (float(observed[i][0]), upper_quantile(draws[i], ALPHA))
        for kind, draws in [("GMS", gms), ("Sub", sub)]
        for i, name in enumerate(["CvM", "KS"])
    }
    varies = squares[:, 0] > 0
    factors = -1 / np.sqrt((squares - sums * sums / rows)[varies])
    ratios = (sums[varies] * factors)[:, 0]
    multipliers = rng.standard_normal((rows, RESAMPLES), np.float32)
    results["CCK-MB"] = two_step(ratios, ((values - sums / rows)[varies] * factors) @ multipliers)
    results["CCK-EB"] = two_step(ratios, (resampled - sums)[varies] * factors)
    return results
