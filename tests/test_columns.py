"""The real frames on the way from a record to a fate have the columns that are described for them."""

import numpy as np
import pytest
from stories import released, study_of

from telemetry.analysis.cohort import FISH_COLUMNS
from telemetry.fates import columns as of_fates
from telemetry.fates.flags import FLAGS
from telemetry.fates.journeys import judged_passages
from telemetry.history import columns
from telemetry.history.tallies import tally_records
from telemetry.readers.download import RECORD_COLUMNS
from telemetry.store.records import file_records
from telemetry.store.schema import DECISIONS
from telemetry.study.schema import load_schema


@pytest.fixture(scope="module")
def study():
    study = study_of(released().passes("Sonar", day=2).found(rkm=50, day=5).returned("sport", day=9))
    study.decide("F1", "Seen", "Lead", confirm=True)
    return study


@pytest.fixture(scope="module")
def season(study):
    return study._season(None)


def assert_described(frame, *descriptions, sheet=None):
    """The frame has every described column, and no other unless it is one of its sheet's."""
    described = {name for description in descriptions for name in description}
    of_sheet = set(load_schema(sheet).fields) if sheet else set()
    assert described - set(frame.columns) == set()
    assert set(frame.columns) - described - of_sheet == set()


def test_the_sheets_as_fieldwork(season):
    fieldwork = season.fieldwork
    assert_described(fieldwork.fish, columns.FISH, sheet="tags")
    assert_described(fieldwork.deployments, columns.DEPLOYMENT, sheet="tags")
    assert_described(fieldwork.sites, columns.SITE, sheet="stations")
    assert_described(fieldwork.gates, columns.SITE, columns.GATE, sheet="stations")
    assert_described(fieldwork.returns, columns.RETURN, sheet="returns")


def test_records_and_tallies(study, season):
    loaded = season.loaded
    of_kind = {"station": [columns.TALLY], "survey": [columns.TALLY, columns.SURVEY_TALLY]}
    assert {use.source.kind for use in loaded.imported.downloads} == set(of_kind)
    for use in loaded.imported.downloads:
        with study._database() as connection:
            records = file_records(connection, use.file)
        assert_described(records, RECORD_COLUMNS)
        tallies = tally_records(records, np.ones(len(records), bool), use.source, season.settings)
        # A survey's tally is one record, which has only its own pulse.
        assert_described(tallies.reindex(columns=tallies.columns.union(columns.PULSES)), *of_kind[use.source.kind])
    assert_described(loaded.heard.files, columns.FILE)
    assert_described(loaded.heard.tallies, columns.DAILY_TALLY)
    assert_described(loaded.identified.tallies, columns.DAILY_TALLY, columns.IDENTIFIED)


def test_observations_and_passages(season):
    assert_described(season.observed.fish, columns.OBSERVATION)
    assert_described(season.screened, columns.OBSERVATION, columns.SCREENED, of_fates.CHOSEN)
    assert_described(season.evidence.passages, columns.PASSAGE)
    assert_described(judged_passages(season), columns.PASSAGE, of_fates.JUDGED_PASSAGE)
    assert_described(season.as_of.outages, columns.OUTAGE)


def test_verdicts_and_decisions(study, season):
    assert_described(season.fish, columns.FISH, of_fates.SEASON_FISH, sheet="tags")
    assert_described(season.assessment.verdicts, of_fates.VERDICT)
    assert_described(season.verdicts, of_fates.VERDICT, of_fates.DECIDED)
    assert_described(season.log, DECISIONS.columns.keys(), of_fates.LOGGED_DECISION)
    assert_described(season.alternatives, of_fates.ALTERNATIVE)
    assert_described(season.flags, FLAGS)
    assert_described(study._cohort(None).fish, season.fates.columns, FISH_COLUMNS)
