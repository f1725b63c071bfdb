"""Build the manual as a site: ``python -m sphinx -W docs OUT``."""

import sys
from pathlib import Path

import lnstats

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "lnstats"
release = lnstats.__version__
extensions = ["myst_parser", "numpydoc", "formulas", "navigation", "reference_pages"]

default_role = "py:obj"
smartquotes = False  # quoted words are arguments, which readers copy
toc_object_entries_show_parents = "hide"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

html_title = f"lnstats {release}"
html_theme = "pydata_sphinx_theme"
html_theme_options = {"navbar_align": "left", "header_links_before_dropdown": 7, "footer_start": []}
html_sidebars = {page: [] for page in ("first-lesson", "recipes", "contributing")}
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False
