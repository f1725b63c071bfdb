"""Write a page for each public name from its docstring, and link the manual's code spans to those pages.

Autodoc does not serve: the distributions are instances, and the classes of frozen ones are private.
"""

import inspect
import re
import textwrap
from types import FunctionType
from typing import Any

from docutils import nodes
from numpydoc.docscrape_sphinx import SphinxDocString
from scipy.stats import rv_continuous
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import lnstats

# Between them, these have every member that the package adds to SciPy's frozen distributions.
FROZEN = [
    lnstats.lognormal_sum(0, 0, 1, 1, 0),
    lnstats.normal_product(1, 1, 1, 1, 0),
    lnstats.three_param_lognormal(1),
    lnstats.genlogistic_sum(1, 1, 2).approx("normal_logistic"),
]
FROZEN_TEXT = """Calling a family with parameters, or one of its constructors, gives a frozen distribution.
It has SciPy's methods and those below. The :doc:`index <../index>` says which distribution has which.
"""
FAMILY_TEXT = """It is an instance of `{}`, and has :doc:`SciPy's methods <../scipy>` as well as
those below. Calling it gives a :doc:`frozen distribution <frozen>`.
"""
CALL = re.compile(r"(?:lnstats\.)?([\w.]+)(?:\(.*\))?")


def own_members(thing: Any) -> dict[str, Any]:
    """Return the public methods and properties that this package documents."""
    found = {}
    for owner in inspect.getmro(thing if inspect.isclass(thing) else type(thing)):
        for name, member in vars(owner).items():
            ours = owner.__module__.startswith("lnstats") and not name.startswith("_") and name != "freeze"
            text = member.__doc__ if isinstance(member, property | classmethod | FunctionType) else None
            if ours and text and text != getattr(getattr(rv_continuous, name, None), "__doc__", None):
                found.setdefault(name, member if isinstance(member, property) else getattr(thing, name))
    return found


def arguments(function: Any) -> str:
    """Return a signature without its annotations, which the docstring gives in words."""
    listed = inspect.signature(function).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in listed if one.name != "self"]))


def entry(directive: str, heading: str, thing: Any) -> str:
    text = textwrap.indent(str(SphinxDocString(inspect.getdoc(thing) or "")), "   ")
    return f".. py:{directive}:: {heading}\n\n{text}\n"


def member_entries(owner: str, members: dict[str, Any]) -> list[str]:
    return [
        entry("property", f"{owner}.{name}", member)
        if isinstance(member, property)
        else entry("method", f"{owner}.{name}{arguments(member)}", member)
        for name, member in members.items()
    ]


def entries(name: str) -> list[str]:
    thing = getattr(lnstats, name)
    if isinstance(thing, rv_continuous):
        head = entry("function", f"{name}({thing.shapes}, loc=0, scale=1)", thing)
        return [head, FAMILY_TEXT.format(type(thing).__name__), *member_entries(name, own_members(thing))]
    if not inspect.isclass(thing):
        return [entry("function", name + arguments(thing), thing)]
    if issubclass(thing, rv_continuous):
        return [entry("class", name, thing), f"The page of its instance, `{thing().name}`, has the methods."]
    if issubclass(thing, Warning):
        return [entry("exception", name, thing)]
    constructed = SphinxDocString(inspect.getdoc(thing))["Parameters"]  # results are only ever returned
    head = entry("class", name + (arguments(thing) if constructed else ""), thing)
    return [head, *member_entries(name, own_members(thing))]


def frozen_members() -> dict[str, Any]:
    return dict(
        sorted({name: member for dist in FROZEN for name, member in own_members(dist).items()}.items())
    )


def write_pages(app: Sphinx) -> None:
    pages = {
        f"lnstats.{name}": [".. py:currentmodule:: lnstats\n", *entries(name)] for name in lnstats.__all__
    }
    pages["frozen"] = [FROZEN_TEXT, *member_entries("frozen", frozen_members())]
    folder = app.srcdir / "reference/api"
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for page, parts in pages.items():
        title = "Frozen distributions" if page == "frozen" else page
        (folder / f"{page}.rst").write_text(
            "\n".join([title, "=" * len(title), "", *parts]), encoding="utf-8"
        )


def link_code_spans(app: Sphinx, tree: nodes.document) -> None:
    """Wrap each span that may be a public name in a reference. One that does not resolve stays plain."""
    methods = {name for name, member in frozen_members().items() if callable(member)}
    for span in list(tree.findall(nodes.literal)):
        call = CALL.fullmatch(span.astext())
        # A bare "fit" mostly means a family's method.
        if call and call[0] != "fit" and isinstance(span.parent, nodes.paragraph):
            target = f"frozen.{call[1]}" if call[1] in methods else f"lnstats.{call[1]}"
            span.replace_self(
                pending_xref("", span.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
            )


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", link_code_spans)
    return {"parallel_read_safe": True}
