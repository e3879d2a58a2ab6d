"""Compute the equations, figures, bounds and matrix sizes of Mehta, Molzahn and Turitsyn (2016).

This runs the code of docs/tutorials/paper.md, which explains each step.
"""

import argparse
import contextlib
import re
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "tutorials" / "paper.md"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="for the figures")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    names = {}
    steps = re.findall(r"^## (.*?)$|^```python\n(.*?)^```$", PAGE.read_text("utf-8"), re.S | re.M)
    with contextlib.chdir(folder):
        for heading, code in steps:
            if heading:
                print(f"\n{heading}:")
            exec(code, names)  # noqa: S102
    print(f"\nSaved figure1.png and figure2.png in {folder}.")
