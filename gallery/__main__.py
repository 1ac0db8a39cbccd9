"""Reproduce the paper's examples: print its figures beside ours, and draw the pictures."""

import argparse
import sys
from pathlib import Path

from . import EXHIBITS, applications
from .exhibit import Exhibit


def main(arguments: list[str] | None = None) -> int:
    """0 if every fact holds, 1 if one does not, 2 for a wrong call."""
    parser = argparse.ArgumentParser(prog="python -m gallery", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these: {', '.join(EXHIBITS)}, beam")
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help="folder for the pictures")
    parser.add_argument("--beam", type=Path, metavar="FILE", help="beam.mat of the SLICOT benchmarks")
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.names if name not in (*EXHIBITS, "beam")]:
        parser.error(f"no example is called {unknown[0]!r}")
    if "beam" in given.names and not given.beam:
        parser.error("the beam needs --beam FILE")
    try:
        from .pictures import save
    except ImportError:
        parser.error("the pictures need Matplotlib: pip install 'aaa-batch[report]'")

    exhibits = dict(EXHIBITS)
    try:
        if given.beam:
            s, h = applications.read_beam(given.beam)
            exhibits["beam"] = lambda: applications.beam(s, h)
        given.output.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        parser.error(str(error))

    facts = []
    for name in given.names or exhibits:
        exhibit = exhibits[name]()
        picture = given.output / f"{name}.png"
        try:
            save(exhibit, picture)
        except OSError as error:
            parser.error(str(error))
        print(table(exhibit, picture), flush=True)
        facts += exhibit.facts
    if not given.beam and not given.names:
        print("Application 9, the clamped beam, was left out: it needs --beam FILE.")
    held = sum(fact.holds for fact in facts)
    print(f"{held} of {len(facts)} facts hold.")
    return int(held < len(facts))


def table(exhibit: Exhibit, picture: Path) -> str:
    rows = [("", "paper", "ours", "accepted")]
    rows += [(f.what, f.paper, f"{f.ours:.3g}", f.accepted) for f in exhibit.facts]
    marks = ["", *("" if fact.holds else "  FAILS" for fact in exhibit.facts)]
    lines = [f"  {a:<58}{b:<15}{c:<11}{d}{mark}" for (a, b, c, d), mark in zip(rows, marks, strict=True)]
    return "\n".join([f"{exhibit.title}  [{picture}]", *lines, ""])


if __name__ == "__main__":
    sys.exit(main())
