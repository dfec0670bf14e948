"""The columns of the tables on the way from records to a screened history. Times are in seconds since 1970."""

import numpy as np

AT_LARGE, BEFORE_RELEASE, AFTER_END = 0, 1, 2
PULSES = [f"pulse_{turn}" for turn in range(1, 7)]

TALLY = {
    "line": "the line of the strongest record",
    "frequency_khz": "as logged",
    "channel": "the receiver's channel, where the file does not give its frequency",
    "code": "as logged",
    "antenna": "as logged",
    "site": "the site number set in the receiver",
    "signal": "of the strongest record",
    "records": "lines of the download",
    "decodes": "times that the receiver read the code",
    "mortality_decodes": "those in mortality mode",
    "first": "the time of the first record",
    "last": "the time of the last record",
    "peak": "the time of the strongest record",
    **dict.fromkeys(PULSES, "the first distinct times of single decodes, which show the tag's rhythm"),
    "in_window": "the most decodes within `within_minutes`, if that is set",
}

# Every column of an observation, with its value for the kinds that lack it.
OBSERVATION: dict[str, object] = {
    "fish_row": -1,  # the row of the fish
    "kind": "",  # release, visit, fix or return
    "source": "",  # the station, the survey, or the kind of return
    "stage": AT_LARGE,
    "search_day": 0,  # tells apart the days or outings of one survey on each of which a fish may have a fix
    "start": np.nan,
    "end": np.nan,
    "time": np.nan,  # of the strongest signal
    "slack_s": 0.0,  # how vague the time is
    "pause_s": 0.0,  # the longest silence within a visit
    "date_known": True,  # false for a return that has only the date of its report
    # Where it was
    "channel": -1,
    "stream": "",
    "rkm": np.nan,
    "reach": "",
    "latitude": np.nan,
    "longitude": np.nan,
    "offset_m": np.nan,
    "error_km": 0.0,  # how far from here the fish may well have been
    "range_km": 0.0,  # how far from here it could have been at most
    "vague": False,  # known only to be in its reach, and put in the middle of that
    "site_row": -1,
    "above_at": np.nan,  # the first record on the upstream antenna
    "below_at": np.nan,  # the first record on the downstream antenna
    "side": 0,  # ABOVE or BELOW, by the antenna that heard it last
    # What was heard
    "records": 0,
    "decodes": 0,
    "densest": 0,  # the most decodes in half an hour
    "signal": np.nan,
    "loudness": np.nan,  # the signal, from 0 to 1 on its maker's scale
    "typed": False,  # by a person
    "mortality": False,
    "mortality_since": np.nan,
    "live": False,
    "judged": False,  # the state is the crew's verdict on the fish, and not what its tag signalled
    # How it compares with noise
    "support": np.nan,  # log10 of the odds that it is the tag and not noise, before its fish's path is considered
    "train": False,  # a pulse train, which only a real tag leaves
    "on_rhythm": 0,  # 1 if its decodes keep the rhythm of the study's tags, -1 if not, and 0 if they are not timed
    "burst_codes": 0,  # other codes that were briefly decoded there and then
    "code_strays": 0,  # stray decodes of its code at other times, if noise favours that code
    "faint": False,  # weaker than real tags are at that receiver
    "from_afar": False,  # a visit far weaker than those of fish that pass close by that station
    "listened_s": np.nan,  # how long its station listened
    "searched_km": np.nan,  # how much river its survey searched
    "surveys_begun": 0,  # by its time, counting its own
    "in_window": np.nan,  # as in a tally
    # Whether it can be used
    "far": False,  # from the river
    "file": "",
    "line": 0,
    "reason": "",  # why it cannot be used, whatever the rest of the history
    "credited": False,  # to be taken for the fish at that place, however weak or faint
    "insisted": False,  # to be believed, whatever screening would say
    "remark": "",
}

# What screening adds to an observation. It also fills in `reason`, and raises the `support` of a corroborated one.
SCREENED = {
    "accepted": "believed, and so part of the fish's track",
    "weak": "by itself it could be noise; if accepted, sound observations corroborate it",
    "doubted": "rejected only as possible noise, or as overheard from another stream",
    "conflicting": "rejected because the fish could not have swum to or from it",
}
