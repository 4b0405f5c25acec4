import pytest
from playwright.sync_api import sync_playwright

import calib
from tests.benches import HOSTILE
from tests.helpers import tool

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]
# The share of a picture's pixels that are not white.
INK = """images => images.map(image => {
    const canvas = new OffscreenCanvas(200, 200).getContext("2d");
    canvas.drawImage(image, 0, 0, 200, 200);
    const pixels = canvas.getImageData(0, 0, 200, 200).data;
    return pixels.filter((value, k) => k % 4 == 0 && value < 240 && pixels[k + 3]).length / 40000;
})"""


@pytest.fixture(scope="module")
def browser():
    chromium = tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


def opened(browser, folder):
    """The text of a report that loads with no error, no request and every figure drawn."""
    page, complaints, requests = browser.new_page(), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (folder / "report.html").as_uri())
    ink = page.eval_on_selector_all("img", INK)
    assert (complaints, [url for url in requests if not url.startswith("data:")]) == ([], [address])
    assert len(ink) == len([*folder.glob("figures/*.svg")]) + 1  # one is on the first page too
    assert min(ink) > 0.01
    return page


@pytest.mark.parametrize(
    ("name", "pictures"),
    [
        ("regulator", ["Characteristic", "Where the head is lost", "Draws"]),
        (
            "injector",
            ["Suction at each inlet pressure: 1in", "Ratios at the median inlet pressure: 1in"],
        ),
        ("feed-system", ["Around pulse1", "The recovered pulse1", "Spectrum", "Phase portrait"]),
    ],
)
def test_a_report_in_the_browser(browser, saved, name, pictures):
    page = opened(browser, saved(name))
    assert set(pictures) <= set(
        page.eval_on_selector_all("img", "images => images.map(i => i.alt)")
    )
    assert page.locator("h2").all_inner_texts() == [
        "The equations, and what they assume", "The fit", "Held-out check",
        "Residuals", "Posterior", "Provenance",
    ]  # fmt: skip
    assert page.locator(".verdict").first.inner_text().startswith("Verdict: VALIDATED")
    assert ("SYNTHETIC DATA" in page.inner_text("body")) == (name != "injector")
    for outlier in calib.load(saved(name)).validation.outliers:
        assert f"{outlier.row}\t{outlier.output}\t{outlier.sds:+.1f}" in page.inner_text("body")


def test_labels_stay_text(browser, hostile):
    page = opened(browser, hostile)
    assert page.locator("script").count() == 0
    assert all(f"zeta[{label}]" in page.inner_text("body") for label in HOSTILE)
    assert "<script>" not in calib.load(hostile)._repr_html_()
    # Matplotlib writes each text into the SVG as a comment, if it draws it as plain text.
    legend = next(hostile.glob("figures/*residuals*")).read_text(encoding="utf-8")
    assert "<!-- _50 a -->" in legend
    assert "<!-- $x^$ \\ -->" in legend
