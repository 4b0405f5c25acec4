"""`steady` on synthetic logs: the plateaus found and invented, and how often ±1.96 se covers."""

import sys
from collections import Counter

from tests.logs import KINDS, score, synthetic_log

FIRST_SEED, LOGS = 70_000, 30  # the method was developed on seeds below 10,000


def line(name, tally):
    return (
        f"{name:22} found {tally['found']} of {tally['plateaus']} "
        f"({tally['found'] / tally['plateaus']:.1%}), invented {tally['invented']}, "
        f"covered {tally['covered'] / tally['means']:.1%}"
    )


def main(first=FIRST_SEED, logs=LOGS):
    total = Counter()
    for number, (name, options) in enumerate(KINDS.items()):
        seeds = range(first + number * logs, first + (number + 1) * logs)
        tally = sum((score(synthetic_log(seed, **options)) for seed in seeds), Counter())
        print(line(name, tally))
        total += tally
    print(line("all", total))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
