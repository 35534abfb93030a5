"""The parts of a self-contained page. Plain strings are escaped; Html passes through."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from evencell import __version__
from evencell_hil.report.markup import Html, element, join

Tone = Literal["good", "bad", "warn", "plain"]

_STYLE = Path(__file__).with_name("style.css")
_HEAD = Html(
    '<meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
)


class Tile(NamedTuple):
    label: str
    value: str
    note: str = ""


def page(title: str, subtitle: str, *parts: str) -> str:
    """A whole document, with no script and nothing to fetch."""
    style = element("style", Html(_STYLE.read_text(encoding="utf-8")))
    head = element("head", _HEAD, element("title", f"{title} - Evencell"), style)
    header = element("header", element("h1", title), element("p", subtitle))
    footer = element("footer", f"Evencell {__version__}")
    body = element("body", header, element("main", *parts), footer)
    return f"<!doctype html>\n{element('html', head, body, lang='en')}\n"


def section(title: str, caption: str, *parts: str) -> Html:
    return element("section", element("h2", title), caption and element("p", caption), *parts)


def side_by_side(*sections: str) -> Html:
    return element("div", *sections, class_="columns")


def banner(tone: Tone, headline: str, detail: str) -> Html:
    return element("div", element("strong", headline), element("span", detail), class_=f"banner {tone}")


def badge(tone: Tone, text: str) -> Html:
    return element("span", text, class_=f"badge {tone}")


def tiles(*figures: Tile) -> Html:
    def tile(figure: Tile) -> Html:
        return element(
            "div", element("dt", figure.label), element("dd", figure.value, element("small", figure.note))
        )

    return element("dl", *map(tile, figures), class_="tiles")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[int] = ()) -> Html:
    """`numeric` lists the columns, from 0, that are aligned to the right."""

    def line(tag: str, texts: Sequence[str]) -> Html:
        return element(
            "tr",
            *(
                element(tag, text, class_="number" if at in numeric else None)
                for at, text in enumerate(texts)
            ),
        )

    body = join(*(line("td", row) for row in rows))
    whole = element("table", element("thead", line("th", header)), element("tbody", body))
    return element("div", whole, class_="scroll", tabindex=0)


def duration(seconds: float) -> str:
    """As in "4.2 s", "12 min 5 s" or "3 h 20 min"."""
    if seconds < 59.95:
        return f"{seconds:.3g} s"
    if seconds < 3599.5:
        return "{} min {} s".format(*divmod(round(seconds), 60)).removesuffix(" 0 s")
    if seconds < 48 * 3600:
        return "{} h {} min".format(*divmod(round(seconds / 60), 60)).removesuffix(" 0 min")
    return "{} d {} h".format(*divmod(round(seconds / 3600), 24)).removesuffix(" 0 h")


def number(value: float, unit: str = "") -> str:
    """Three significant figures, with no exponent."""
    size = abs(value)
    decimals = (
        0
        if size >= 99.95 or size < 5e-5
        else 1
        if size >= 9.995
        else 2
        if size >= 1
        else 3
        if size >= 0.01
        else 4
    )
    return f"{value if size >= 5e-5 else 0:,.{decimals}f} {unit}".rstrip()
