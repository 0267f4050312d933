import os

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from prismless.backend import InputError
from prismless.testing import small_spec
from prismless_meep.launch import find_launch
from prismless_meep.settings import Settings, read_settings


def _require(ranks):
    try:
        find_launch(Settings(python=read_settings({}).python, ranks=ranks))
    except InputError as error:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def meep():
    _require(ranks=1)


@pytest.fixture(params=[1, 2], ids=["serial", "2 ranks"])
def ranks(request):
    _require(request.param)
    return request.param


@pytest.fixture(scope="session")
def mpi():
    _require(ranks=2)


@pytest.fixture
def spec():
    return small_spec()


@pytest.fixture
def blobs():
    """A function from a spec to a density with solid, void and grey parts."""

    def density(spec):
        noise = np.random.default_rng(0).standard_normal(spec.region.shape)
        smooth = gaussian_filter(noise, 60 / spec.region.pixel_nm)
        return 0.5 + 0.5 * np.tanh(3 * smooth / smooth.std())

    return density
