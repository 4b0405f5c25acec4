"""Print each dependency, pinned to the lower bound that pyproject.toml declares."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (
    *project["dependencies"],
    *extras["cluster"],
    *extras["parquet"],
    *extras["tdms"],
):
    if ">=" in requirement:
        print(requirement.partition(",")[0].replace(">=", "=="))
