"""The server of the review page: its routes, the data that they return, and its guards.

It listens to this computer alone, and keeps other web sites that are open in the same browser from reading the study or
deciding in it.
"""

import base64
import hashlib
import json
import re
import secrets
import socket
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from flask import Flask, Response, abort, render_template, request, send_from_directory
from pydantic import BaseModel, ConfigDict, ValidationError
from werkzeug.exceptions import HTTPException
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from telemetry.api.session import ReviewSession
from telemetry.errors import TelemetryError, UsageError
from telemetry.fates.facts import FACTS
from telemetry.fates.flags import FLAGS
from telemetry.fates.season import Season
from telemetry.history.support import why_believed
from telemetry.meeting.deciding import entry, open_to_ruling
from telemetry.meeting.queue import Agenda
from telemetry.outputs.colours import fate_colours
from telemetry.outputs.figures import fish_svg
from telemetry.outputs.maps import track_data, track_page

_LOOPBACK = "127.0.0.1"

_CLOSED = "default-src 'none'; base-uri 'none'; form-action 'none'"
_POLICY = (
    f"{_CLOSED}; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; frame-src 'self'; "
    "frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}

Json = dict[str, Any]

_FISH_COLUMNS = ["fish", "fate", "reach", "flags", "frequency", "code"]
_LOG_COLUMNS = [
    *("id", "made", "reviewer", "action", "fate", "reach"),
    *("kind", "source", "start", "undoes", "why", "in_force"),
]

_LONGEST_REQUEST_BYTES = 100_000


def review_server(session: ReviewSession, port: int, by: str = "") -> BaseWSGIServer:
    """A server for the review page, listening on `port` or on a free one if that is taken. `by` is the reviewer."""
    # Werkzeug's own socket would exit on a busy port, and on Windows would share it.
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError:
        listener = socket.create_server((_LOOPBACK, 0))
    with listener:
        port = listener.getsockname()[1]
        app = _app(session, port, by)
        return make_server(_LOOPBACK, port, app, threaded=True, request_handler=_QuietHandler, fd=listener.fileno())


def _app(session: ReviewSession, port: int, by: str) -> Flask:
    app = Flask(__name__, static_folder=None, template_folder=".")
    app.config["MAX_CONTENT_LENGTH"] = _LONGEST_REQUEST_BYTES
    token = _guard(app, port)
    _add_api(app, session)
    river_page = lru_cache(maxsize=1)(track_page)
    river_page(session.agenda.opening)  # Its libraries are best imported before there are threads.

    @app.get("/")
    def page() -> str:
        return render_template("page.html", token=token, by=by)

    @app.get("/<name>.<any(css, js):kind>")
    def asset(name: str, kind: str) -> Response:
        # Windows takes file types from its registry, which often calls a script plain text.
        mimetype = "text/css" if kind == "css" else "text/javascript"
        return send_from_directory(app.root_path, f"{name}.{kind}", mimetype=mimetype)

    @app.get("/river")
    def river() -> Response:
        return _map_response(river_page(session.agenda.opening))

    @app.errorhandler(TelemetryError)
    def refused(fault: TelemetryError) -> tuple[Json, int]:
        return {"error": str(fault)}, 400 if isinstance(fault, UsageError) else 503

    @app.errorhandler(HTTPException)
    def failed(fault: HTTPException) -> tuple[Json, int]:
        return {"error": fault.description}, fault.code or 500

    return app


def _add_api(app: Flask, session: ReviewSession) -> None:
    def versions() -> Json:
        return {"edition": session.edition, "logged": len(session.agenda.decision_log.decisions)}

    @app.get("/api/status")
    def status() -> Json:
        try:
            session.refresh()
        except TelemetryError as fault:
            return versions() | {"fault": f"Nothing can be decided until this is put right: {fault}"}
        return versions() | {"unwritten": session.unwritten}

    @app.get("/api/season")
    def season() -> Json:
        return versions() | _season_view(session.agenda)

    @app.get("/api/fish")
    def fish() -> Json:
        return fish_view(session.agenda, request.args["name"])

    @app.get("/api/pictures")
    def pictures() -> Json:
        found = session.agenda.find(request.args["name"])
        return {"plot": fish_svg(*found), "track": track_data(*found)}

    @app.post("/api/decisions")
    def decide() -> Json:
        try:
            decision = _Decision.model_validate_json(request.get_data())
        except ValidationError as fault:
            first = fault.errors()[0]
            raise UsageError(f"That is not a decision. {first['msg']}: {'.'.join(map(str, first['loc']))}") from None
        decision.by = decision.by.strip()
        return {"id": session.record(decision.entry), "unwritten": session.unwritten}


class _QuietHandler(WSGIRequestHandler):
    def log(self, *_: Any, **__: Any) -> None:
        """Log nothing, since a line for each request would bury the page's address."""


class _Decision(BaseModel):
    """The arguments of `entry`, and the digest of the fish as the reviewer saw it."""

    model_config = ConfigDict(strict=True, extra="forbid")

    seen: str
    fish: str
    why: str
    by: str = ""
    fate: str | None = None
    reach: str | None = None
    confirm: bool = False
    reject: int | None = None
    restore: int | None = None
    undo: int | None = None

    def entry(self, agenda: Agenda) -> dict[str, Any]:
        season, fish_row = agenda.find(self.fish)
        if self.seen != _fish_digest(season, fish_row):
            abort(409, f"Nothing was recorded: fish {self.fish} has changed since it was shown. Look at it again.")
        return entry(season, **self.model_dump(exclude={"seen"}))


def _guard(app: Flask, port: int) -> str:
    """Make the app refuse other sites, and return the token that the page must send with each call to /api/."""
    token = secrets.token_urlsafe()
    hosts = [name if port == 80 else f"{name}:{port}" for name in (_LOOPBACK, "localhost")]

    @app.before_request
    def refuse_strangers() -> None:
        headers = request.headers
        # Any site can point a name of its own at this computer.
        if (host := headers.get("Host", "").lower()) not in hosts:
            abort(403, f"Open this page as http://{hosts[0]}/.")
        if request.method in ("GET", "HEAD") and not request.path.startswith("/api/"):
            return
        own = {"Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        if any(headers.get(name, value) != value for name, value in own.items()):
            abort(403, "Only the review page itself may ask this.")
        if not secrets.compare_digest(headers.get("X-Review-Token", "").encode(), token.encode()):
            abort(403, "This page is from an earlier `telemetry review`. Reload it.")

    @app.after_request
    def restrict(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        response.headers["Cache-Control"] = "no-store"
        return response

    return token


def _map_response(page: str) -> Response:
    """The response for a map, which only the review page may frame.

    The map's own scripts may run, and it may fetch only tiles.
    """
    digests = (
        hashlib.sha256(code.encode()).digest() for code in re.findall(r"(?s)<script\b[^>]*>(.*?)</script>", page)
    )
    scripts = " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
    policy = f"{_CLOSED}; script-src {scripts}; style-src 'unsafe-inline'; img-src data: https:; frame-ancestors 'self'"
    return Response(page, headers={"Content-Security-Policy": policy, "X-Frame-Options": "SAMEORIGIN"})


def _season_view(agenda: Agenda) -> Json:
    """Every fish in the order of the tag sheet, with its rank if it is queued, and the choices for a decision."""
    season, fates, queue = agenda.opening, agenda.fates, agenda.queue
    fish = fates[_FISH_COLUMNS].assign(
        settled=fates["decided_by"] == "reviewer",
        decided=fates.index.isin(agenda.decisions["fish_row"]),
        rank=pd.Series(np.arange(len(queue)) + 1, queue.index),
        why_review=queue["why_review"],
    )
    return {
        "name": season.settings.name,
        "day": season.as_of.day.isoformat(),
        "rulebook": season.rulebook.name,
        "fates": [{"name": name, "meaning": fate.meaning} for name, fate in season.rulebook.fates.items()],
        "colours": list(fate_colours(season).items()),
        "reaches": season.reaches.table.index.tolist(),
        "flags": FLAGS,
        "fish": _records(fish),
    }


def fish_view(agenda: Agenda, name: str) -> Json:
    """All that the page shows of one fish: its verdict, history, tag, rules, facts and decisions."""
    season, fish_row = agenda.find(name)
    assessment = season.assessment
    return _verdict_and_history(season, fish_row) | {
        "mark": _fish_digest(season, fish_row),
        "tag": _records(season.fish.loc[[fish_row], ["species", "sex", "length"]])[0],
        "rules": _records(assessment.explain(fish_row)),
        "facts": [
            {"name": key, "value": assessment.spelled(season.rulebook.names[key], fish_row), "meaning": fact.meaning}
            for key, fact in FACTS.items()
        ],
        "decisions": _records(_decisions(agenda, agenda.opening.fish_row(name))),
    }


def _fish_digest(season: Season, fish_row: int) -> str:
    """A digest that changes with a fish's verdict, its decisions, or any of its observations, rejected ones too."""
    own = season.decisions["id"][season.decisions["fish_row"] == fish_row].tolist()
    return hashlib.sha256(
        json.dumps([_verdict_and_history(season, fish_row), season.digests[fish_row], own]).encode()
    ).hexdigest()


def _verdict_and_history(season: Season, fish_row: int) -> Json:
    own = season.screened["fish_row"] == fish_row
    history = season.history[own].assign(why=why_believed, open=open_to_ruling(season.screened[own]))
    return {"verdict": _records(season.fates.loc[[fish_row]])[0], "history": _records(history)}


def _decisions(agenda: Agenda, fish_row: int) -> pd.DataFrame:
    """A fish's decisions, newest first.

    They include those that were undone, those made under another ID, and those that may be this fish's.
    """
    season, log = agenda.opening, agenda.log
    is_suspect = np.array([fish_row in suspects for suspects in log["suspects"]], dtype=bool)
    log = log[(log["fish_row"] == fish_row) | is_suspect].iloc[::-1]
    return log.assign(
        made=pd.to_datetime(log["made"], utc=True).dt.tz_convert(season.times([]).tz),
        start=season.times(log["start"]),
        in_force=log["id"].isin(agenda.decisions["id"]),
        reach=agenda.decisions["reach_now"].reindex(log.index).fillna(log["reach"]),
    )[_LOG_COLUMNS]


def _records(table: pd.DataFrame) -> list[Json]:
    """A table's rows for JSON. Times are in the study's zone, whatever the computer's, and a blank is None."""
    times = {name: column.dt.strftime("%Y-%m-%d %H:%M") for name, column in table.items() if column.dtype.kind == "M"}
    return list(json.loads(table.assign(**times).to_json(orient="records")))
