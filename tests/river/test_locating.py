import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sketches import MAIN, locate, sketch

from telemetry.river import River


@pytest.mark.parametrize("projection", [4326, 3857, 3338, 32606])
def test_distances_are_true_in_any_projection_and_points_snap_between_vertices(tmp_path, projection):
    found = locate(sketch(tmp_path, MAIN, projection=projection, mouth_rkm=100), 0.3, 12.345)
    assert (found["rkm"], found["offset_m"]) == pytest.approx((112.345, 300), abs=0.5, rel=0)
    assert found["rkm"] == pytest.approx(112.345, abs=0.005)


@given(st.data())
def test_places_come_back_from_their_coordinates_and_routes_are_symmetric(kenai, data):
    river = River.from_tables(kenai.to_tables())
    channels = river.channels.loc[
        data.draw(st.lists(st.sampled_from(range(len(river.channels))), min_size=3, max_size=3))
    ]
    rkm = (
        channels["mouth_rkm"] + data.draw(st.floats(0.1, 0.9)) * (channels["top_rkm"] - channels["mouth_rkm"])
    ).to_numpy()
    assert river.locate(*river.coordinates(channels.index, rkm))["rkm"].tolist() == pytest.approx(rkm, abs=0.002)
    down, up = river.route(channels.index.to_numpy()[:, None], rkm[:, None], channels.index.to_numpy(), rkm)
    assert np.allclose(down, up.T)
    assert (down + up)[0, 2] <= (down + up)[0, 1] + (down + up)[1, 2] + 1e-9


def test_what_is_not_placed_passes_through(kenai):
    assert np.isnan(kenai.route([-1, np.nan, 0], [1, 1, np.nan], 0, 2)).all()
    assert np.isnan(kenai.coordinates([-1, np.nan, 0], [1, 1, np.nan])).all()
    assert kenai.locate([np.nan, 95], [-150, -150])["channel"].tolist() == [-1, -1]
