"""Write the pins and the kept files that are missing. None that exists is written again.

To pin another program or file, add it to `programs.py` or `saved_fits.py`, and run this with a
checkout of 2e42b52 first on the path: `PYTHONPATH=checkout python tests/released/write_pins.py`.
"""

import importlib.util
import json
import subprocess
from pathlib import Path

from programs import ADAPTERS, PROGRAMS
from saved_fits import RECIPES, answers
from snapshots import quietly

import jarma

HERE, COMMIT = Path(__file__).parent, "2e42b52"


def as_text(value, depth=2, indent=""):
    """JSON with a line for each entry of the first two levels."""
    if not (depth and isinstance(value, dict) and value):
        return json.dumps(value, ensure_ascii=True)
    inner = indent + " "
    lines = [f"{inner}{json.dumps(k)}: {as_text(v, depth - 1, inner)}" for k, v in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def write_programs():
    adapters = [own for library, own in ADAPTERS.items() if importlib.util.find_spec(library)]
    (HERE / COMMIT).mkdir(exist_ok=True)
    for program in (*PROGRAMS, *adapters):
        if not (path := HERE / COMMIT / f"{program.__name__}.json").exists():
            path.write_text(as_text(quietly(program)) + "\n")


def write_files():
    for name, recipe in RECIPES.items():
        if not (path := HERE / "version_2" / f"{name}.jarma").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            recipe().save(path)
            listing = path.parent.with_suffix(".json")
            expected = json.loads(listing.read_text()) if listing.exists() else {}
            expected[path.stem] = quietly(answers, jarma.load(path))
            listing.write_text(as_text(expected) + "\n")


if __name__ == "__main__":
    describe = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    found = subprocess.check_output(describe, cwd=Path(jarma.__file__).parent, text=True).strip()
    if found != COMMIT:
        raise SystemExit(f"This jarma is at {found}. Put a checkout of {COMMIT} on PYTHONPATH.")
    write_programs()
    write_files()
