"""Measures librbst at its store's callbacks, and LMDB beside it. Writes the results as CSV, plots
them, and prints how they stand against each bound."""

import argparse
import csv
import itertools
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import plots

SIZES = [10**power for power in range(3, 8)]
ALPHAS = [2, 8, 32, 128]
INVERSE_EPSILONS = [2, 4, 8, 16]
# rho = factor * alpha / epsilon. The proof's lists are too long to try ten million keys.
PRACTICAL, PROOF = 1, 108
PROOF_MAX_KEYS = 10**6
UPDATES = 10_000
RANGE_KEYS = 1000


def figures(*command):
    output = subprocess.run(map(str, command), check=True, stdout=subprocess.PIPE, text=True).stdout
    return dict(field.split("=") for field in output.split())


def measure_trees(programs, sizes):
    for factor, n, alpha, inverse in itertools.product(
        [PRACTICAL, PROOF], sizes, ALPHAS, INVERSE_EPSILONS
    ):
        rho = factor * alpha * inverse
        trees, updates = min(10, max(1, 500_000 // n)), UPDATES
        if factor == PROOF:
            if n > PROOF_MAX_KEYS:
                continue
            trees, updates = min(trees, 5), max(100, 1_000_000 // rho)
        print(f"n={n} alpha={alpha} rho={rho}", file=sys.stderr)
        shape = dict(n=n, alpha=alpha, inverse_epsilon=inverse, factor=factor)
        effort = dict(trees=trees, updates=updates)
        yield shape | effort | figures(programs / "measure", n, alpha, rho, trees, updates)


def measure_lmdb(programs, sizes):
    for n in sizes:
        print(f"n={n} LMDB", file=sys.stderr)
        with tempfile.TemporaryDirectory() as directory:
            yield dict(n=n) | figures(programs / "measure_lmdb", directory, n, UPDATES)


def write_rows(path, rows):
    rows = list(rows)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0].keys(), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def read_rows(path):
    with path.open(newline="") as file:
        return [{name: float(text) for name, text in row.items()} for row in csv.DictReader(file)]


def add_bounds(row):
    """The paper's bounds. Those that it gives only as O() are taken with a constant of 1."""
    n, alpha, inverse = row["n"], row["alpha"], row["inverse_epsilon"]
    levels = math.log(n, alpha)
    return row | dict(
        load_bound=1 - 1 / inverse,
        non_full_bound=max(n / alpha / inverse, 1),
        primary_bound=5 * levels,
        miss_bound=inverse + levels,
        range_bound=inverse + levels + RANGE_KEYS / alpha,
        weightless_writes_bound=inverse + levels / alpha,
    )


RATIOS = [
    ("Load / (1 − ε)", "load", "load_bound"),
    ("Non-full blocks / max(εn/α, 1)", "non_full", "non_full_bound"),
    ("Primary blocks on a path / 5 log_α n", "primary", "primary_bound"),
    ("Reads for a miss / (1/ε + log_α n)", "miss", "miss_bound"),
    ("Reads for a range / (1/ε + k/α + log_α n)", "range", "range_bound"),
    ("Weightless writes / (1/ε + log_α(n)/α)", "weightless_writes", "weightless_writes_bound"),
    ("Weightless writes / (m + m′)", "weightless_writes", "weightless_changed"),
    ("Weighted writes / (m + m′)", "weighted_writes", "weighted_changed"),
    ("Update reads / (m + m′)", "weightless_reads", "weightless_changed"),
    ("Update reads, least budget / (m + m′)", "least_memory_reads", "least_memory_changed"),
]


def print_table(heading, lines):
    for cells in [heading, ["---"] * len(heading), *lines]:
        print("| " + " | ".join(cells) + " |")
    print()


def print_ratios(rows):
    def spread(factor, measured, bound):
        ratios = [row[measured] / row[bound] for row in rows if row["factor"] == factor]
        return f"{min(ratios):.3g} to {max(ratios):.3g}"

    print_table(
        ["Measured / bound", "ρ = α/ε", "ρ = 108α/ε"],
        [[name, spread(PRACTICAL, *pair), spread(PROOF, *pair)] for name, *pair in RATIOS],
    )


def print_sizes(rows, columns):
    columns = [("Keys", "n", ",.0f"), *columns]
    print_table(
        [name for name, _, _ in columns],
        [[format(row[key], form) for _, key, form in columns] for row in rows],
    )


def print_summary(rows, lmdb):
    print_ratios(rows)
    print("α = 32, ε = 1/4:\n")
    print_sizes(
        [r for r in rows if (r["alpha"], r["inverse_epsilon"], r["factor"]) == (32, 4, PRACTICAL)],
        [
            ("Load", "load", ".2f"),
            ("Reads, hit", "hit", ".1f"),
            ("Reads, miss", "miss", ".1f"),
            ("m + m′", "weightless_changed", ".1f"),
            ("Writes, weighted", "weighted_writes", ".1f"),
            ("Writes, weightless", "weightless_writes", ".1f"),
            ("Lookup, ns", "lookup_ns", ".0f"),
        ],
    )
    print("LMDB:\n")
    print_sizes(
        lmdb,
        [
            ("Leaf fill", "load", ".2f"),
            ("Reads", "depth", ".0f"),
            ("Writes", "writes", ".1f"),
            ("Lookup, ns", "lookup_ns", ".0f"),
        ],
    )


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/rbst/run.sh", description=__doc__)
    parser.add_argument("--build", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--output", type=Path, help="where results go (default: build/bench-rbst)")
    parser.add_argument("--max-keys", type=int, choices=SIZES, default=SIZES[-1])
    parser.add_argument("--replot", type=Path, metavar="DIRECTORY",
                        help="take the CSV files there instead of measuring")
    options = parser.parse_args()
    output = options.output or options.build / "bench-rbst"
    source = options.replot or output
    if options.replot and not all((source / name).is_file() for name in ["rbst.csv", "lmdb.csv"]):
        parser.error(f"{source} does not hold rbst.csv and lmdb.csv")
    output.mkdir(parents=True, exist_ok=True)

    if not options.replot:
        programs = options.build / "tests/bench/rbst"
        sizes = [n for n in SIZES if n <= options.max_keys]
        write_rows(output / "rbst.csv", measure_trees(programs, sizes))
        write_rows(output / "lmdb.csv", measure_lmdb(programs, sizes))
    rows = [add_bounds(row) for row in read_rows(source / "rbst.csv")]
    lmdb = read_rows(source / "lmdb.csv")
    print_summary(rows, lmdb)
    plots.draw_all(rows, lmdb, output)
    print(f"The results are in {output}", file=sys.stderr)


if __name__ == "__main__":
    main()
