"""The columns of each table on the way from records to a screened history, in the order of that way.

`readers.download.RECORD_COLUMNS` describes a record, and `fates.columns` the tables that come after these. Times are in
seconds since 1970 (UTC). A `fish_row` is a row of the table of fish, and a row of -1 means that there is none.
"""

import numpy as np

AT_LARGE, BEFORE_RELEASE, AFTER_END = 0, 1, 2
PULSES = [f"pulse_{turn}" for turn in range(1, 7)]

PLACED = {
    "channel": "the channel of the river that it is on, or -1",
    "stream": "that channel's name",
    "rkm": "km from the river's mouth",
    "latitude": "in degrees of WGS 84",
    "longitude": "in degrees of WGS 84",
    "offset_m": "how far its coordinates are from the river's line",
    "by_rkm": "its sheet gave a river kilometre, and not only coordinates",
}

# One row a fish. It also has the tag sheet's other columns, which schemas/sheets/tags.toml describes.
FISH = {
    "line": "of its first tag on the tag sheet",
    "fish": "its ID",
    "frequency_khz": "of its first tag",
    "code": "of its first tag",
    "released": "the time of its first release",
    **PLACED,
    "ended": "when the sheets say that its last tag ended",
    "asleep_from": "when its tag went to sleep",
    "asleep_until": "when its tag woke",
    "fault": "why it cannot be tracked, or blank",
    "shares_name": "the tag sheet gave its ID to another fish too",
    "ends": "when its last deployment ends, for whatever reason; infinite if it does not",
    "taken_out": "when a return took its tag out of the river",
    "ends_by_return": "that return is what ends it",
}

# One row for each tag that a fish carried. The columns of FISH are then of that tag.
DEPLOYMENT = FISH | {"fish_row": "its fish", "return_line": "the line of a return that was of this tag alone"}

# One row for each place at which a station stood, with the stations sheet's other columns.
SITE = {
    "line": "on the stations sheet",
    **PLACED,
    "start": "when the station began there; minus infinity if the sheet does not say",
    "end": "when it ended there; infinite if the sheet does not say",
}

# What `Fieldwork.gates` adds to a site.
GATE = {
    "site": "the station's name and, if it was moved, where it stood",
    "gate": "the site's name, or those of all the sites on parallel channels that span the river together",
    "spans": "a fish cannot go round the gate",
}

# One row for each return that matches a fish, with the returns sheet's other columns.
RETURN = {
    "line": "on the returns sheet",
    "fish_row": "its fish",
    "deployment": "its row among the deployments",
    "by_tag": "it names that deployment's radio tag",
    "time": "the earliest that it can have happened",
    "by": "the latest that it can have happened",
    **PLACED,
}

# One row for each download or typed table. A table that names several stations or surveys has a row for each.
FILE = {
    "name": "its path in the study",
    "kind": '"station" or "survey"',
    "source": "the name of that station or survey",
    "format": "what it was read as",
    "sha256": "the digest of its bytes",
}

# One tag on one antenna in one half hour at a station, or one record on a survey.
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

# What a survey's tally has besides.
SURVEY_TALLY = {
    "latitude": "of the receiver",
    "longitude": "of the receiver",
    "fingerprint": "the record's digest, by which a repeat of it in another survey's file is known",
}

# One tag's tallies in one file on one day, summed. Most checks need only these. A typed table's rows stay apart.
DAILY_TALLY = {
    **{name: TALLY[name] for name in ("line", "frequency_khz", "channel", "code", "site", "signal", "records")},
    **{name: TALLY[name] for name in ("first", "last", "peak")},
    **{name: SURVEY_TALLY[name] for name in ("latitude", "longitude")},
    "day": "the number of its local day since 1970",
    "tallies": "how many it sums",
    "file": "its row in the table of files",
    "in_table": "it is a row of a table, and not of a download",
    "typed": "a person typed that table",
}

# What `identify` adds to a tally. It also turns `frequency_khz` and `code` into those of the tag that was meant.
IDENTIFIED = {
    "fish_row": "the fish that had the tag; beyond the last fish, an unlisted tag; or NOT_A_FISH or REFERENCE",
    "tag": "the tag's place among the listed ones",
    "stage": "AT_LARGE, BEFORE_RELEASE or AFTER_END",
    "mortality": "it was logged under the tag's mortality code",
    "repeats_release": "it is a typed row that says only when and where its fish was released",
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

# One row for each fish and site that heard it, or that it must have passed. Each column has its type and its meaning.
PASSAGE = {
    "fish_row": ("int64", "the fish"),
    "station": ("str", "or the gate's name, if the fish went unheard by one of several stations on parallel channels"),
    "site": ("str", "as in GATE"),
    "gate": ("str", "as in GATE"),
    "first": ("float64", "when it was first heard there"),
    "last": ("float64", "when it was last heard there"),
    "passed": ("float64", "when it first got past; blank if the station did not hear that"),
    "direction": ("str", "the way that it last left"),
    "got_past": ("bool", "it crossed from the side on which it was released"),
    "detected": ("bool", "the station heard it at some time"),
    "records": ("int64", "of all its visits there"),
    "crossing": ("str", "the way that it first got past"),
    "confirmed": ("bool", "it was released on one side, and other evidence puts it on the other"),
    "crossed_after": ("float64", "the end of its last observation short of the far side"),
    "crossed_before": ("float64", "the start of its first observation beyond the station"),
    "elsewhere_until": ("float64", "as crossed_after, but without the station's own visits"),
    "beyond_row": ("int64", "the row of the track that gave crossed_before"),
}

# One row for each period in which a station was not listening.
OUTAGE = {"station": "its name", "start": "a time", "end": "a time", "evidence": "how the outage was found, in words"}
