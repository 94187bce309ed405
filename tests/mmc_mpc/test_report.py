import base64
from html.parser import HTMLParser

from mmc_mpc.report import Code, Headline, Notice, Plot, Section, Table, new_figure, write_report

MARKUP = '"><script>alert(1)</script>{{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_every_text_stays_text_and_the_page_needs_no_other_file(tmp_path):
    figure, axes = new_figure(height=1)
    axes.plot([0, 1])
    blocks = [
        MARKUP,
        Table(MARKUP, [MARKUP], [[MARKUP]], MARKUP),
        Plot(MARKUP, figure, MARKUP),
        Headline({MARKUP: MARKUP}),
        Notice(MARKUP),
        Code(MARKUP),
    ]
    page = Page(write_report(tmp_path / "report.html", MARKUP, MARKUP, [Section(MARKUP, blocks)]))
    assert "script" not in page.tags
    assert page.texts.count(MARKUP) == 16
    anchor, image = page.links
    assert anchor.startswith("#")
    assert base64.b64decode(image.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
