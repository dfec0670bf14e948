"""The mixture's fit for each day of a study, kept between runs because the sampler is slow.

A day takes about 1.4 s, so on a season of 45 days this saves a minute, which is about half of a rerun.
"""

from contextlib import suppress
from functools import cached_property
from hashlib import sha256
from pathlib import Path

import pandas as pd
from pydantic import ConfigDict, TypeAdapter

from telemetry.analysis.sonar.sheets import SonarSheets
from telemetry.estimators.sonar.mixture import Mixture, fit_day, netting_window
from telemetry.estimators.sonar.mixture_model import priors_from
from telemetry.problems import Problem
from telemetry.store.cache import cache_key
from telemetry.study.folder import OUT_FOLDER

_FILE = ".sonar_fits.json"
_MOST_KEPT = 1000  # several seasons' worth, so that trying another prior or date loses nothing
_FITS = TypeAdapter(dict[str, Mixture], config=ConfigDict(ser_json_inf_nan="constants"))


class MixtureFits:
    """The mixture's fit for each day, made when first asked for and cached in out/.

    `fish` are the sonar's fish going upstream, and `kept` is how many of each row count. Raises StudyError if the
    priors are faulty.
    """

    def __init__(self, sheets: SonarSheets, fish: pd.DataFrame, folder: Path, seed: int) -> None:
        self._sheets, self._fish, self._seed = sheets, fish[fish["kept"] > 0], seed
        self._priors = priors_from(sheets.settings.priors, sheets.settings.size)
        self._path = folder / OUT_FOLDER / _FILE

    @cached_property
    def by_day(self) -> dict[pd.Timestamp, Mixture]:
        """Each day's fit. The sampler runs for any day that is not cached."""
        species = self._sheets.settings.species
        for key, sizes, netted in self._inputs.values():
            if key not in self._known:
                size, kept = sizes.to_numpy(float).T
                self._known[key] = fit_day(size, netted, species, self._priors, self._seed, kept)
                self._save()
        return {day: self._known[key] for day, (key, _, _) in self._inputs.items()}

    @cached_property
    def days(self) -> pd.DataFrame:
        """The fits as a table, indexed by day: the species' share, se, lower, upper and note, and the diagnostics."""
        columns = ["value", "se", "lower", "upper", "shared_se", "r_hat", "effective_draws", "doubtful", "note"]
        rows = [vars(fit) | vars(fit.share) for fit in self.by_day.values()]
        days = pd.DataFrame(rows, pd.DatetimeIndex(list(self.by_day)), columns).rename(columns={"value": "share"})
        return days.astype(dict.fromkeys(days.columns[:-2], float) | {"doubtful": bool, "note": "str"})

    @property
    def fitted(self) -> bool:
        """Whether every day is known without sampling."""
        return all(key in self._known for key, _, _ in self._inputs.values())

    def problems(self) -> list[Problem]:
        """Warnings about the days fitted so far, in this run or an earlier one."""
        fits = {day: self._known[key] for day, (key, _, _) in self._inputs.items() if key in self._known}
        return [
            Problem("warning", "doubtful_mixture", f"on {day:%Y-%m-%d}, {fit.share.note}.", self._sheets.fish.file)
            for day, fit in fits.items()
            if fit.doubtful or pd.isna(fit.share.value)
        ]

    @cached_property
    def _inputs(self) -> dict[pd.Timestamp, tuple[str, pd.DataFrame, pd.DataFrame]]:
        """Each day's cache key, sonar sizes and netted fish."""
        settings, netting, inputs = self._sheets.settings, self._sheets.netting.rows, {}
        for day, fish in self._fish.groupby("day"):
            first, last = map(pd.Timestamp, netting_window(day.date(), settings.size, settings.netting_days))
            netted = netting.loc[netting["day"].between(first, last), ["species", "length", "age", "count"]]
            sizes = fish[[settings.size, "kept"]]
            data = sizes.to_numpy(float).tobytes(), netted.to_csv(index=False)
            inputs[day] = cache_key(*data, settings.species, self._priors, self._seed), sizes, netted
        return inputs

    @cached_property
    def _known(self) -> dict[str, Mixture]:
        """The cached fits, by key; empty if the file is missing or spoiled."""
        try:
            saved = self._path.read_bytes()
            fits = saved.partition(b'"fits": ')[2][:-1]
            return _FITS.validate_json(fits) if saved == _with_checksum(fits) else {}
        except (OSError, ValueError):
            return {}

    def _save(self) -> None:
        """Write the cache, if a run has made out/. A file that is lost or spoiled costs nothing but time."""
        with suppress(OSError):
            self._path.write_bytes(_with_checksum(_FITS.dump_json(dict(list(self._known.items())[-_MOST_KEPT:]))))


def _with_checksum(fits: bytes) -> bytes:
    """The cache file's bytes: the fits with their checksum.

    A changed digit would still be good JSON, and would give a wrong estimate.
    """
    return b'{"sha256": "%s", "fits": %s}' % (sha256(fits).hexdigest().encode(), fits)
