"""The manual's site. Its source is the whole repository, so that a link means the same here as in a clone."""

import sys
from pathlib import Path

import unfold

sys.path.append(str(Path(__file__).parent / "site"))

project, release = "unfold", unfold.__version__
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/gallery/*.rst"]
exclude_patterns = [".*", "build", "runs", "results", "data"]
nitpicky = True
smartquotes = False  # It would turn a flag's two hyphens into a dash.

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
    "command_help",
    "docstrings",
    "tutorial_links",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "docs/tutorials",
    "gallery_dirs": "docs/gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "tutorial_order.ByNumber",
    "run_stale_examples": True,
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "remove_config_comments": True,
    "show_signature": False,
    "image_srcset": ["2x"],
}

html_theme = "furo"
html_title = f"unfold {release}"
html_show_copyright = False
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
html_extra_path = ["site/index.html"]
