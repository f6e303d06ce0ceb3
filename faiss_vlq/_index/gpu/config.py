"""The choices that are fixed when a GPU index is made."""

from dataclasses import dataclass
from typing import Any

from faiss_vlq._errors import ArgumentError
from faiss_vlq._index.gpu.devices import require_device
from faiss_vlq._index.settings import whole_number

# Faiss's IndicesOptions, which faiss-cpu does not name.
INDICES_CPU, INDICES_IVF, INDICES_32_BIT, INDICES_64_BIT = range(4)


@dataclass(slots=True)
class GpuIndexIVFVLQConfig:
    """The third argument of GpuIndexIVFVLQ. The index takes a copy.

    indicesOptions says where ids are kept. With faiss.INDICES_32_BIT or INDICES_64_BIT they are on
    the device, in 4 bytes until one needs 8. With INDICES_CPU they are on the host alone. With
    INDICES_IVF there are none, and a search returns cell << 32 | position.
    """

    __module__ = "faiss_vlq"

    device: int = 0
    indicesOptions: int = INDICES_64_BIT
    useFloat16LookupTables: bool = False


def config_from(
    device: int | GpuIndexIVFVLQConfig, config: GpuIndexIVFVLQConfig | None = None
) -> GpuIndexIVFVLQConfig:
    """A checked copy, from the arguments of GpuIndexIVFVLQ."""
    if config is None:
        config = (
            device if isinstance(device, GpuIndexIVFVLQConfig) else GpuIndexIVFVLQConfig(device)
        )
    elif not isinstance(config, GpuIndexIVFVLQConfig):
        raise TypeError(f"config must be a GpuIndexIVFVLQConfig, not {type(config).__name__}")
    elif device != 0:
        raise ArgumentError("both device and config are given; set config.device alone")
    return GpuIndexIVFVLQConfig(
        require_device(config.device),
        whole_number("indicesOptions", config.indicesOptions, INDICES_CPU, INDICES_64_BIT),
        bool(config.useFloat16LookupTables),
    )


def cloner_config(options: Any, device: int) -> GpuIndexIVFVLQConfig:
    """From Faiss's GpuClonerOptions, or any object with some of its attributes."""
    indices = getattr(options, "indicesOptions", INDICES_64_BIT)
    return config_from(GpuIndexIVFVLQConfig(device, indices, getattr(options, "useFloat16", False)))
