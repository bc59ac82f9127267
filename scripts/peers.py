"""Times simetrics and its peers in one run, on one thread, to the same answers.

    python3 scripts/peers.py [--simetrics PATH]

It installs the peers in a throwaway environment if they are not at hand, and takes about two
minutes. Run it on an otherwise idle machine.
"""

from program import need, opened, parser


def main() -> None:
    arguments = parser("Times simetrics against PyBLP, NumPy and PySDTest.").parse_args()
    need("pyblp==1.3.0", "pandas", "matplotlib", "pysdtest==0.0.21")
    from dominance_peers import against_numpy, against_pysdtest
    from pyblp_timing import against_pyblp

    with opened(arguments.simetrics) as program:
        for measure in (against_pyblp, against_numpy, against_pysdtest):
            measure(program)


if __name__ == "__main__":
    main()
