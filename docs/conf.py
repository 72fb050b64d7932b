"""Sphinx's settings for the site. The README has the command that builds it."""

import os
import sys
from pathlib import Path

import ioctrl

os.environ["TQDM_DISABLE"] = "1"  # or the gallery would show each state of a progress bar
sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "ioctrl"
release = ioctrl.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # the site carries MathJax, so that it reads without a network
    "sphinx_gallery.gen_gallery",
    "reference",
    "links",
]
exclude_patterns = ["_site"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # as on GitHub, "$5 or $6" is money
myst_dmath_double_inline = True
myst_heading_anchors = 3
highlight_language = "none"
smartquotes = False  # quotes and dashes in docstrings are those of code

default_role = "py:obj"
autodoc_typehints = "none"  # each docstring gives the types in words
autodoc_preserve_defaults = True
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"_common\.py|_stand_ins\.py",
    "within_subsection_order": "FileNameSortKey",
    "reset_modules": ("matplotlib", "gallery.as_in_the_tests"),
    "reset_modules_order": "both",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "min_reported_time": sys.maxsize,
    "thumbnail_size": (600, 300),
    "show_signature": False,
    "capture_repr": (),
}

html_theme = "pydata_sphinx_theme"
html_title = "ioctrl"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_sidebars = {"index": []}
html_show_sourcelink = html_copy_source = html_show_copyright = False
html_theme_options = {"navbar_align": "left", "secondary_sidebar_items": ["page-toc"]}
