"""Each receiver's noise, and how much of it screening let through."""

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.table import WHOLE_FISH, Table
from telemetry.estimators.proportion import proportion
from telemetry.history.decoys import by_receiver

_STYLES = {
    "strays": ("Strays", WHOLE_FISH),
    "in_bursts": ("Of those, in bursts", WHOLE_FISH),
    "decoys": ("Decoys", WHOLE_FISH),
    "decoys_logged": ("Decoys logged", WHOLE_FISH),
    "decoys_believed": ("Decoys believed", WHOLE_FISH),
    "share": ("Share believed", "0.0%"),
    "believed": ("Fish observations believed", WHOLE_FISH),
    "rejected_as_noise": ("Rejected as noise", WHOLE_FISH),
}
_NOTES = (
    "A stray is a brief decode with no pulse train of its tag near it. A decoy is a frequency and code that no fish "
    "has, and that shows no pulse train. Decoys are screened as fish are, so each one believed is a false detection.",
    "The share believed, with its exact 95% interval, is the chance that a fish never there is taken as heard.",
)


def false_detections(cohort: Cohort) -> Table:
    """For each receiver and in all: its noise, and how many decoys screening let through."""
    title, season = "Noise and false detections at each receiver", cohort.season
    if season.observed.noise.empty:
        return Table(title, missing="No receiver has logged anything, so there is no noise to measure.")
    rows = by_receiver(season.decoys, season.observed.noise, season.case.screened)
    shares = [proportion(believed, season.decoys.count) for believed in rows["decoys_believed"]]
    after = list(rows.columns).index("decoys_believed") + 1
    for name, part in (("upper", "upper"), ("lower", "lower"), ("share", "value")):
        rows.insert(after, name, [getattr(share, part) for share in shares])
    note = "" if season.decoys.count else "no code that was never deployed was logged"
    return Table(title, rows.assign(note=note), _NOTES, _STYLES)


TABLES = (false_detections,)
