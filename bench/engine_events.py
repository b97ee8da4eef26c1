"""Listening to the engine's debug log, for the benchmarks and the tests."""

import contextlib
import logging

from sweep.engine.activity import events


@contextlib.contextmanager
def listening(kind, listener):
    """Call listener(backend, calls) at each event `launched`, or listener(kernel, seconds) at each event `compiled`."""
    handler, level, propagates = logging.Handler(), events.level, events.propagate
    handler.emit = lambda record: hasattr(record, kind) and listener(*getattr(record, kind))
    events.addHandler(handler)
    events.setLevel(logging.DEBUG)
    events.propagate = False  # the command would print the records
    try:
        yield
    finally:
        events.removeHandler(handler)
        events.setLevel(level)
        events.propagate = propagates


@contextlib.contextmanager
def launches():
    """Yield a list that collects every call that is launched within the block."""
    found = []
    with listening("launched", lambda backend, calls: found.extend(calls)):
        yield found
