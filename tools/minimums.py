"""`pip install`, with each library held at the lowest version that pyproject.toml allows.

The install command of `tox -e minimums`, so it may use only the standard library.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
from itertools import chain
from pathlib import Path

ROOT = Path(__file__).parents[1]


def lowest(requirement: str) -> str:
    """`dask[distributed]>=2025.5,<2030` gives `dask==2025.5`."""
    found = re.fullmatch(r"([\w.-]+)(?:\[.*\])?[>=]=([\w.]+)(?:,<[\w.]+)?", requirement)
    if not found:
        sys.exit(f"pyproject.toml: write {requirement!r} as NAME>=VERSION, to declare its minimum.")
    return f"{found[1]}=={found[2]}"


def minimums() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = chain(project["dependencies"], *project["optional-dependencies"].values())
    return [lowest(requirement) for requirement in declared]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        constraints = Path(folder, "minimums.txt")
        constraints.write_text("\n".join(minimums()))
        install = [sys.executable, "-I", "-m", "pip", "install", "--constraint", constraints]
        sys.exit(subprocess.run([*install, *sys.argv[1:]]).returncode)
