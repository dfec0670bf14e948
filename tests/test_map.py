import shutil

import pytest
from playwright.sync_api import sync_playwright
from stories import released, study_of


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_map_works_offline_and_keeps_names_as_text():
    name = "</script><b>{{7*7}}"
    study = study_of(released(fish=name).found("Bear Creek", day=9), released())
    study.run()
    errors, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((study.path / "out/maps/fates.html").as_uri())
        layers = page.locator(".leaflet-control-layers-overlays label").all_inner_texts()
        page.evaluate(
            """Object.values(window).find((value) => value instanceof L.Map).eachLayer((layer) => {
                if (layer.getPopup()?.getContent().textContent.includes("spawner")) layer.openPopup();
            })"""
        )
        popup = page.locator(".leaflet-popup-content").inner_text()
    assert [layer.strip() for layer in layers] == ["spawner (1)", "never_detected (1)"]
    assert popup.startswith(f"{name}: spawner.")
    assert (errors, [url for url in requests if url.startswith("http")]) == ([], [])
