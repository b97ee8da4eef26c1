"""A pytest plugin that counts the kernels that the tests compile, and fails the run if there are too many.

It counts in pytest's own processes, with all of xdist's workers together. It does not see into a subprocess.
"""

import collections

import pytest

COMPILED = pytest.StashKey[list]()  # each kernel's name and seconds


def pytest_addoption(parser):
    parser.addoption("--max-compilations", type=int, help="fail if the tests compile more kernels than this")


def pytest_configure(config):
    from engine_events import listening

    compiled = config.stash[COMPILED] = []
    listener = listening("compiled", lambda *event: compiled.append(event))
    listener.__enter__()
    config.add_cleanup(lambda: listener.__exit__(None, None, None))


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    node.config.stash[COMPILED].extend(getattr(node, "workeroutput", {}).get("compiled", []))  # none, if it crashed


def _is_over_budget(config):
    budget = config.getoption("--max-compilations")
    return budget is not None and len(config.stash[COMPILED]) > budget


def pytest_sessionfinish(session):
    if hasattr(session.config, "workeroutput"):
        session.config.workeroutput["compiled"] = session.config.stash[COMPILED]
    elif _is_over_budget(session.config) and session.exitstatus == pytest.ExitCode.OK:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    compiled = config.stash[COMPILED]
    commonest = collections.Counter(name for name, _ in compiled).most_common(5)
    line = f"{len(compiled)} compilations took {sum(seconds for _, seconds in compiled):.0f} s"
    terminalreporter.write_line("; ".join([line, *(f"{count} of {name}" for name, count in commonest)]))
    if _is_over_budget(config):
        budget = config.getoption("--max-compilations")
        terminalreporter.write_line(f"That is over the budget of {budget}. Reuse another test's kernel.", red=True)
