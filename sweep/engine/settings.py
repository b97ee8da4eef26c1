"""How a sweep is to be run, as opposed to what it computes."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le

from ..errors import ScenarioError
from ..inputs.values import typed
from ..storage.locations import Location

MAX_CHUNK_SIZE = 2**22
WORKER_TIMEOUT = 1800  # seconds; a batch queue may be slow to start a worker
KernelChoice = Literal["auto", "fused", "xla"]


@dataclass
class Settings:
    """The choices of how to run a sweep. Only the device and the kernel change a result, within its tolerance."""

    device: str = "auto"
    threads: int | None = None
    workers: int | None = None
    scheduler: Any = None
    chunk_size: int | None = None
    overwrite: bool = False
    verify: bool = True
    progress: bool = False
    kernel: str = "auto"
    worker_timeout: float = WORKER_TIMEOUT
    reuse: Location | None = None

    def __post_init__(self) -> None:
        self.device = typed("device", self.device, Literal["auto", "cpu", "gpu"])
        self.kernel = typed("kernel", self.kernel, KernelChoice)
        self.worker_timeout = typed("worker_timeout", self.worker_timeout, Annotated[float, Ge(0)])
        for name, limit in (("threads", 4096), ("workers", 1024), ("chunk_size", MAX_CHUNK_SIZE)):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, typed(name, value, Annotated[int, Ge(1), Le(limit)]))
        if self.workers and self.scheduler is not None:
            raise ScenarioError(
                f"`workers` = {self.workers} starts a cluster, and `scheduler` or `client` joins one; give only one"
            )

    @property
    def distributed(self) -> bool:
        return bool(self.workers) or self.scheduler is not None
