"""Kaplan-Meier, log-rank and Cox against R's survival package, on simulated fish with staggered entry and ties."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from stories import telemetry, write

from telemetry.estimators.survival import cox, daily_survival, log_rank

# R's fish are at risk after their start, so they start a day before their entry.
PRELUDE = """library(survival)
fish <- read.csv(file("stdin"))
fish$y <- Surv(fish$entry - 1, fish$exit, fish$died)
"""


@pytest.fixture(scope="module")
def r():
    if not shutil.which("Rscript"):
        pytest.skip("Rscript is not installed; it needs R's survival package too")

    def run(fish, script):
        command = ["Rscript", "-e", f"{PRELUDE}write.csv({{{script}}}, row.names = FALSE)".replace("\n", ";")]
        text = fish.astype({"died": int}).to_csv(index=False)
        return pd.read_csv(io.StringIO(subprocess.check_output(command, input=text, encoding="utf-8")))

    return run


@pytest.fixture(params=[(1, 60), (2, 300)], ids=["60 fish", "300 fish"])
def fish(request):
    seed, count = request.param
    random = np.random.default_rng(seed)
    group, kg = np.resize(["a", "a", "b", "c"], count), random.normal(8, 2, count).round(1)
    entry = random.integers(12, size=count)
    death = entry + random.geometric(0.04 * np.exp(0.6 * (group == "b") + 0.15 * (kg - 8))) - 1
    followed = np.minimum(entry + random.geometric(0.03, count) - 1, 30)
    lives = {"entry": entry, "exit": np.minimum(death, followed), "died": death <= followed}
    return pd.DataFrame({**lives, "group": pd.Categorical(group), "kg": kg})


def estimate(method, fish, folder):
    dates = {day: pd.Timestamp("2020-07-01") + pd.to_timedelta(fish[day], "D") for day in ("entry", "exit")}
    result = telemetry("estimate", method, write(folder / "fish.csv", fish.assign(**dates).to_csv(index=False)))
    assert (result.status, result.err) == (0, "")
    return pd.read_csv(io.StringIO(result.out))


def test_kaplan_meier(r, fish):
    theirs = r(
        fish,
        """s <- summary(survfit(y ~ 1, fish, conf.type = "log-log"))
        with(s, data.frame(time, at_risk = n.risk, deaths = n.event, survival = surv, se = std.err, lower, upper))""",
    ).set_index("time")
    assert theirs["deaths"].max() > 1
    assert daily_survival(fish).loc[theirs.index, theirs.columns].to_numpy() == pytest.approx(theirs.to_numpy())


def test_log_rank(r, fish, tmp_path):
    # survdiff takes no entry times, but a stratum for each day, of the fish then at risk, is the same test.
    theirs = r(
        fish,
        """days <- survSplit(Surv(entry - 1, exit, died) ~ group, fish, cut = 0:30, start = "from")
        s <- survdiff(Surv(exit, died) ~ group + strata(exit), days)
        data.frame(statistic = s$chisq, df = length(s$n) - 1, p = s$pvalue)""",
    )
    assert estimate("log-rank", fish, tmp_path)[theirs.columns].to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-6)


def test_cox(r, fish, tmp_path):
    theirs = r(
        fish,
        """s <- summary(coxph(y ~ group + kg, fish))
        terms <- cbind(s$conf.int[, -2], s$coefficients[, "z"]^2, s$coefficients[, 5])
        rbind(terms, c(NA, NA, NA, s$logtest[c("test", "pvalue")]))""",
    )
    ours = estimate("cox", fish, tmp_path)
    assert ours["term"].tolist() == ["group: b against a", "group: c against a", "kg", "all covariates"]
    values = ours[["hazard_ratio", "lower", "upper", "statistic", "p"]].to_numpy()
    assert values == pytest.approx(theirs.to_numpy(), abs=1e-5, nan_ok=True)


def test_a_level_with_no_deaths_is_blank_and_the_rest_are_at_their_limit(r, fish):
    fish = fish.assign(died=fish["died"] & (fish["group"] != "c"))
    theirs = r(fish, "data.frame(ratio = exp(coef(suppressWarnings(coxph(y ~ group + kg, fish)))))")["ratio"]
    ours = cox(fish, fish[["group", "kg"]]).set_index("term")
    assert ours["hazard_ratio"][["group: b against a", "kg"]].tolist() == pytest.approx(theirs[[0, 2]], rel=1e-4)
    assert np.isnan(ours["hazard_ratio"]["group: c"])
    assert "none of these fish died" in ours["note"]["group: c"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("covariate", "reason"),
    [
        (lambda fish: -fish["exit"] + 0.5 * fish["died"], "did not converge"),
        (lambda fish: fish["died"] * 1.0, "did not converge"),
        (lambda fish: fish["kg"] * 2.2, "follows from the others"),
        (lambda fish: pd.Categorical(fish.index), "too few deaths"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_blank(fish, covariate, reason):
    table = cox(fish, fish[["kg"]].assign(other=covariate(fish)))
    assert table[["hazard_ratio", "p"]].isna().all(axis=None)
    assert reason in table["note"].iloc[-1]


def test_a_group_that_was_never_at_risk_with_the_others_adds_nothing_to_the_log_rank_test(fish):
    groups = [part for _, part in fish.groupby("group")]
    later = fish.assign(entry=fish["entry"] + 100, exit=fish["exit"] + 100)
    alone, beside = log_rank(groups), log_rank([*groups, later])
    assert (beside["statistic"], beside["df"]) == (pytest.approx(alone["statistic"]), 2)
    assert np.isnan(log_rank([fish, later])["p"])
