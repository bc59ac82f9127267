"""Writes configs/templates/synthetic-tuna.csv, the made-up markets of the study zeros-table6.

Only the sizes come from Gandhi, Lu and Shi (2022): 80 stores, two weeks and 118 products. The mean
product effect gives about their 9% of zero shares in the first design.
"""

import random
from pathlib import Path

STORES, WEEKS, PRODUCTS = 80, 2, 118
MEAN_EFFECT = -5.6


def main() -> None:
    rng = random.Random(1)
    effects = [rng.gauss(MEAN_EFFECT, 1) for _ in range(PRODUCTS)]
    list_costs = [rng.lognormvariate(0, 0.5) for _ in range(PRODUCTS)]
    store_sizes = [rng.lognormvariate(9.9, 0.25) for _ in range(STORES)]
    lines = ["market_ids,product_ids,market_size,cost,effect"]
    for market, store_size in enumerate(store_sizes * WEEKS, start=1):
        size = round(store_size * rng.lognormvariate(0, 0.05))
        for product, (cost, effect) in enumerate(zip(list_costs, effects, strict=True), start=1):
            lines.append(f"{market},{product},{size},{cost * rng.lognormvariate(0, 0.1):.2f},{effect:.2f}")
    path = Path(__file__).resolve().parent.parent / "configs" / "templates" / "synthetic-tuna.csv"
    path.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
