"""The pieces that pages are made of."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from importlib.resources import files
from string import Template
from typing import Any

from matplotlib.axes import Axes

from pytrack.atomic import whole_file
from pytrack.report.figures import card_image
from pytrack.report.phrases import text


def write_page(
    path: str | os.PathLike[str], name: str, version: str, top: str, sections: Mapping[str, str]
) -> None:
    """`name` and `version` are plain text. Sections that are empty are left out."""
    sections = {title: body for title, body in sections.items() if body}
    page = Template(asset("page.html")).substitute(
        name=text(name),
        version=text(version),
        style=asset("page.css"),
        links="".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections),
        verdict=top,
        sections="\n".join(
            f'<section id="{title.lower()}"><h2>{title}</h2>{body}</section>'
            for title, body in sections.items()
        ),
    )
    with whole_file(path) as draft:
        draft.write_bytes(page.encode())


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def table_card(title: str, rows: Sequence[Sequence[str]], header: Iterable[str] = ()) -> str:
    if not rows:
        return ""
    head = "".join(f'<th scope="col">{name}</th>' for name in header)
    body = "".join(
        f'<tr><th scope="row">{text(name.replace("_", " "))}</th>'
        + "".join(f"<td>{text(cell)}</td>" for cell in cells)
        + "</tr>"
        for name, *cells in rows
    )
    return f'<div class="card"><h3>{title}</h3><table><thead><tr>{head}</tr></thead>{body}</table></div>'


def plot_card(result: Any, plot: Callable[[Any, Axes], object], title: str, caption: str) -> str:
    image = card_image(partial(plot, result), f"Plot: {title}")
    return f'<figure class="card"><h3>{title}</h3>{image}<figcaption>{caption}</figcaption></figure>'


def card_grid(intro: str, cards: Iterable[str]) -> str:
    return f'<p class="intro">{intro}</p><div class="grid">{"".join(cards)}</div>'
