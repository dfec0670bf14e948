"""The columns of each table on the way from a screened history to a fate.

`history.columns` describes the tables that come before these, and the methods of `Study` those that users get. Times
are in seconds since 1970 (UTC).
"""

# What a season adds to the table of fish, which leaves out any that were not yet released on its day.
SEASON_FISH = {"row": "its row in `Fieldwork.fish`"}

# What `Assessment.only` adds to an observation.
CHOSEN = {"origin": "its row among the observations from which it was taken"}

# One row a fish: what the rules say of it.
VERDICT = {
    "fate": "its name in the rulebook",
    "rule": "the name of the first rule that holds",
    "fate_time": "when it met that fate, or else was last known",
    "reach": "where that fate puts it: at its destination, say, or its last known place",
    "channel": "of that place, or -1",
    "stream": "of that place",
    "rkm": "of that place",
    "latitude": "of that place",
    "longitude": "of that place",
}

# What reviewers' decisions add to a verdict. They may also change its fate, time and place.
DECIDED = {
    "decision": "the id of the decision that stands, or 0",
    "why": "its reason",
    "reviewer": "who made it",
    "contradicted": "later data contradict it",
}

# What the log adds to the columns of `store.schema.DECISIONS`.
LOGGED_DECISION = {
    "key": "names it in every copy of the study, as its `id` does in this one",
    "after": "the keys of the decisions about its fish that its reviewer could see",
    "anchors": "what its animal, reach and observation were like when it was made",
    "aliases": "the ID, deployment and traits of its fish at each correction since",
    "fish_row": "its fish in this season, or -1 if none is surely that animal",
    "listed": "its animal is surely on the tag sheet",
    "unchanged": "its fish has the ID, the tag and the release day that it was known by",
    "suspects": "the rows of the fish that could be that animal",
}

# One row for each trial that gives a fish another fate or reach. Each column has its type and its meaning.
ALTERNATIVE = {
    "fish_row": ("int64", "the fish"),
    "row": ("int64", "the best supported of the screened observations that were taken the other way"),
    "trial": ("str", "BELIEVED, DROPPED, OVERHEARD or INSISTED"),
    "fate": ("str", "what its fate would then be"),
    "reach": ("str", "what its reach would then be"),
}

# What a fish's fate adds to `history.columns.PASSAGE`.
JUDGED_PASSAGE = {
    "decided": "a reviewer had the fish finish its run beyond the station",
    "alive": "it got past alive",
    "on_route": "it got past alive on its way straight from its release to the end of its run",
    "asleep": "its tag slept for some of the time in which it could have got past",
    "station_working": "the passage is confirmed, and the station listened and the tag was awake for all that time",
    "station_out": "the fish got past unheard, and the station did not listen for all that time",
}
