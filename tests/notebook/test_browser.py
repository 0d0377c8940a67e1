"""The sliders in a real browser. Set ROBUSTLAB_SCREENSHOTS to a folder to keep a picture of every cell."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from robustlab.notebook._catalog import find_notebooks

PIXELS = """image => {
    const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    canvas.drawImage(image, 0, 0);
    return new Uint32Array(canvas.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data.buffer)
        .reduce((hash, pixel) => Math.imul(hash ^ pixel, 16777619) ^ (hash >>> 15), 0);
}"""
CUT_OFF = "labels => labels.filter(label => label.scrollWidth > label.clientWidth).map(label => label.textContent)"
KERNEL_IS_IDLE = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
ERRORS = (
    ".robustlab-error, [data-mime-type='application/vnd.jupyter.stderr'], .jupyter-widgets-error-widget, mjx-merror"
)


@pytest.fixture(scope="module")
def chromium():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if found is None:
        missing = pytest.fail if os.environ.get("ROBUSTLAB_REQUIRE_BROWSER") else pytest.skip
        missing("no Chromium on PATH: install chromium or google-chrome to test the sliders in a browser")
    return found


@pytest.fixture
def page(chromium):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def click_at(track, share):
    expect(track).not_to_contain_class("noUi-state-tap")  # a slider ignores clicks for 300 ms after the last
    box = track.bounding_box()
    track.click(position={"x": share * box["width"], "y": box["height"] / 2}, force=True)


def changes_the_picture(panel, action):
    picture = panel.locator("img")
    before = picture.evaluate(PIXELS)
    action()
    changed = f"([image, before]) => image.complete && image.naturalWidth && ({PIXELS})(image) != before"
    panel.page.wait_for_function(changed, arg=[picture.element_handle(), before], polling=100)
    expect(picture).to_have_count(1)
    expect(panel.locator(ERRORS)).to_have_count(0)


@pytest.mark.parametrize("path", find_notebooks(), ids=lambda path: path.stem)
def test_every_panel_redraws_in_place(path, page, jupyter_lab, tmp_path):
    with jupyter_lab([sys.executable, "-m", "robustlab", "lab", str(tmp_path)]) as url:
        page.goto(url(f"lab/tree/{path.name}"))
        page.wait_for_function(KERNEL_IS_IDLE)
        page.evaluate("jupyterapp.commands.execute('application:toggle-left-area').then(() => null)")
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells').finally(() => window.ran = true)")
        page.wait_for_function("window.ran", timeout=900_000, polling=500)
        assert page.locator(ERRORS).all_inner_texts() == []
        assert (tmp_path / "results" / path.stem / "claims.json").is_file()
        assert page.locator("mjx-container").count() > 0

        panels = page.locator(".robustlab-panel")
        expect(panels).to_have_count(path.read_text(encoding="utf-8").count("report.explore("), timeout=60_000)
        for panel in panels.all():
            panel.scroll_into_view_if_needed()
            track, button = panel.locator(".noUi-target").first, panel.locator("button.mod-primary")
            if button.count():
                click_at(track, 0.3)
                changes_the_picture(panel, button.click)
                continue
            ahead = track.locator(".noUi-handle").bounding_box()["x"] - track.bounding_box()["x"]
            far, near = (0.95, 0.05) if ahead < track.bounding_box()["width"] / 2 else (0.05, 0.95)
            for share in (far, near, 0.5):
                changes_the_picture(panel, lambda: click_at(track, share))  # noqa: B023 (called at once)
            if (play := panel.locator(".widget-play button").first).count():
                click_at(panel.locator(".widget-play + * .noUi-target"), 0.05)
                changes_the_picture(panel, play.click)
                play.click()
        assert page.locator(ERRORS).all_inner_texts() == []
        assert page.locator(".widget-label").evaluate_all(CUT_OFF) == []
        expect(page.locator(".widget-hprogress:visible")).to_have_count(0)

        if folder := os.environ.get("ROBUSTLAB_SCREENSHOTS"):
            for k, cell in enumerate(page.locator(".jp-MarkdownCell, .jp-Cell-outputArea:visible").all()):
                cell.screenshot(path=Path(folder, f"{path.stem[:2]}_{k:02}.png"))
