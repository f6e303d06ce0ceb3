"""The instructions that the GPU's scan takes for a vector, counted in its disassembly.

It needs nvcc (or CUDACXX) and nvdisasm, and no GPU. The count is of the shortest way round the
scan's loop, which a warp takes when none of its vectors can enter the results. It includes finding
each vector's region, the loads, and the test against the bound. It is not a time.
"""

import argparse
import os
import re
import subprocess
import tempfile
from collections import deque
from pathlib import Path

from faiss_vlq._benchmark import markdown_table

ROOT = Path(__file__).resolve().parents[1]
VECTORS_IN_A_STEP = 4
# The kernels whose loop over a code is unrolled: their bits, and their columns of four bytes.
KERNELS = {"PQ8": (8, 2), "PQ16": (8, 4), "PQ16x4fs": (4, 2), "PQ32x4fs": (4, 4)}
LINE = re.compile(r"^(?P<label>\.L\w+):|^\s+/\*[0-9a-f]+\*/\s+(?P<instruction>[^;]+);", re.M)


def disassemble(architecture: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        cubin = f"{folder}/scan.cubin"
        options = ["-std=c++17", "-O3", "-I.", "-Wno-deprecated-gpu-targets", "--cubin"]
        compiler = os.environ.get("CUDACXX", "nvcc")
        command = [
            compiler,
            *options,
            f"-arch=sm_{architecture}",
            "gpu/kernels/scan.cu",
            "-o",
            cubin,
        ]
        subprocess.run(command, cwd=ROOT, check=True)
        return subprocess.check_output(["nvdisasm", "--print-code", cubin], text=True)


def shortest_loop(listing: str) -> list[str]:
    """The instructions of the shortest cycle through a kernel's first wide load of codes."""
    labels: dict[str, int] = {}
    code: list[str] = []
    for line in LINE.finditer(listing):
        if line["label"]:
            labels[line["label"]] = len(code)
        else:
            code.append(line["instruction"])

    def successors(at: int) -> list[int]:
        target = re.search(r"\bBRA\b.*`\((\.L\w+)\)", code[at])
        ends = re.match(r"(BRA `|EXIT|RET)", code[at])
        return [*([labels[target[1]]] if target else []), *([] if ends else [at + 1])]

    for start in (at for at, text in enumerate(code) if re.search(r"LDG\.\S*128\.CONSTANT", text)):
        seen, paths = set(), deque([[start]])
        while paths:
            path = paths.popleft()
            for at in successors(path[-1]):
                if at == start:
                    return [code[step] for step in path]
                if at not in seen and at < len(code):
                    seen.add(at)
                    paths.append([*path, at])
    raise SystemExit("the scan's loop was not found")


def count(listing: str, bits: int, columns: int) -> float:
    name = rf"VariantILj{bits}ELj{columns}E"
    sections = re.split(r"^\s*\.section\s+\.text\.", listing, flags=re.M)
    loop = shortest_loop(next(text for text in sections if re.match(rf"\w*{name}", text)))
    lookups = sum(bool(re.search(r"\bLDS\b", text)) for text in loop)
    if lookups != (expected := VECTORS_IN_A_STEP * columns * 32 // bits):
        raise SystemExit(f"the loop that was found has {lookups} lookups, not {expected}")
    return len(loop) / VECTORS_IN_A_STEP


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architectures", nargs="*", type=int, default=[70, 75, 80, 90, 120])
    parser.add_argument("--most", type=float, help="fail if PQ8 takes more instructions")
    args = parser.parse_args()
    listings = [disassemble(architecture) for architecture in args.architectures]
    counts = {name: [count(text, *sizes) for text in listings] for name, sizes in KERNELS.items()}
    header = ["code", *(f"sm_{architecture}" for architecture in args.architectures)]
    print(
        markdown_table(header, [[name, *(f"{n:.1f}" for n in row)] for name, row in counts.items()])
    )
    if args.most and max(counts["PQ8"]) > args.most:
        raise SystemExit(f"PQ8 takes more than {args.most:g} instructions a vector")


if __name__ == "__main__":
    main()
