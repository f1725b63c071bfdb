"""Make the site's navigation from the links of each `index.md`, so that pages need no directives."""

import re
from pathlib import Path

from sphinx.application import Sphinx

LINK = re.compile(r"\[([^]]+)\]\(([\w-]+(?:/index)?)\.md\)")  # to a page beside this one, or a folder below


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if Path(page).name != "index":
        return
    entries = [f"{title} <{target}>" for title, target in LINK.findall(source[0])]
    for name in sorted((path.stem for path in (app.srcdir / page).parent.glob("api/*.rst")), key=str.lower):
        entries.append(f"{name.removeprefix('lnstats.')} <api/{name}>" if "." in name else f"api/{name}")
    source[0] += "\n".join(["", "```{toctree}", ":hidden:", *entries, "```"])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_contents)
    return {"parallel_read_safe": True}
