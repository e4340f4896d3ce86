"""The torture test: campaigns under faults, kills and mistakes, judged by the simulated wafer's own record.

    python tests/torture/torture.py 0 1000     # the trials of 1,000 seeds, from seed 0
    python tests/torture/torture.py --planted  # break labauto in each known way, and see the trials fail

docs/extending/torture.md says what is judged.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy is imported; its threads would only spin

import argparse
import gc
import sys
from collections import Counter

from planted import PLANTED, TRIALS_TO_CATCH
from sitting import warm_up
from trial import run_trial


def run_trials(seeds):
    """Returns how many failed."""
    struck = Counter()
    benches = Counter()
    failures = 0
    for seed in seeds:
        trial, report = run_trial(seed)
        struck += trial.striker.struck
        benches[trial.setting.bench_name] += 1
        if trial.findings:
            failures += 1
            print(report, flush=True)
    print(f"{len(seeds)} trials, {failures} failed, in {sum(os.times()[:4]):.0f} s of CPU time")
    print(f"benches: {dict(benches)}")
    print(f"{struck.total()} blows: {dict(struck.most_common())}")
    return failures


def run_planted(names):
    """Returns how many were not caught."""
    missed = 0
    for name in names:
        fault = PLANTED[name]
        for seed in range(TRIALS_TO_CATCH):
            findings = run_trial(seed, fault.plant)[0].findings
            # A trial that breaks the rule without the planted fault too has shown nothing.
            if fault.rule in findings and fault.rule not in run_trial(seed)[0].findings:
                print(f"{name}: caught by seed {seed} ({fault.rule}: {findings[fault.rule]})", flush=True)
                break
        else:
            missed += 1
            print(f"{name}: NOT CAUGHT in {TRIALS_TO_CATCH} trials", flush=True)
    print(f"{len(names)} planted faults, {missed} not caught")
    return missed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=30, help="how many trials")
    parser.add_argument("--planted", nargs="*", choices=PLANTED, metavar="FAULT", help="these faults, or else all")
    arguments = parser.parse_args()
    warm_up()
    gc.freeze()  # or each fork's collector would copy all the memory that it looks at
    if arguments.planted is not None:
        return run_planted(arguments.planted or list(PLANTED))
    return run_trials(range(arguments.first, arguments.first + arguments.count))


if __name__ == "__main__":
    sys.exit(bool(main()))
