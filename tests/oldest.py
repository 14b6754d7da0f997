"""Print the lowest version of each dependency that pyproject.toml allows, as constraints."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["control"] + extras["serial"] + extras["dask"]:
    print(requirement.replace(">=", "=="))
