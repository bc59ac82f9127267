"""Checks simetrics's answers against PyBLP's, and times both on one thread in the same run.

    python3 scripts/pyblp_parity.py [--simetrics PATH] [--no-timing]

Without PyBLP at hand it installs it in a throwaway environment. It exits with 1 if an answer differs.
"""

import sys

from program import need, opened, parser

TOLERANCE = 1e-5


def agrees(name: str, ours: dict[str, float], theirs: dict[str, float]) -> bool:
    """Prints the largest gap of one check."""
    from pyblp_problems import largest_gap

    gap, worst = largest_gap(ours, theirs)
    verdict = "ok" if gap <= TOLERANCE else "DIFFERS"
    print(f"{name:29}{len(theirs):6} figures, largest relative gap {gap:.1e} ({worst})  {verdict}", flush=True)
    return gap <= TOLERANCE


def main() -> int:
    flags = parser("Checks simetrics against PyBLP, and times both.")
    flags.add_argument("--no-timing", action="store_true", help="only compare the answers")
    arguments = flags.parse_args()
    need("pyblp==1.3.0", "pandas")
    from pyblp_checks import CHECKS
    from pyblp_supply import CHECKS as SUPPLY_CHECKS
    from pyblp_timing import against_pyblp

    passed = True
    with opened(arguments.simetrics) as program:
        for name, ours, theirs in (check for checks in CHECKS + SUPPLY_CHECKS for check in checks(program)):
            passed &= agrees(name, ours, theirs)
        if not arguments.no_timing:
            against_pyblp(program)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
