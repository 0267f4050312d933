import os
import shutil

import pytest
from hypothesis import settings

import prismless
from prismless.reporting import page
from support import tiny_spec

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the many subprocesses
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PRISMLESS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """A finished design, to read only."""
    return prismless.design(tiny_spec(), tmp_path_factory.mktemp("tiny") / "run")


@pytest.fixture
def own_run(tiny_run, tmp_path):
    """A copy of it, to write in."""
    return prismless.open_run(shutil.copytree(tiny_run.path, tmp_path / "run"))


@pytest.fixture(scope="session", autouse=True)
def drawing():
    """Pictures cost more than a tiny design does. Reports keep their page, and lose those."""
    real = page.draw_pictures
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "draw_pictures", lambda *_, **__: None)
        yield real


@pytest.fixture(autouse=True)
def pictures_where_marked(request, drawing, monkeypatch):
    if request.node.get_closest_marker("pictures"):
        monkeypatch.setattr(page, "draw_pictures", drawing)
