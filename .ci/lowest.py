"""Print the lowest version that pyproject.toml allows of each dependency, as requirements for pip."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [project["optional-dependencies"][name] for name in ("dask", "optuna", "pandas")]
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        if ">=" not in requirement:
            sys.exit(f"pyproject.toml: {requirement} has no lower bound; add one with >=")
        print(requirement.replace(">=", "=="))
