"""`make soak`: fresh seeded fault schedules for as long as it is told. It prints any seed that fails."""

import argparse
import collections
import itertools
import logging
import secrets
import sys
import time
import traceback

from support import fault_schedules
from support.fake_steps import check_steps_after_mishaps

CHECKS = [*fault_schedules.CHECKS, check_steps_after_mishaps]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--seed", type=int, help="run this one seed, and show its traceback")
    arguments = parser.parse_args()
    logging.disable(logging.CRITICAL)
    first = secrets.randbelow(2**31) if arguments.seed is None else arguments.seed
    end, tried, failed = time.monotonic() + 60 * arguments.minutes, 0, 0
    outcomes = collections.Counter()
    for seed in itertools.count(first) if arguments.seed is None else [first]:
        for check in CHECKS:
            tried += 1
            try:
                outcomes[check(seed)] += 1
            except Exception as error:
                failed += 1
                print(f"{check.__name__} fails on seed {seed}: {error!r:.300}", flush=True)
                if arguments.seed is not None:
                    traceback.print_exc()
        if time.monotonic() > end:
            break
    print(f"{tried} schedules from seed {first}: {failed} failed")
    print(", ".join(f"{times} {outcome}" for outcome, times in sorted(outcomes.items())))
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
