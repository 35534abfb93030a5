"""Builds HTML in which every plain string is escaped, so that users' text stays text."""

from html import escape


class Html(str):
    """Markup that is already safe."""

    __slots__ = ()


def join(*children: str) -> Html:
    return Html("".join(child if isinstance(child, Html) else escape(child) for child in children))


def element(tag: str, *children: str, **attributes: object) -> Html:
    """In an attribute's name, a last underscore is dropped and the others become hyphens."""
    pairs = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for name, value in attributes.items()
        if value is not None
    )
    return Html(f"<{tag}{pairs}>{join(*children)}</{tag}>")
