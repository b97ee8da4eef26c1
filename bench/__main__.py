"""Run the benchmarks by name. Each has a process of its own, since most confine themselves to one core.

python bench                       lists them
python bench NAME [ARGUMENT ...]   runs one
python bench all                   runs those whose figures are in the manual, one after another
"""

import ast
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
NOT_BENCHMARKS = {"__main__", "screenshot"}
FOR_DEVELOPERS = {"against_release", "calibrate", "verdict_audit"}  # the last is a part of `audit`


def benchmarks():
    """Return the first line of the docstring of each script, by the script's name."""
    sources = {path.stem: path.read_text("utf-8") for path in sorted(FOLDER.glob("*.py"))}
    return {
        name: ast.get_docstring(ast.parse(source)).splitlines()[0]
        for name, source in sources.items()
        if name not in NOT_BENCHMARKS and 'if __name__ == "__main__":' in source
    }


def run(name, *arguments):
    """Run one, and return its exit status."""
    return subprocess.run([sys.executable, FOLDER / f"{name}.py", *arguments]).returncode


def run_all(names):
    failed = []
    for name in names:
        print(f"\n== {name}", flush=True)
        if run(name):
            failed.append(name)
    return f"these failed: {', '.join(failed)}" if failed else 0


def main(name=None, *arguments):
    known = benchmarks()
    if name in (None, "-h", "--help"):
        print(__doc__, *(f"{each:18}{summary}" for each, summary in known.items()), sep="\n")
        return 0
    if name == "all":
        return run_all(each for each in known if each not in FOR_DEVELOPERS)
    if name not in known:
        return f"there is no benchmark {name!r}; choose `all`, or one of: {', '.join(known)}"
    return run(name, *arguments)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
