"""The emulator must catch the faults that it is there to catch. See cuda_emulator/faults.cu."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

EMULATOR = Path(__file__).parents[1] / "support/cuda_emulator"
COMPILER = os.environ.get("CXX", "c++")

pytestmark = pytest.mark.skipif(not shutil.which(COMPILER), reason="needs a C++ compiler")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    # As one unit, the standard headers are parsed once.
    sources = [*sorted(EMULATOR.glob("*.cpp")), EMULATOR / "faults.cu"]
    (folder / "all.cpp").write_text("".join(f'#include "{path}"\n' for path in sources))
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    command = [COMPILER, "-std=c++17", "-pthread", f"-I{EMULATOR}", "all.cpp", "-o", "faults"]
    subprocess.run(command, cwd=folder, env=environment, check=True)

    def run(case, seed=1):
        seeded = environment | {"FAISS_VLQ_EMULATOR_SEED": str(seed)}
        return subprocess.run(
            [folder / "faults", case], cwd=folder, env=seeded, capture_output=True, text=True
        )

    return run


@pytest.mark.parametrize("seed", range(5))
def test_a_correct_kernel_is_right_in_any_order(run, seed):
    assert run("none", seed).stdout == "right\n"


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("case", ["no_barrier", "no_warp_barrier"])
def test_a_missing_barrier_gives_a_wrong_result(run, case, seed):
    assert run(case, seed).stdout == "wrong\n"


@pytest.mark.parametrize("case", ["uninitialised", "no_synchronise", "source_reused"])
def test_memory_that_is_not_ready_gives_a_wrong_result(run, case):
    assert run(case).stdout == "wrong\n"


@pytest.mark.parametrize("case", ["overread", "host_reads_device"])
def test_a_read_out_of_bounds_kills_the_program(run, case):
    assert run(case).returncode in (-signal.SIGSEGV, -signal.SIGBUS)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("split_barrier", "at different barriers"),
        ("lost_lane", "the others never reach"),
        ("overwrite", "past the end of shared memory"),
        ("device_reads_host", "memory that is not its device's"),
        ("other_device", "memory that is not its device's"),
        ("too_many_threads", "invalid launch configuration"),
        ("too_much_shared", "invalid argument"),
        ("out_of_memory", "out of memory"),
    ],
)
def test_a_broken_rule_is_an_error(run, case, message):
    result = run(case)
    assert message in result.stdout + result.stderr
    assert "right" not in result.stdout


def test_the_seed_decides_the_order_of_threads(run):
    orders = [run("order", seed).stdout for seed in (1, 1, 2)]
    assert orders[0] == orders[1] != orders[2]
    assert sorted(map(int, orders[0].split()[:-1])) == list(range(128))
