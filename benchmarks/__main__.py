"""Reproduce the figures in the docs: python -m benchmarks [NAME ...] [--quick] [--out DIR]."""

import argparse
import importlib
from pathlib import Path

NAMES = (
    "speed",
    "scale",
    "parties",
    "majorana",
    "noise",
    "approximation",
    "spectra",
    "bosons",
    "search",
    "circuits",
    "fitted_circuits",
    "devices",
    "analysis",
    "equivalence",
    "verification",
    "readout",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="for results")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"unknown benchmark: {', '.join(sorted(unknown))}")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.names or NAMES:
        report = importlib.import_module(f"benchmarks.{name}").run(options.quick, options.out)
        (options.out / f"{name}.md").write_text(report + "\n", encoding="utf-8")
        print(report, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
