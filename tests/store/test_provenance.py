"""A store knows which code and which function its cells came from."""

import json

import jax
import numpy as np
import pytest

import sweep
from released import ARCHIVES, unpack
from released.make import SCENARIOS
from support import SMALL, files
from sweep import release
from sweep.store import provenance

OLD = SCENARIOS["stability"]


def about_releases(notices):
    return [notice for notice in notices if "holds cells from" in notice]


def test_a_store_records_the_release_and_the_source_and_resumes_in_silence(tmp_path, notices):
    found = sweep.run(SMALL, tmp_path / "s.zarr")
    assert json.loads(found.attrs["versions"])["tether-sweep"] == sweep.__version__
    assert found.attrs["source_digest"] == release.source_digest()
    sweep.run(SMALL, tmp_path / "s.zarr")
    assert "mixed_with" not in sweep.run(SMALL, reuse=tmp_path / "s.zarr").attrs and not notices


def test_the_digest_follows_the_source_and_not_its_place_or_line_ends(tmp_path):
    sources = {"unix": b"a = 1\n", "windows": b"a = 1\r\n", "edited": b"a = 2\n"}
    for name, text in sources.items():
        (tmp_path / name / "deep").mkdir(parents=True)
        (tmp_path / name / "deep" / "module.py").write_bytes(text)
    unix, windows, edited = (release.digest_of(tmp_path / name) for name in sources)
    assert unix == windows != edited


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.name)
def test_resuming_the_store_of_an_earlier_release_is_noticed_and_recorded(archive, tmp_path, notices):
    assert "mixed_with" not in sweep.run(OLD, unpack("stability", "finished", tmp_path, archive)).attrs
    half = unpack("stability", "half", tmp_path, archive)
    for _ in range(2):
        assert sweep.run(OLD, half).attrs["mixed_with"] == provenance.this_release()
    assert ["tether-sweep 0.1.0," in notice for notice in about_releases(notices)] == [True] * 3


def test_cells_of_other_source_are_followed_through_every_reuse(tmp_path, monkeypatch, notices):
    with monkeypatch.context() as patch:
        patch.setattr(release, "digest_of", lambda *folders: "0" * 64)
        sweep.run(SMALL, tmp_path / "first.zarr")
    sweep.run(SMALL, tmp_path / "second.zarr", reuse=tmp_path / "first.zarr")
    other = f"{sweep.__version__}+{'0' * 12}"
    assert sweep.run(SMALL, reuse=tmp_path / "second.zarr").attrs["mixed_with"] == other
    assert [other in notice for notice in about_releases(notices)] == [True, True]


def with_rule(slope):
    drag = jax.custom_jvp(lambda rate: 0.2 * rate)
    drag.defjvps(lambda change, _, rate: slope * change)
    return {"analysis": "stability", "model": lambda t, x, dx: -x - drag(dx), "options": {"orbits": 0.9}}


def with_callback(rest):
    def acceleration(t, x, dx):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(lambda x: rest - np.asarray(x), shape, x, vmap_method="expand_dims")

    return {"analysis": "stability", "model": acceleration, "options": {"orbits": 0.5, "lyapunov": False}}


@pytest.mark.parametrize(
    ("scenario", "reason"), [(with_rule, "derivative has changed"), (with_callback, "calls code outside JAX")]
)
def test_a_model_that_may_have_changed_neither_resumes_nor_reuses(scenario, reason, tmp_path, quick_xla):
    store = tmp_path / "s.zarr"
    sweep.run(scenario(0.6), store)
    before = files(store)
    for settings in ({"out": store}, {"reuse": store}):
        with pytest.raises(sweep.ScenarioError, match=reason):
            sweep.run(scenario(0.2), **settings)
    assert files(store) == before
