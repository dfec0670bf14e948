"""How often the intervals of Chapman's estimator hold the true run, on simulated experiments."""

import numpy as np

from telemetry.estimators.mark_recapture.chapman import Marks, Weir, chapman, corrected_chapman, kuskokwim_2015, total

REPLICATES = 2000
# Run, marked and examined.
PLAIN = {
    "3 recaptures": (10_000, 150, 200),
    "8 recaptures": (10_000, 211, 380),
    "25 recaptures": (20_000, 250, 2000),
    "100 recaptures": (20_000, 250, 8000),
    "a fifth marked": (1000, 200, 150),
}
STRATIFIED = {
    "4 strata of 8 to 35 recaptures": [
        (80_000, 110, 6000),
        (27_000, 200, 3900),
        (90_000, 400, 7000),
        (9000, 150, 2100),
    ],
    "3 strata of 60 recaptures": [(10_000, 300, 2000)] * 3,
}
# Run, marked, radio-tagged, each weir's share of the run, its crew's detection, and tag loss.
CORRECTED = {
    "623 radio tags of 1,193 marks, 3 crews": (116_000, 1193, 623, [0.08, 0.12, 0.06], [0.84, 0.9, 0.79], 0),
    "200 radio tags of 2,000 marks, 2 crews, tag loss": (50_000, 2000, 200, [0.1, 0.08], [0.95, 0.75], 0.05),
    "100 radio tags of 400 marks, 1 crew": (10_000, 400, 100, [0.08], [0.85], 0),
    "200 radio tags and no other marks, 8 recaptures": (10_000, 200, 200, [0.045], [0.9], 0),
}
STAYING, CHECKED_FOR_LOSS = 0.87, 80


def plain(random, run, marked, examined):
    """The run varies, since the coverage of a count's interval jumps about from one truth to the next."""
    run = round(run * random.uniform(0.8, 1.25))
    return run, (marked, examined, random.hypergeometric(marked, run - marked, examined))


def with_weirs(random, run, tagged, radio_tagged, shares, detections, loss):
    """The run is the fish that went on upriver. A radio tag is never lost, and is seen like any other tag."""
    run = round(run * random.uniform(0.8, 1.25))
    radio, other = random.binomial([radio_tagged, tagged - radio_tagged], STAYING)
    passing = random.multinomial([radio, other, run - radio - other], [*shares, 1 - sum(shares)])[:, :-1].T
    weirs = [
        Weir(fish.sum(), random.binomial(fish[1], seen * (1 - loss)), fish[0], random.binomial(fish[0], seen), 0, crew)
        for crew, fish, seen in zip("abc", passing, detections, strict=False)
    ]
    checked = CHECKED_FOR_LOSS if loss else 0
    return run, Marks(tagged, radio_tagged, radio_tagged - radio, checked, random.binomial(checked, loss)), weirs


def one_season(random):
    """Each interval and case, with its level, its estimate and the truth."""
    seed = random.integers(2**31)
    for case, sizes in PLAIN.items():
        run, counts = plain(random, *sizes)
        for interval in ("auto", "poisson", "binomial", "bootstrap"):
            yield f"Chapman, {interval}", case, 0.95, chapman(*counts, interval, 0.95, seed, REPLICATES), run
        if case == "8 recaptures":
            yield "Chapman, normal against the rule", case, 0.95, chapman(*counts, "normal"), run
        yield "Chapman, auto", case, 0.9, chapman(*counts, level=0.9), run
    for case, strata in STRATIFIED.items():
        runs, counts = zip(*(plain(random, *sizes) for sizes in strata), strict=True)
        yield "Chapman, total of strata", case, 0.95, total([chapman(*stratum) for stratum in counts]), sum(runs)
    for number, (case, design) in enumerate(CORRECTED.items()):
        run, marks, weirs = with_weirs(random, *design)
        yield "Chapman, corrected", case, 0.95, corrected_chapman(marks, weirs, 0.95, seed, REPLICATES), run
        if number == 0:
            yield "Chapman, as printed in 2015", case, 0.95, kuskokwim_2015(marks, weirs, 0.95, seed, REPLICATES), run


def measure(seasons: int, seed: int) -> list[dict]:
    """A season that gives no limit is no trial. A blank upper limit rules nothing out."""
    random, held = np.random.default_rng(seed), {}
    for _ in range(seasons):
        for interval, case, level, estimate, run in one_season(random):
            if not np.isnan(estimate.lower):
                held.setdefault((interval, case, level), []).append(estimate.lower <= run and not run > estimate.upper)
    return [
        {"interval": interval, "case": case, "nominal": level, "coverage": float(np.mean(hits)), "trials": len(hits)}
        for (interval, case, level), hits in sorted(held.items())
    ]
