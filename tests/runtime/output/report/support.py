import csv
import io
from html.parser import HTMLParser

from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.spec import load_scenario
from tests.support.examples import copy_small

HOSTILE_NAMES = (
    "<script>window.ran=1</script></title></svg><img src=x onerror='window.ran=1'>",
    '=1+1 "quoted" [a] {{ 7*7 }} Café\u202e',
    "first\nNew Load.smuggled bus1=main kW=999\r\nClear /* !",
)


def result_of(path, *overrides):
    return execute(compile_scenario(load_scenario(path, overrides)))


def hostile_scenario(folder):
    """The small example, with a station of each hostile name."""
    rows = io.StringIO()
    for number, (name, phase) in enumerate(zip(HOSTILE_NAMES, "ABC", strict=True)):
        csv.writer(rows).writerow([name, "main", phase, 1, 3, 0, 44 + number / 100, -100])
    return copy_small(folder, rows.getvalue())


class Page(HTMLParser):
    """A page's elements with their attributes, and its text."""

    def __init__(self, html):
        super().__init__()
        self.elements, self._pieces = [], []
        self.feed(html)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self._pieces.append(data)

    def having(self, style):
        return [found for _, found in self.elements if style in found.get("class", "").split()]
