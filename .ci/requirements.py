"""Print what pyproject.toml needs to build, run and test the project, without the project.

With --run, only what it needs to run.
"""

import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # comes with `build`

config = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
project = config["project"]
groups = [project["dependencies"]]
if "--run" not in sys.argv:
    groups += [config["build-system"]["requires"], *project["optional-dependencies"].values()]
for group in groups:
    print(*(line for line in group if not line.startswith(project["name"])), sep="\n")
