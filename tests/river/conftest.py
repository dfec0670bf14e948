import pytest

from telemetry.river import river_from_lines
from telemetry.study.settings import RiverSettings


@pytest.fixture(scope="module")
def kenai(shared_data):
    settings = RiverSettings(file="kenai.geojson", mouth={"latitude": 60.474403, "longitude": -150.98575})
    return river_from_lines(shared_data / "kenai-river/kenai.geojson", settings)
