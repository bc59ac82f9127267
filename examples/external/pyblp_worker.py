"""One-step GMM by PyBLP, as an `external` method. docs/own-estimators.md has the protocol."""

import os
import sys
from pathlib import Path

# simetrics runs one worker a core, so NumPy's own threads would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
import pyblp  # noqa: E402

pyblp.options.verbose = False


def formulation(terms: list[str]) -> pyblp.Formulation:
    return pyblp.Formulation(" + ".join(terms if "1" in terms else ["0", *terms]))


def estimate(data: pd.DataFrame, options: dict[str, list[str]]) -> pd.DataFrame:
    for i, name in enumerate(options["instruments"]):
        data[f"demand_instruments{i}"] = data[name]
    problem = pyblp.Problem(
        (formulation(options["linear"]), formulation(options["random"])),
        data,
        integration=pyblp.Integration("product", int(options["nodes"][0])),
    )
    results = problem.solve(
        sigma=0.5 * np.eye(problem.K2),
        method="1s",
        optimization=pyblp.Optimization("l-bfgs-b", {"gtol": 1e-8, "ftol": 0}),
    )
    names = [f"beta.{term}" for term in results.beta_labels] + [f"sigma.{term}" for term in results.sigma_labels]
    # With `ftol` at zero the search ends when rounding stalls it, so the gradient is the test.
    converged = results.projected_gradient_norm.item() < 1e-5 and results.fp_converged[:, -1].all()
    return pd.DataFrame(
        {
            "parameter": names,
            "estimate": np.r_[results.beta.ravel(), np.diag(results.sigma)],
            "se": np.r_[results.beta_se.ravel(), np.diag(results.sigma_se)],
            "objective": results.objective.item(),
            "status": "ok" if converged else "not_converged",
        }
    )


def main() -> None:
    for line in sys.stdin:
        request = line.rstrip("\n")
        directory = Path(request)
        data = pd.read_csv(directory / "data.csv")
        rows = pd.read_csv(directory / "options.csv", dtype=str)
        options = {str(name): values.tolist() for name, values in rows.groupby("name")["value"]}
        estimate(data, options).to_csv(directory / "estimates.csv", index=False)
        print("done", request, flush=True)


if __name__ == "__main__":
    main()
