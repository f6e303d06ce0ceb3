"""Runs the examples of the README and the manual, and follows their links.

A page's Python blocks, and its `faiss-vlq` and `mpiexec` lines, run in order from one process, in a
folder of small synthetic files. The manual's may use the PRELUDE; the README's and the tutorial's
must run as pasted. A block under `<!-- not run: REASON -->` is only parsed.

A text block under `<!-- checked -->` is output of the block before it. Its lines must be printed
in that order, though others may come between. Times, fractions and large counts may vary a little.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import faiss
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import faiss_vlq
from faiss_vlq._cli import make_parser
from faiss_vlq._vector_files import write_vectors

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(
    r"^(?:<!-- (not run|checked)[^\n]* -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL
)
# A time, a fraction, or a count of six digits or more.
NUMBER = re.compile(r"(\d+:\d\d:\d\d|\d+\.\d+|\b(?:\d{3}|\d{1,3},\d{3})(?:,\d{3})+\b|\d{6,})")
END_OF_BLOCK = "-- end of block --"
PRELUDE = """
import numpy as _np
d = 128
xt, xb, xq = (
    _np.fromfile(f"{name}.fvecs", "float32").reshape(-1, d + 1)[:, 1:].copy()
    for name in ("learn", "base", "query")
)
"""

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


class Block(NamedTuple):
    language: str
    code: str
    line: int
    mark: str | None


def blocks(page):
    text = page.read_text()
    return [
        Block(match[2], match[3], text.count("\n", 0, match.start(3)), match[1])
        for match in FENCE.finditer(text)
    ]


def commands(block):
    lines = block.code.replace("\\\n", " ").splitlines() if block.language == "sh" else []
    return [line for line in lines if line.startswith(("faiss-vlq ", "mpiexec "))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def is_alike(shown, printed):
    """Whether a line of the manual is the line that was printed, to within what machines differ."""
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    if ours[::2] != theirs[::2]:
        return False
    for one, other in zip(ours[1::2], theirs[1::2], strict=True):
        if ":" not in one + other:
            expected = pytest.approx(float(one.replace(",", "")), rel=0.02, abs=0.03)
            if float(other.replace(",", "")) != expected:
                return False
    return True


def first_missing(shown, printed):
    lines = iter(printed.splitlines())
    for line in shown.splitlines():
        if not any(is_alike(line, each) for each in lines):
            return line
    return None


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(13_200, 12)) @ rng.normal(size=(12, 128))).astype(np.float32)
    base, learn, query = np.split(x, [10_000, 13_000])
    for name, vectors in {"base": base, "learn": learn, "query": query}.items():
        write_vectors(folder / f"{name}.fvecs", vectors)
    write_vectors(folder / "groundtruth.ivecs", faiss.knn(query, base, 100)[1])
    for name, vectors in {"docs": base, "more": learn, "questions": query}.items():
        ids = [f"{name}-{row}" for row in range(len(vectors))]
        embeddings = pa.FixedSizeListArray.from_arrays(vectors.ravel(), 128)
        pq.write_table(pa.table({"id": ids, "embedding": embeddings}), folder / f"{name}.parquet")
    (folder / "gone.txt").write_text("docs-17\ndocs-4\n")
    return folder


@pytest.fixture
def run(files, tmp_path):
    """Runs a command among fresh files, with this very faiss_vlq as `faiss-vlq`."""
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    shutil.copytree(files, tmp_path / "data")
    launcher = tmp_path / "bin" / "faiss-vlq"
    launcher.parent.mkdir()
    launcher.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m faiss_vlq "$@"\n')
    launcher.chmod(0o755)
    programs = [launcher.parent, Path(sys.executable).parent, os.environ["PATH"]]
    modules = [os.environ.get("PYTHONPATH", ""), Path(faiss_vlq.__file__).parents[1]]
    env = os.environ | {
        "PATH": os.pathsep.join(map(str, programs)),
        "PYTHONUNBUFFERED": "1",
        "PYTHONPATH": os.pathsep.join(map(str, modules)),
    }

    def run(*command):
        together = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(command, cwd=tmp_path, env=env, text=True, **together)
        assert done.returncode == 0, done.stdout
        return done.stdout

    return run


def as_python(block, page):
    if block.mark == "not run":
        return ""
    if block.language == "python":
        return f"exec(compile({chr(10) * block.line + block.code!r}, {str(page)!r}, 'exec'))"
    return "".join(f"_shell({line!r}, shell=True)\n" for line in commands(block))


@each_page
def test_examples_run_and_print_what_is_shown(page, run):
    steps = [as_python(block, page) for block in blocks(page)]
    if not any(steps):
        return
    if page.name == "tutorial.md":
        for module in "onnxruntime", "tokenizers", "huggingface_hub":
            if not find_spec(module):
                pytest.skip(f"the tutorial needs {module}, from faiss-vlq[dev]")
    prelude = "" if page.name in ("README.md", "tutorial.md") else PRELUDE
    script = ["from subprocess import check_call as _shell", prelude]
    script += [f"{step}\nprint({END_OF_BLOCK!r})" for step in steps]
    outputs = run(sys.executable, "-c", "\n".join(script)).split(END_OF_BLOCK)
    faults = []
    for block, printed in zip(blocks(page)[1:], outputs, strict=False):
        if block.mark == "checked" and (line := first_missing(block.code, printed)) is not None:
            faults.append(f"line {block.line}: {line!r} is not in{printed}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("printed", "holds"),
    [
        ("trained in 0:00:09\nnoise\n0.52  a: 610 rows", True),
        ("trained in 0:00:01\n0.60  a: 610 rows", False),
        ("trained in 0:00:01\n0.50  b: 610 rows", False),
        ("trained in 0:00:01\n0.50  a: 611 rows", False),
        ("0.50  a: 610 rows\ntrained in 0:00:01", False),
    ],
)
def test_output_may_differ_only_as_machines_do(printed, holds):
    assert (first_missing("trained in 0:00:01\n0.50  a: 610 rows", printed) is None) == holds
    assert is_alike("q-0,1,d-5260,0.897 of 1,200,000", "q-0,1,d-5260,0.896 of 1,201,000")


@each_page
def test_examples_parse(page):
    for block in blocks(page):
        assert block.language, f"line {block.line}: name the language, or text"
        if block.language == "python":
            compile("\n" * block.line + block.code, page, "exec")
        for line in commands(block):
            words = shlex.split(re.split(r" [|>&]", line)[0], comments=True)
            if "faiss-vlq" in words and not {"--help", "--version"} & set(words):
                make_parser().parse_args(words[words.index("faiss-vlq") + 1 :])


@each_page
def test_links_and_scripts_exist(page):
    text = page.read_text()
    for script in re.findall(r"\b(?:benchs|tests)/[\w/]+\.py\b", text):
        assert (ROOT / script).exists()
    for link in re.findall(r"\]\(([^):]+)\)", FENCE.sub("", text)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page_and_every_picture_has_a_page():
    readme = (ROOT / "README.md").read_text()
    assert not [page for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme]
    manual = "".join(page.read_text() for page in PAGES)
    assert not [path.name for path in ROOT.glob("docs/img/*") if f"/{path.name}" not in manual]
