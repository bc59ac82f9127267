"""Checks costs, diversion, surplus and counterfactuals against PyBLP's, and times a merger on one thread.

    python3 scripts/pyblp_after_fit.py [--simetrics PATH] [--no-timing]

Without PyBLP at hand it installs it in a throwaway environment. It exits with 1 if an answer differs.
"""

import sys

from program import need, opened, parser
from pyblp_parity import agrees


def main() -> int:
    flags = parser("Checks what follows a fit against PyBLP, and times a merger.")
    flags.add_argument("--no-timing", action="store_true", help="only compare the answers")
    arguments = flags.parse_args()
    need("pyblp==1.3.0", "pandas")
    from pyblp_after_checks import checks, time_merger

    with opened(arguments.simetrics) as program:
        verdicts = [agrees(*check) for check in checks(program)]
        if not arguments.no_timing:
            time_merger(program)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
