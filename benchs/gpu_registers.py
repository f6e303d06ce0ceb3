"""The registers and spills of the scan kernels, as nvcc reports them. It needs no GPU."""

import re
import subprocess
import tempfile
from pathlib import Path

from faiss_vlq._benchmark import markdown_table

ROOT = Path(__file__).resolve().parents[1]
ARCHITECTURES = (75, 80, 90, 120)
# The template's arguments, in the mangled name, are: paper, bits, table in shared memory.
REPORT = re.compile(
    r"scan_kernelILb(?P<paper>\d)ELj(?P<bits>\d)ELb\dE\w+' for 'sm_(?P<sm>\d+)'"
    r".*?(?P<spilled>\d+) bytes spill stores.*?Used (?P<registers>\d+) registers",
    re.DOTALL,
)


def main() -> None:
    targets = [f"-gencode=arch=compute_{sm},code=sm_{sm}" for sm in ARCHITECTURES]
    with tempfile.TemporaryDirectory() as folder:
        command = ["nvcc", "-std=c++17", "-O3", "-I.", "-Xptxas=-v", "--fatbin", *targets]
        command += ["gpu/kernels/scan.cu", "-o", f"{folder}/scan.fatbin"]
        log = subprocess.run(
            command, cwd=ROOT, check=True, stderr=subprocess.PIPE, text=True
        ).stderr
    reports = list(REPORT.finditer(log))

    rows = []
    for paper, kernel in enumerate(["bias", "paper"]):
        for bits in (8, 4):
            own = [r for r in reports if (int(r["paper"]), int(r["bits"])) == (paper, bits)]
            registers = [
                max(int(r["registers"]) for r in own if int(r["sm"]) == sm) for sm in ARCHITECTURES
            ]
            spilled = max(int(r["spilled"]) for r in own)
            rows.append([f"{kernel}, {bits} bits", *map(str, registers), str(spilled)])
    print(markdown_table(["kernel", *(f"sm_{sm}" for sm in ARCHITECTURES), "bytes spilled"], rows))


if __name__ == "__main__":
    main()
