"""Print install commands from the `sh` blocks of the README and the manual, for CI to run.

documented.py TEXT            the blocks that hold TEXT, of which there must be one
documented.py --but TEXT...   all other blocks

A block under `<!-- not run: REASON -->` is left out, and a repeated one is printed once.
"""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^(<!-- not run: [^\n]+ -->\n)?```sh\n(.*?)^```$", re.MULTILINE | re.DOTALL)
INSTALL = re.compile(r"(\w+=\S+ )*((python3? -m )?pip|micromamba|conda|make (demo|install))\b")


def blocks() -> list[str]:
    found = []
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        for not_run, code in BLOCK.findall(page.read_text()):
            lines = code.replace("\\\n", " ").splitlines()
            commands = [re.sub(r"\s+# .*", "", line) for line in lines if INSTALL.match(line)]
            if commands and not not_run:
                found.append("\n".join(commands))
    return list(dict.fromkeys(found))


if sys.argv[1] == "--but":
    chosen = [block for block in blocks() if not any(text in block for text in sys.argv[2:])]
else:
    chosen = [block for block in blocks() if sys.argv[1] in block]
if not chosen:
    sys.exit(f"the docs have no install commands for {sys.argv[1:]}")
print(*chosen, sep="\n")
