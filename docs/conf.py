"""The manual as a site: ``sphinx-build -EW docs build/site``. It needs no network."""

import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path[:0] = [str(HERE), str(HERE.parent / "src")]

from bsbias import __version__  # noqa: E402

project = "bsbias"
author = copyright = "The bsbias developers"
release = __version__

# Kept here, so that the pages hold no markup that a code host cannot show.
navigation = {
    "Start": ["tutorial", "your-data"],
    "Models": ["results", "panel", "surface", "factors", "comparison", "forecasts"],
    "Guides": ["tables", "groups", "pricing", "studies"],
    "Look up": ["reference", "commands", "methods", "benchmarks", "bibliography", "architecture"],
}
# A public function that is not named here is listed with the studies.
reference_sections = {
    "Data": ["read_quotes", "Cells", "describe", "load_example", "simulate*"],
    "Models": ["*Model", "load"],
    "Tests and studies": ["*"],
}

extensions = ["myst_parser", "sphinx.ext.napoleon", "sphinx-mathjax-offline", "_site"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # "$5 or $6" is money
myst_heading_anchors = 4
smartquotes = False  # it would turn --flags into dashes

default_role = "py:obj"
nitpicky = True
nitpick_ignore_regex = [("py:class", ".*")]  # other libraries' types in signatures
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False

html_theme = "furo"
html_title = f"bsbias {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
