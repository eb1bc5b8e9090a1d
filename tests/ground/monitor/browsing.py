"""What an operator does with the page."""

import contextlib

from playwright.sync_api import TimeoutError as PlaywrightTimeout
from playwright.sync_api import expect

MARKUP = "<img src id=evil>{{7*7}}"
PRESSES, PRESS_MS = 10, 15_000
SIZES = {"phone": (390, 664), "tablet": (810, 1010), "laptop": (1366, 700)}
MAP = "getElement(document.querySelector('.nicegui-leaflet')).map"
OVERLAPPING_LABELS = """() => {
  const tags = [...document.querySelectorAll('.tag')].filter((each) => each.style.visibility === 'visible');
  const boxes = tags.map((each) => each.getBoundingClientRect());
  const depth = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
  const meet = (a, b) => a !== b && depth(a, b, 'left', 'right') > 1 && depth(a, b, 'top', 'bottom') > 1;
  return tags.filter((_, i) => boxes.some((other) => meet(boxes[i], other))).map((tag) => tag.textContent);
}"""


def watch(page):
    """Lists that fill with the addresses that the page asks for, and with its errors."""
    requested, complaints = [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("websocket", lambda opened: requested.append(opened.url.replace("ws:", "http:", 1)))
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    return requested, complaints


def named(within, name):
    return within.get_by_role("button", name=name, exact=True)


def press(within, name):
    named(within, name).click()


def resize(page, size):
    page.set_viewport_size(dict(zip(("width", "height"), SIZES[size], strict=True)))


@contextlib.contextmanager
def on_a_phone(page):
    resize(page, "phone")
    yield
    resize(page, "laptop")


def look(page, folder, name, sizes=tuple(SIZES)):
    """Abort can be pressed, and nothing overlaps or scrolls sideways. The pictures are for people."""
    for size in sizes:
        resize(page, size)
        expect(named(page, "ABORT")).to_be_in_viewport(ratio=1)
        named(page, "ABORT").click(trial=True)
        assert page.locator(".monitor").evaluate("each => each.scrollWidth <= each.clientWidth")
        assert page.evaluate(OVERLAPPING_LABELS) == []
        page.screenshot(path=folder / f"{name}-{size}.png")


def zoom_to(page, corners_deg):
    page.evaluate(
        f"(box) => {{ monitor.setView('free'); {MAP}.fitBounds(box, {{animate: false}}); }}", corners_deg
    )


def pixel_of(page, position_deg):
    at = page.evaluate(f"(point) => {MAP}.latLngToContainerPoint(point)", position_deg)
    frame = page.locator(".nicegui-leaflet").bounding_box()
    return frame["x"] + at["x"], frame["y"] + at["y"]


def draw(page, tool, *positions_deg):
    press_until(page, tool, page.locator(".is-drawing .hint", has_text=tool), "visible")
    page.wait_for_function(f"() => !{MAP}.doubleClickZoom.enabled()")
    for position_deg in positions_deg:
        page.mouse.click(*pixel_of(page, position_deg))
    if len(positions_deg) > 1:
        expect(page.locator(".hint")).to_contain_text(f"({len(positions_deg)})")
        press_until(page, "Finish", page.locator(".drawing"), "hidden")
    expect(page.locator(".is-drawing")).to_have_count(0)


def confirm(page, button, *expected_words):
    question = page.locator(".question")
    press_until(page, button, question, "visible")
    for words in expected_words:
        expect(question).to_contain_text(words)
    press_until(page, "Yes, send it", question, "hidden")


def press_until(page, name, element, state):
    """A tap does nothing if its order is withheld, or the page is frozen, just as it lands."""
    for _ in range(PRESSES):
        with contextlib.suppress(PlaywrightTimeout):
            named(page, name).click(timeout=PRESS_MS)
        with contextlib.suppress(PlaywrightTimeout):
            return element.wait_for(state=state, timeout=PRESS_MS)
    raise AssertionError(f"{name} did nothing: {page.locator('.side').inner_text()}")


def send_task(page, *expected_words):
    confirm(page, "Send task", *expected_words)
    expect(page.locator(".estimate")).to_contain_text("This is the task that the aircraft has")
    expect(page.locator(".answer.order")).to_contain_text("Task applied and read back")


def download(page, kind):
    """The text of the file. The list of downloads must be open."""
    with page.expect_download() as started:
        page.locator(".downloads a", has_text=kind).click()
    assert started.value.suggested_filename.endswith(kind.lower())
    return started.value.path().read_text(encoding="utf-8")
