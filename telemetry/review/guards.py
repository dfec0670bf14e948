"""Keeping other web sites, open in the same browser, from reading the study or deciding in it."""

import base64
import hashlib
import re
import secrets

from flask import Flask, Response, abort, request

LOOPBACK = "127.0.0.1"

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


def guard(app: Flask, port: int) -> str:
    """Returns the token that the page must send with each call to /api/."""
    token = secrets.token_urlsafe()
    hosts = [name if port == 80 else f"{name}:{port}" for name in (LOOPBACK, "localhost")]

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


def framed(page: str) -> Response:
    """A map, which only the review page may frame. Its own scripts may run, and it may fetch only tiles."""
    digests = (
        hashlib.sha256(code.encode()).digest() for code in re.findall(r"(?s)<script\b[^>]*>(.*?)</script>", page)
    )
    scripts = " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
    policy = f"{_CLOSED}; script-src {scripts}; style-src 'unsafe-inline'; img-src data: https:; frame-ancestors 'self'"
    return Response(page, headers={"Content-Security-Policy": policy, "X-Frame-Options": "SAMEORIGIN"})
