"""The review page's addresses, and the server that offers them to this computer alone."""

import socket
from functools import lru_cache
from typing import Any

from flask import Flask, Response, abort, render_template, request, send_from_directory
from pydantic import BaseModel, ConfigDict, ValidationError
from werkzeug.exceptions import HTTPException
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from telemetry.api.desk import Desk
from telemetry.errors import TelemetryError, UsageError
from telemetry.meeting.agenda import Agenda
from telemetry.meeting.deciding import entry
from telemetry.outputs.figures import fish_svg
from telemetry.outputs.maps import track_data, track_page
from telemetry.review.guards import LOOPBACK, framed, guard
from telemetry.review.views import Json, fish_view, mark, season_view

_LONGEST_REQUEST_BYTES = 100_000


class _Decision(BaseModel):
    """The arguments of `entry`, and the mark of the fish as the reviewer saw it."""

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
        season, who = agenda.find(self.fish)
        if self.seen != mark(season, who):
            abort(409, f"Nothing was recorded: fish {self.fish} has changed since it was shown. Look at it again.")
        return entry(season, **self.model_dump(exclude={"seen"}))


class _Quiet(WSGIRequestHandler):
    def log(self, *_: Any, **__: Any) -> None:
        """A line for each request would bury the page's address."""


def review_server(desk: Desk, port: int, by: str = "") -> BaseWSGIServer:
    """Listening on `port`, or on a free one if that is taken."""
    # Werkzeug's own socket would exit on a busy port, and on Windows would share it.
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError:
        listener = socket.create_server((LOOPBACK, 0))
    with listener:
        port = listener.getsockname()[1]
        app = _app(desk, port, by)
        return make_server(LOOPBACK, port, app, threaded=True, request_handler=_Quiet, fd=listener.fileno())


def _app(desk: Desk, port: int, by: str) -> Flask:
    app = Flask(__name__, static_folder=None, template_folder=".")
    app.config["MAX_CONTENT_LENGTH"] = _LONGEST_REQUEST_BYTES
    token = guard(app, port)
    _add_api(app, desk)
    river_page = lru_cache(maxsize=1)(track_page)
    river_page(desk.agenda.opening)  # Its libraries are best imported before there are threads.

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
        return framed(river_page(desk.agenda.opening))

    @app.errorhandler(TelemetryError)
    def refused(fault: TelemetryError) -> tuple[Json, int]:
        return {"error": str(fault)}, 400 if isinstance(fault, UsageError) else 503

    @app.errorhandler(HTTPException)
    def failed(fault: HTTPException) -> tuple[Json, int]:
        return {"error": fault.description}, fault.code or 500

    return app


def _add_api(app: Flask, desk: Desk) -> None:
    def versions() -> Json:
        return {"edition": desk.edition, "logged": len(desk.agenda.minutes.decisions)}

    @app.get("/api/status")
    def status() -> Json:
        try:
            desk.refresh()
        except TelemetryError as fault:
            return versions() | {"fault": f"Nothing can be decided until this is put right: {fault}"}
        return versions() | {"unwritten": desk.unwritten}

    @app.get("/api/season")
    def season() -> Json:
        return versions() | season_view(desk.agenda)

    @app.get("/api/fish")
    def fish() -> Json:
        return fish_view(desk.agenda, request.args["name"])

    @app.get("/api/pictures")
    def pictures() -> Json:
        found = desk.agenda.find(request.args["name"])
        return {"plot": fish_svg(*found), "track": track_data(*found)}

    @app.post("/api/decisions")
    def decide() -> Json:
        try:
            decision = _Decision.model_validate_json(request.get_data())
        except ValidationError as fault:
            first = fault.errors()[0]
            raise UsageError(f"That is not a decision. {first['msg']}: {'.'.join(map(str, first['loc']))}") from None
        decision.by = decision.by.strip()
        return {"id": desk.record(decision.entry), "unwritten": desk.unwritten}
