import http.client
import json
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import urlencode

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect
from stories import ATS_HEADER, REACHES, ats_row, released, rows_of, telemetry, when, write, write_study

from telemetry import Study
from telemetry.api.session import ReviewSession
from telemetry.errors import UsageError
from telemetry.fates import engine
from telemetry.fates.season import Season
from telemetry.meeting.deciding import entry
from telemetry.meeting.queue import Agenda, review_queue
from telemetry.outputs.files import csv_text
from telemetry.review.server import fish_view, review_server
from telemetry.simulate import simulate, togiak
from telemetry.store.database import open_database
from telemetry.store.meetings import add_decisions, read_decision_log

FIVE = ["fates.csv", "history.csv", "fixes.csv", "passages.csv", "problems.csv"]
expect.set_options(timeout=30_000)


def spawner(stream="Bear Creek", **tag):
    """Its reach rests on one brief fix, observation 3, so it is queued."""
    return released(**tag).passes("Sonar", day=2).found(stream, day=20, decodes=4)


def three_spawners():
    return write_study(spawner(), spawner(), spawner("Russian River"))


def hear(folder, station, day):
    write(folder / f"stations/{station}/day-{day}.csv", f"{ATS_HEADER}\n{ats_row(when(day), 1)}\n")


def written(folder, fish, *columns):
    [row] = [row for row in rows_of(folder / "out/fates.csv") if row["fish"] == fish]
    return [row[column] for column in columns]


def logged(folder, *columns):
    return Study(folder).decisions()[list(columns)].to_numpy().tolist()


class Client:
    """Asks the server as the page would."""

    def __init__(self, port):
        self.port, self.address, self.token = port, f"http://127.0.0.1:{port}/", ""
        self.token = re.search(r'data-token="(.+?)"', self.ask("/").text)[1]

    def ask(self, path, body=None, headers=None):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            headers = {"X-Review-Token": self.token} | (headers or {})
            connection.request("GET" if body is None else "POST", path, body and json.dumps(body), headers)
            response = connection.getresponse()
            response.text = response.read().decode()
        return response

    def get(self, what, **query):
        return json.loads(self.ask(f"/api/{what}?{urlencode(query)}").text)

    def decide(self, fish, headers=None, **decision):
        body = {"fish": fish, "why": "Seen", "by": "Lead", "seen": self.get("fish", name=fish)["mark"]}
        return self.ask("/api/decisions", body | decision, headers)


@pytest.fixture
def review():
    started = []

    def start(folder, by=""):
        session = ReviewSession(Study(folder))
        server = review_server(session, 0, by)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        started.append((server, session))
        return Client(server.port)

    yield start
    for server, session in started:
        server.shutdown()
        session.close()


def looking_at(page, fish):
    expect(page.locator("#name")).to_have_text(f"Fish {fish}")
    expect(page.locator("#confirm")).to_be_enabled()


def give_reason(page, why, decision):
    page.fill("#why", why)
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_contain_text(f"Decision {decision},")


def listed(page):
    return page.locator("#queue b")


# In the browser


def test_each_kind_of_decision_is_shown_at_once_and_is_in_fates_csv(review, page):
    folder, complaints = three_spawners(), []
    page.on("console", lambda message: "script-src" in message.text and complaints.append(message.text))
    page.goto(review(folder, by="Lead").address)
    looking_at(page, "F1")
    expect(page.locator("#reasons")).to_contain_text("(4 decodes) is noise, it would be lost")
    expect(page.locator("#rules .fired")).to_contain_text("→ spawner")
    expect(page.locator("#facts div", has_text="destination reach")).to_contain_text("Bear Creek")
    assert page.evaluate("plot.naturalWidth") > 0
    expect(page.frame_locator("#map").get_by_text("Last 21 Jul 2020")).to_be_visible()

    page.keyboard.press("c")
    looking_at(page, "F2")
    assert written(folder, "F1", "fate", "decided_by", "reviewer") == ["spawner", "reviewer", "Lead"]
    expect(page.locator("#lists b")).to_have_text(["2", "1", "3"])

    page.get_by_label("Reject observation 3").click()
    give_reason(page, "Another project's tag", 2)
    expect(page.locator("#history")).to_contain_text("4 decodes")
    expect(page.locator("#history .rejected")).to_contain_text("rejected by Lead: Another project's tag")
    assert written(folder, "F2", "reach", "decided_by") == ["Lower River", "rule"]

    page.get_by_label("Restore observation 3").click()
    give_reason(page, "Ours after all", 3)
    expect(page.locator("#fate")).to_have_text("spawner, Bear Creek")
    assert written(folder, "F2", "fate", "reach") == ["spawner", "Bear Creek"]

    expect(page.locator("#overrule")).to_be_enabled()
    page.keyboard.press("o")
    page.select_option("#new-reach", "Upper River")
    give_reason(page, "Seen on a redd", 4)
    expect(page.locator("#fate")).to_have_text("spawner, Upper River")
    expect(page.locator("#confirm")).to_be_disabled()
    assert written(folder, "F2", "reach", "rule_reach", "reason") == ["Upper River", "Bear Creek", "Seen on a redd"]

    page.get_by_label("Undo decision 4").click()
    give_reason(page, "That was another fish", 5)
    expect(page.locator("#decisions .undone")).to_contain_text("Set to spawner, Upper River")
    assert written(folder, "F2", "reach", "decided_by") == ["Bear Creek", "rule"]
    assert logged(folder, "action") == [["confirm"], ["reject"], ["restore"], ["set"], ["undo"]]
    assert complaints == []


def test_a_held_key_or_a_double_click_confirms_one_fish_and_a_slip_can_be_undone(review, page):
    folder = three_spawners()
    page.goto(review(folder).address)
    looking_at(page, "F1")
    page.keyboard.down("c")
    looking_at(page, "F2")
    page.keyboard.down("c")
    page.keyboard.up("c")
    page.evaluate(
        "for (const key of 'nc') document.body.dispatchEvent(new KeyboardEvent('keydown', {key, bubbles: true}))"
    )
    looking_at(page, "F3")
    page.keyboard.press("p")
    looking_at(page, "F2")
    page.dblclick("#confirm")
    looking_at(page, "F3")
    assert logged(folder, "fish") == [["F1"], ["F2"]]

    page.locator("#notice button").click()
    expect(page.locator("#notice")).to_contain_text("Decision 3,")
    looking_at(page, "F2")
    assert written(folder, "F2", "decided_by") == ["rule"]


def test_the_list_is_searched_and_filtered_and_typing_decides_nothing(review, page):
    never_left = released(rkm=140).found(rkm=110, day=10).found(rkm=110, day=20)
    folder = write_study(spawner(), spawner(), spawner("Russian River"), released().returned("sport", 3), never_left)
    Study(folder).decide("F2", "Sure", confirm=True)
    page.goto(review(folder, by="Lead").address + "#fish=F1")
    looking_at(page, "F1")
    expect(listed(page)).to_have_text(Study(folder).queue()["fish"].tolist())
    page.locator("#reviewer").fill("")
    page.locator("#reviewer").press_sequentially("cnpo")
    page.reload()
    looking_at(page, "F1")
    expect(page.locator("#reviewer")).to_have_value("cnpo")

    page.get_by_role("button", name=re.compile("^Decided")).click()
    expect(listed(page)).to_have_text(["F2"])
    page.get_by_role("button", name=re.compile("^All")).click()
    for box, choice, fish in [
        ("#by-fate", Study(folder).fates()["fate"][3], ["F4"]),
        ("#by-reach", "Bear Creek", ["F1", "F2"]),
        ("#by-flag", "below_release", ["F5"]),
    ]:
        page.select_option(box, choice)
        expect(listed(page)).to_have_text(fish)
        page.select_option(box, "")
    page.keyboard.press("/")
    page.keyboard.type("russian spawner")
    expect(listed(page)).to_have_text(["F3"])
    page.fill("#search", "no such fish")
    expect(page.locator("#nothing")).to_be_visible()
    assert logged(folder, "fish") == [["F2"]]


def test_the_page_follows_downloads_sheets_and_commands_and_can_keep_a_contradicted_decision(review, page):
    folder = three_spawners()
    page.goto(review(folder).address)
    looking_at(page, "F1")
    assert telemetry("decide", folder, "F1", "--reach", "Upper River", "--why", "Seen there").status == 0
    expect(page.locator("#fate")).to_have_text("spawner, Upper River")

    hear(folder, "Weir", 40)
    expect(page.locator("#confirm")).to_contain_text("Keep")
    page.click("#confirm")
    expect(page.locator("#notice")).to_contain_text("Decision 2,")
    assert written(folder, "F1", "reach", "rule_reach", "flags") == ["Upper River", "Russian River", ""]

    (folder / "tags.csv").rename(folder / "tags.old")
    expect(page.locator("#trouble")).to_contain_text("has no tags.csv")
    (folder / "tags.old").rename(folder / "tags.csv")
    expect(page.locator("#trouble")).to_be_hidden()


def test_a_decision_is_kept_while_fates_csv_is_open_in_excel(review, page, monkeypatch):
    folder, replace = three_spawners(), Path.replace

    def as_windows_does(scratch, path):
        if path.name == "fates.csv":
            raise PermissionError
        return replace(scratch, path)

    page.goto(review(folder).address)
    looking_at(page, "F1")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", as_windows_does)
        page.click("#confirm")
        expect(page.locator("#trouble")).to_contain_text(re.compile(r"decision is kept.*fates\.csv.*open in Excel"))
        assert logged(folder, "fish") == [["F1"]]
    expect(page.locator("#trouble")).to_be_hidden()
    assert written(folder, "F1", "decided_by") == ["reviewer"]


def test_hostile_names_stay_text(review, page):
    names = ["</script><script>alert(1)</script>", "{{7*7}}", r"$\frac$", "a/b:c?#&%", "__proto__", "Нерка"]
    markup, alerts = "'><img src=x onerror=alert(1)>", []
    folder = write_study(
        *(spawner(fish=name) for name in names), reaches=REACHES.replace("\nBear Creek", f"\n{markup}")
    )
    write(folder / "study.toml", f'name = "{markup}"\n' + (folder / "study.toml").read_text(encoding="utf-8"))
    page.on("dialog", lambda dialog: (alerts.append(dialog.message), dialog.dismiss()))
    page.goto(review(folder, by=f'"{markup}').address)
    expect(listed(page)).to_have_text(names)
    expect(page.locator("h1")).to_have_text(markup)
    for name in names:
        looking_at(page, name)
        expect(page.locator("#fate")).to_have_text(f"spawner, {markup}")
        page.keyboard.press("n")
    looking_at(page, names[-1])
    page.fill("#note", markup)
    page.keyboard.press("Enter")
    expect(page.locator("#reasons")).to_contain_text(f'{markup} ("{markup})')
    assert written(folder, names[-1], "reason") == [markup]
    assert (alerts, [frame.locator("img[src=x]").count() for frame in page.frames]) == ([], [0, 0])


@pytest.mark.parametrize("tags", ["", "F1,unkn,1,2020-07-01,,\n"], ids=["no fish", "a fish that cannot be tracked"])
def test_a_study_with_next_to_nothing_opens(review, page, tags):
    page.goto(review(write_study(tags=f"fish,frequency,code,released,stream,rkm\n{tags}", stations=None)).address)
    if tags:
        looking_at(page, "F1")
        expect(page.locator("#reasons")).to_contain_text("Cannot be tracked")
    else:
        expect(page.locator("#nothing")).to_have_text("No fish is in this list.")


# The server


def test_nothing_is_recorded_against_a_stale_view(review):
    client = review(folder := three_spawners())
    seen = {fish: client.get("fish", name=fish)["mark"] for fish in ("F1", "F2")}
    hear(folder, "Bridge", 10)
    assert client.decide("F1", reject=3, seen=seen["F1"]).status == 409
    assert [client.decide("F2", confirm=True, seen=seen["F2"]).status for _ in range(2)] == [200, 409]
    assert client.decide("F1", reject=4).status == 200
    assert logged(folder, "fish", "action") == [["F2", "confirm"], ["F1", "reject"]]
    assert written(folder, "F1", "reach") == ["Lower River"]


def test_a_decision_that_cannot_be_made_is_explained(review):
    client = review(folder := three_spawners())
    for decision, says in [
        ({"confirm": True, "why": " "}, "needs a reason"),
        ({"fate": "spawnr"}, 'Did you mean "spawner"?'),
        ({"reject": 1}, "follows from the sheets"),
        ({"reject": "3"}, "not a decision"),
        ({"undo": 7}, "not in force"),
    ]:
        response = client.decide("F1", **decision)
        assert response.status == 400
        assert says in json.loads(response.text)["error"]
    assert "no fish" in client.get("fish", name="F9")["error"]
    assert logged(folder, "fish") == []


def test_only_the_page_itself_may_read_or_decide(review):
    client = review(folder := three_spawners())
    for headers in [
        {"Host": f"other.example:{client.port}"},
        {"Host": f"127.0.0.1.other.example:{client.port}"},
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"X-Review-Token": ""},
        {"X-Review-Token": "é"},
    ]:
        assert client.decide("F1", headers, confirm=True).status == 403
        assert client.ask("/api/season", headers=headers).status == 403
    assert client.token not in client.ask("/", headers={"Host": "other.example"}).text
    assert client.ask("/server.py").status == 404
    assert logged(folder, "fish") == []
    assert client.ask("/", headers={"Host": f"localhost:{client.port}"}).status == 200
    for path, framers in [("/", "'none'"), ("/river", "'self'")]:
        policy = dict(rule.split(" ", 1) for rule in client.ask(path).getheader("Content-Security-Policy").split("; "))
        assert (policy["default-src"], policy["frame-ancestors"]) == ("'none'", framers)
        assert "unsafe" not in policy["script-src"]


def test_during_a_run_the_page_still_answers_and_a_decision_waits(review):
    client = review(folder := three_spawners())
    deciding = threading.Thread(target=client.decide, args=["F1"], kwargs={"confirm": True})
    with open_database(folder / "study.sqlite"):
        deciding.start()
        assert (client.get("status")["logged"], client.get("fish", name="F2")["verdict"]["fate"]) == (0, "spawner")
    deciding.join()
    assert written(folder, "F1", "decided_by") == ["reviewer"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_the_command_avoids_a_busy_port_and_leaves_the_files_as_a_run_would():
    folder = three_spawners()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        command = [sys.executable, "-m", "telemetry", "review", folder, "--no-browser", "--port", str(port)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                client = Client(int(re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())[1]))
                assert client.decide("F1", reject=3).status == 200
            finally:
                process.send_signal(signal.SIGINT)
            complaints = process.communicate()[1]
    assert (process.returncode, "Traceback" in complaints) == (0, False)
    assert f"Port {port} is not free" in complaints
    with closing(sqlite3.connect(folder / "study.sqlite")) as database:
        assert database.execute("SELECT reach FROM fates WHERE fish = 'F1'").fetchall() == [("Lower River",)]
    left = {name: (folder / "out" / name).read_bytes() for name in FIVE}
    assert telemetry("fates", folder).status == 0
    assert left == {name: (folder / "out" / name).read_bytes() for name in FIVE}


# One fish, not the season


def test_a_decision_screens_only_its_own_fish(monkeypatch):
    study, screen, screened = Study(three_spawners()), engine.screen, set()
    agenda = Agenda.of(study._season(None))
    assert len(agenda.queue) == 3
    study.decide("F3", "Noise", reject=3)
    decision_log = study._season(None).decision_log
    monkeypatch.setattr(engine, "screen", lambda rows, *rest: screened.update(rows["reach"]) or screen(rows, *rest))
    agenda = agenda.after(decision_log)
    assert (agenda.fates["reach"][2], agenda.queue.loc[0, "doubt"] > 0) == ("Lower River", True)
    assert screened == {"Lower River", "Russian River"}


@pytest.fixture(scope="module")
def signed_off(tmp_path_factory):
    """A simulated season, its agenda, and its database before any decision."""
    folder = tmp_path_factory.mktemp("agenda") / "study"
    simulate(folder, togiak(), fish=12)
    Study(folder).snapshot("final", final=True, by="Lead")
    return Agenda.of(Study(folder)._season(None)), folder / "study.sqlite"


KINDS = st.sampled_from(["reject", "restore", "confirm", "fate", "reach", "undo"])


@settings(max_examples=5)
@given(st.integers(0, 9), st.lists(st.tuples(st.integers(0, 2), KINDS, st.integers(0, 50)), min_size=4, max_size=10))
def test_deciding_fish_by_fish_gives_what_a_full_run_does(signed_off, first, steps):
    agenda, blank = signed_off
    opening = agenda.opening
    with open_database(shutil.copy(blank, blank.with_name("copy.sqlite"))) as connection:
        for offset, kind, pick in steps:
            season, fish_row = agenda.find(name := opening.fish["fish"][first + offset])
            numbers = season.history["observation"][season.history["fish"] == name].tolist()
            options = {
                "confirm": [True],
                "fate": list(season.rulebook.fates),
                "reach": season.reaches.table.index.tolist(),
                "undo": season.decisions["id"][season.decisions["fish_row"] == fish_row].tolist() or [0],
            }.get(kind, numbers[::-1])
            with suppress(UsageError):
                add_decisions(connection, [entry(season, name, "Why", "Lead", **{kind: options[pick % len(options)]})])
            agenda = agenda.after(read_decision_log(connection))
    full = Season(opening.loaded, opening.rulebook.text, opening.as_of.day, agenda.decision_log)
    assert csv_text(agenda.fates) == csv_text(full.fates)
    queue = agenda.queue.join(agenda.fates["fish"])[["fish", "doubt", "why_review"]]
    assert csv_text(queue) == csv_text(review_queue(full)[queue.columns])
    for name in opening.fish["fish"][first : first + 3]:
        assert fish_view(agenda, name) == fish_view(Agenda.of(full), name)
