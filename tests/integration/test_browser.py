"""The console and the reports, in headless Chromium."""

from contextlib import contextmanager
from urllib.parse import quote, urlencode

import pytest
from axe_playwright_python.sync_playwright import Axe
from needs import on_embedded_servers, program, slow
from playwright.sync_api import expect, sync_playwright
from streams import MARKUP, aftershock, alarming_city, event, steady, write_events

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=45_000)


@pytest.fixture
def visit():
    """Opens a page, and fails on a script error, a broken policy, a dialog, or a request to anywhere else."""

    @contextmanager
    def visit(address, width=1400):
        page, problems = browser.new_page(viewport={"width": width, "height": 900}), []
        page.on("pageerror", problems.append)
        page.on("dialog", lambda dialog: (problems.append(dialog), dialog.dismiss()))
        page.on(
            "console",
            lambda note: (
                ("Content Security" in note.text or "TypeError: Cannot" in note.text) and problems.append(note.text)
            ),
        )
        page.on(
            "request",
            lambda request: (
                request.url.startswith((address.partition("#")[0], "data:")) or problems.append(request.url)
            ),
        )
        page.goto(address)
        yield page
        assert page.locator("img[src=x]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert problems == []

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)
        yield visit


def assert_accessible(page):
    found = Axe().run(page).response["violations"]
    assert [(one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")] == []


@on_embedded_servers
@slow
def test_the_city_a_region_and_the_briefing_are_live_and_outlive_a_restart(deploy, visit):
    deployment = deploy(partitions=1, hotspots_every_days=30, territories={"City": {"regions": ["*"]}})
    worker, events = deployment.start().wait_ready(), alarming_city()
    with visit(f"{worker.url}/") as page:
        expect(page.locator("#nothing")).to_have_text("No incident has arrived yet.")
        page.evaluate("window.neverReloaded = true")
        deployment.produce(*events)
        deployment.wait_for(len(events))
        expect(page.locator("#freshness")).to_contain_text("28 Oct 2015")
        for part in ("look", "watch", "city-areas", "alerts", "regions", "city-map"):
            expect(page.locator(f"#{part}")).to_contain_text(MARKUP)
        assert_accessible(page)
        with page.expect_response(lambda answer: "overview" in answer.url and answer.status == 304):
            pass

        listed = next(one for one in worker.api("alerts")["items"] if one["rule"] == "rivalry_heating")
        alert = page.locator(f"#alerts [data-alert='{listed['alert_id']}']")
        expect(alert).to_contain_text(listed["now"]["sentence"])
        alert.get_by_role("button").press("Enter")
        expect(alert).to_contain_text("Acknowledged by local")

        page.get_by_role("link", name="Briefing").press("Enter")
        expect(page.locator("#briefing h2")).to_be_focused()
        expect(page.locator("#briefing")).to_contain_text(f"Look first at {MARKUP}")
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV of periods").click()
        assert MARKUP in download.value.path().read_text()
        assert_accessible(page)
        page.go_back()
        expect(page.locator("#city-name")).to_be_focused()

        page.locator("#watch a", has_text=MARKUP).press("Enter")
        total = sum(one.region == MARKUP for one in events)
        expect(page.locator("#figures")).to_contain_text(f"On record{total}")
        for part in ("name", "own-alerts", "rivalries", "cases"):
            expect(page.locator(f"#{part}")).to_contain_text(MARKUP)
        heats = worker.api(f"regions/{quote(MARKUP, safe='')}/rivalries")["items"]
        assert listed["now"]["evidence"]["p"] in [one["p_7_days"] for one in heats]
        page.locator("#map path").last.hover(force=True)
        page.locator("#history").hover()
        assert_accessible(page)

        worker.kill()
        expect(page.locator("#connection")).to_contain_text("Disconnected")
        deployment.produce(event("meanwhile", 300.5, MARKUP), event("1", 300.5, "New"))
        deployment.start(port=worker.port)
        expect(page.locator("#figures")).to_contain_text(f"On record{total + 1}")
        expect(page.locator("#connection")).to_contain_text("Live")
        page.get_by_role("link", name="City").first.click()
        expect(alert).to_contain_text("Acknowledged by local")
        page.locator("#regions a", has_text="New").click()
        expect(page.locator("#caution")).to_contain_text("Warming up")
        expect(page.locator("#network")).to_be_hidden()
        assert page.evaluate("window.neverReloaded")
    for view, part in (({}, "watch"), ({"region": MARKUP}, "cases"), ({"view": "briefing"}, "briefing")):
        with visit(f"{worker.url}/#{urlencode(view)}", width=375) as page:
            expect(page.locator(f"#{part}")).to_contain_text(MARKUP)
    with visit(f"{worker.url}/api/v1/territories/City/briefing.html") as page:
        assert page.evaluate("getComputedStyle(document.querySelector('.first')).display") == "flex"
        assert_accessible(page)


@on_embedded_servers
@slow
def test_the_console_shows_what_is_not_known(deploy, visit, tmp_path):
    deployment = deploy(partitions=1)
    worker = deployment.start().wait_ready()
    events = [event("typo", "1995-01-01"), *steady(150, 0.9), event("1", 100, "Old")]
    deployment.run(
        "send", write_events(tmp_path / "a", events), "--delay", "tue:fri", "--gap", "2015-04-01..2015-04-10"
    )
    deployment.wait_for()
    worker.api("controls", {"control": "retire", "region": "Old"})
    with visit(f"{worker.url}/#region=A") as page:
        expect(page.locator("#incomplete")).to_contain_text("Reports are still coming in")
        expect(page.locator("#caution")).to_contain_text("1 incident dated long before the others is not counted")
        page.locator("#history").hover()
        page.get_by_role("link", name="All regions").click()
        page.get_by_role("link", name="Old retired").click()
        expect(page.locator("#caution")).to_contain_text("This region is retired")


@on_embedded_servers
@slow
def test_the_console_asks_for_a_token(deploy, visit):
    worker = deploy(read_tokens=["a-token-for-reading"]).start().wait_ready()
    with visit(f"{worker.url}/") as page:
        for token, part, text in (
            ("wrong", "#sign-in-error", "not accepted"),
            ("a-token-for-reading", "#connection", "Live"),
        ):
            page.get_by_label("token").fill(token)
            page.get_by_role("button", name="Open").click()
            expect(page.locator(part)).to_contain_text(text)


@pytest.mark.parametrize(
    "command",
    [
        ["backtest", "--test-from", "2015-05-01", "--region", MARKUP],
        ["backtest", "--test-from", "2015-09-01", "--model", "hotspots"],
        ["tail", "--size", 20, "--by", "region", "--bootstraps", 200],
    ],
    ids=["days", "places", "tail"],
)
@slow
def test_a_report_draws_its_charts_and_shows_names_as_text(command, visit, tmp_path):
    aftershock(
        command[0], write_events(tmp_path / MARKUP, alarming_city()), *command[1:], "--report", tmp_path / "report.html"
    )
    with visit((tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("h1")).to_contain_text(MARKUP)
        assert page.locator(".chart:has(canvas)").count() == page.locator(".chart").count() >= 2
