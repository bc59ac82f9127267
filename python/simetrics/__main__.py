"""`python -m simetrics` is the `simetrics` command, for where that is not on the PATH."""

import os
import subprocess
import sys

from ._program import find

if __name__ == "__main__":
    command = [find(), *sys.argv[1:]]
    if os.name == "posix":
        os.execv(command[0], command)
    sys.exit(subprocess.call(command))
