"""Print pip constraints that hold each dependency to the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"]:
    bound = re.match(r"([\w.-]+).*?>=\s*([\w.]+)", requirement)
    if not bound:
        raise SystemExit(f"pyproject.toml gives no lower bound for {requirement}")
    print(f"{bound[1]}=={bound[2]}")
