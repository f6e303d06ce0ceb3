import os
import signal
import stat
import subprocess
import sys
import threading

import pytest

from faiss_vlq import _atomic
from faiss_vlq._atomic import replacing


@pytest.fixture(params=["nameless", "named"])
def old(request, tmp_path, monkeypatch):
    """An existing file, on a file system with nameless files and on one without."""
    if request.param == "named":
        monkeypatch.setattr(_atomic, "_DESCRIPTORS", str(tmp_path / "missing"))
    path = tmp_path / "old"
    path.write_bytes(b"old")
    return path


def write(path, data=b"new"):
    with replacing(path) as file:
        file.write(data)


def run(code, **options):
    """Run code beside `replacing`, without the cost of importing Faiss."""
    prelude = f"import os, runpy; replacing = runpy.run_path({_atomic.__file__!r})['replacing']\n"
    return subprocess.run([sys.executable, "-I", "-c", prelude + code], timeout=60, **options)


def test_the_old_file_stays_until_the_new_one_is_whole(old):
    with replacing(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert old.read_bytes() == b"new"
    assert os.listdir(old.parent) == ["old"]


def test_an_interrupted_write_leaves_only_the_old_file(old):
    with pytest.raises(KeyboardInterrupt), replacing(old) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert old.read_bytes() == b"old"
    assert os.listdir(old.parent) == ["old"]


def test_a_kill_leaves_the_old_file(tmp_path):
    (tmp_path / "old").write_bytes(b"old")
    code = "with replacing('old') as f: f.write(b'new'); f.flush(); os.kill(os.getpid(), 9)"
    assert run(code, cwd=tmp_path).returncode == -signal.SIGKILL
    assert (tmp_path / "old").read_bytes() == b"old"


def test_permissions_are_kept_and_a_new_file_follows_the_umask(old):
    old.chmod(0o604)
    write(old)
    assert stat.S_IMODE(old.stat().st_mode) == 0o604
    write(old.with_name("new"))
    old.with_name("plain").write_bytes(b"")
    assert old.with_name("new").stat().st_mode == old.with_name("plain").stat().st_mode


@pytest.mark.parametrize("target", ["old", "not yet there"])
def test_symbolic_links_are_followed(old, target):
    link = old.with_name("link")
    link.symlink_to(target)
    write(link)
    assert link.is_symlink()
    assert old.with_name(target).read_bytes() == b"new"


def test_the_longest_name_works(old):
    path = old.with_name("索" * 85)
    write(path)
    assert path.read_bytes() == b"new"


def test_a_pipe_is_written_directly(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    writer = threading.Thread(target=write, args=[pipe])
    writer.start()
    assert pipe.read_bytes() == b"new"
    writer.join()
    assert pipe.is_fifo()


def test_redirected_standard_output_is_written_directly(tmp_path):
    with open(tmp_path / "out", "w+b") as out:
        run("with replacing('/dev/stdout') as f: f.write(b'new')", stdout=out, check=True)
        assert out.read() == b"new"


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        write(tmp_path / "nowhere" / "file")
