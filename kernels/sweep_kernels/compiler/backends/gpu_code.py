"""What the host must know to launch a kernel on an NVIDIA GPU. This needs neither JAX nor the compiler."""

from typing import NamedTuple

from ..signature import Signature
from .processor import Processor

# NVIDIA's driver assembles PTX for any later architecture, so one text serves every GPU since Pascal.
TARGET = Processor("nvptx64-nvidia-cuda", "sm_60", "+ptx60")
BLOCK_THREADS = 64  # a block keeps its registers until its slowest cell is done, so it is small


class GpuCode(NamedTuple):
    """A kernel in NVIDIA's portable assembly language, with the arrays that it takes and gives."""

    ptx: bytes
    signature: Signature
