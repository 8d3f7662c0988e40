import pytest


@pytest.fixture
def open_page(browser, tmp_path):
    """Open HTML with the network off, and check that it draws every chart without complaint."""
    context, complaints = browser.new_context(offline=True), []

    def show(html, width=1100):
        assert len(html.encode()) < 8e6
        (tmp_path / "page.html").write_text(html, encoding="utf-8")
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda m: complaints.append(m.text) if m.type == "error" else None)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("dialog", lambda dialog: (complaints.append("a dialog"), dialog.dismiss()))
        page.on("request", lambda r: complaints.append(r.url) if r.url[:4] == "http" else None)
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_function(
            """() => [...document.querySelectorAll(".chart")].every(
                (chart) => chart.querySelector("svg .role-mark > *"))""",
            timeout=90_000,
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield show
    context.close()
    assert not complaints
