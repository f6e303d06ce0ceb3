"""The instruction set, which follows Faiss's."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import faiss

from faiss_vlq import _native

LEVELS = ("NONE", "AVX2", "AVX512", "AVX512_VBMI", "NEON")  # in the order of vlq::SimdLevel


def pair_levels() -> None:
    """Tell the extension which of our levels goes with each of Faiss's."""
    levels = {name: getattr(faiss, name) for name in dir(faiss) if name.startswith("SIMDLevel_")}
    if not hasattr(faiss, "SIMDConfig"):  # such a Faiss stays at level 0, which says nothing
        levels = {os.environ.get("FAISS_SIMD_LEVEL", LEVELS[-1]): 0}
    for name, level in levels.items():
        _native.pair_simd_levels(level, LEVELS.index(_highest_beside(name)))


def _highest_beside(faiss_level: str) -> str:
    if "ARM" in faiss_level or "NEON" in faiss_level:
        return "NEON"
    if "AVX512" in faiss_level:
        return "AVX512_VBMI"
    return "AVX2" if "AVX2" in faiss_level else "NONE"


def simd_level() -> str:
    """The kernels in use: "NONE" (portable), "AVX2", "AVX512", "AVX512_VBMI" or "NEON".

    They follow Faiss's own level, so FAISS_SIMD_LEVEL and faiss.SIMDConfig.set_level set both.
    """
    _native.follow_faiss_simd_level()
    return LEVELS[_native.simd_level()]


def supported_levels() -> tuple[str, ...]:
    best = _native.supported_simd_level()
    return ("NONE", "NEON") if LEVELS[best] == "NEON" else LEVELS[: best + 1]


@contextmanager
def forced_level(level: str) -> Iterator[None]:
    """Use one of supported_levels(), whatever Faiss uses."""
    current = faiss.SIMDConfig.get_level() if hasattr(faiss, "SIMDConfig") else 0
    _native.pair_simd_levels(current, LEVELS.index(level))
    try:
        yield
    finally:
        pair_levels()
