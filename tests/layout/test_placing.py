"""A layout that has been moved is read back in the right place, or not at all."""

import klayout.db as kdb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prismless import InputError, read_scatterer
from prismless.layout.drawing import draw_device
from prismless.layout.leads import Leads
from support import blobs, tiny_spec

SCREEN = {"kind": "screen", "distance_um": 20.0}
DENSITY = blobs(tiny_spec().region.shape)


def moved(folder, spec, shift, leads=Leads(), change=lambda solid: solid):  # noqa: B008
    path = folder / "chip.gds"
    solid = draw_device(spec, DENSITY, leads.guide_length_um, leads.draw(spec)[0])
    layout = kdb.Layout()
    shapes = layout.create_cell("moved").shapes(layout.layer(1, 0))
    shapes.insert(change(solid).moved(kdb.DVector(*shift).to_itype(layout.dbu)))
    layout.write(str(path))
    return path


@given(
    st.sampled_from([(0, 0.32), (0, -0.32), (0.005, 0.002), (-120.5, 3000)]),
    st.sampled_from([{}, {"input": {"wedge_length_um": 0.0}}, {"sensors": SCREEN}]),
    st.sampled_from([Leads(), Leads(0.15), Leads(2.0, 3.0, 0.5)]),
)
def test_a_moved_device_is_placed_by_its_guides(tmp_path_factory, shift, changes, leads):
    spec = tiny_spec(**changes)
    path = moved(tmp_path_factory.mktemp("moved"), spec, shift, leads)
    expected = read_scatterer(path, spec, origin_um=shift)
    assert read_scatterer(path, spec) == pytest.approx(expected, abs=1e-6)
    assert np.abs(expected - DENSITY).mean() < 0.05  # the outline is sharper than these blobs


@pytest.mark.parametrize(
    "change",
    [
        lambda solid: solid.sized(10),  # as a foundry biases it
        lambda solid: solid - kdb.Region(kdb.Box(-9000, 1000, 9000, 9000)),
    ],
    ids=["biased", "outputs cut short"],
)
def test_an_edited_device_is_placed_too(tmp_path, change):
    path = moved(tmp_path, tiny_spec(), (0, 0.32), change=change)
    expected = read_scatterer(path, tiny_spec(), origin_um=(0, 0.32))
    assert read_scatterer(path, tiny_spec()) == pytest.approx(expected, abs=1e-6)


def test_a_device_that_cannot_be_placed_is_asked_about(tmp_path):
    bare = tiny_spec(input={"wedge_length_um": 0.0}, sensors=SCREEN)
    assert read_scatterer(moved(tmp_path, bare, (0, 0)), bare).any()
    with pytest.raises(InputError, match="origin_um"):
        read_scatterer(moved(tmp_path, bare, (0, 0.32)), bare)
    turned = moved(tmp_path, tiny_spec(), (0, 0), change=lambda s: s.transformed(kdb.Trans.R180))
    with pytest.raises(InputError, match="origin_um"):
        read_scatterer(turned, tiny_spec())
