"""A guard against using XLA in a process that was forked after JAX had started.

A fork copies XLA's queues but not the threads that serve them, so the child would wait for ever. Tracing and the fused
kernels need none of those threads, and work there.
"""

import os
import sys

from .errors import RunError

_is_stranded = False


def _note_fork() -> None:
    global _is_stranded
    # JAX has no public way to ask whether it has started that does not start it.
    _is_stranded = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):  # Windows cannot fork
    os.register_at_fork(after_in_child=_note_fork)


def can_use_xla() -> bool:
    """Return whether XLA can run in this process."""
    return not _is_stranded


def refuse_if_forked() -> None:
    """Raise a RunError if XLA would hang in this process. Call it before anything is compiled or run by XLA."""
    if _is_stranded:
        raise RunError(
            "this process was forked after JAX had started, and JAX would hang in it; make the pool with "
            'multiprocessing.get_context("spawn"), or give sweep.run the whole sweep, since it uses every core'
        )
