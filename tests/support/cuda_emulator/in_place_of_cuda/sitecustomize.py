"""With this folder on PYTHONPATH, faiss-gpu runs on the emulator in an emulated build."""

import ctypes
import importlib.util
from pathlib import Path

package = importlib.util.find_spec("faiss_vlq")
if package and package.origin:
    ctypes.CDLL(next(Path(package.origin).parent.glob("_extension*.so")), ctypes.RTLD_GLOBAL)
