"""From the command to its end, each in a new process."""

import shutil
import subprocess
import sys
import sysconfig
from contextlib import nullcontext
from functools import partial

from race import race


def command(*words):
    run = partial(subprocess.run, words, check=True, stdout=subprocess.DEVNULL)
    run()  # the files are then in the system's cache
    return partial(nullcontext, run)


def ratios():
    ours = command(shutil.which("labauto", path=sysconfig.get_path("scripts")), "--help")
    return race("`labauto --help`", ours, {"`import qcodes`": (command(sys.executable, "-c", "import qcodes"), 2.0)})
