"""The site's settings. Build it with ``sphinx-build -W docs build/site``."""

import sys
from pathlib import Path

import skdash

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "skdash"
release = skdash.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "myst_parser",
    "numpydoc",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    # These two are in site/.
    "inherited_methods",
    "repository_pages",
]
templates_path = ["site/templates"]
exclude_patterns = [
    "site/templates",
    # The front page includes this one.
    "generated/README.md",
    # The gallery's front page is made from examples/README.md, which has sections.
    "generated/examples/index.rst",
]

# The guide
myst_heading_anchors = 4
highlight_language = "none"
# Primes in formulas and quotes in types stay as they were typed.
smartquotes = False

# The reference
default_role = "literal"
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# The gallery
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "generated/examples",
    "filename_pattern": r"\.py$",
    "abort_on_example_error": True,
    "backreferences_dir": "generated/backreferences",
    "doc_module": ("skdash",),
    "reference_url": {"skdash": None},
    "minigallery_sort_order": "repository_pages.place_in_gallery",
    "capture_repr": (),
    "remove_config_comments": True,
    # Some examples read their command line, which in a notebook is the kernel's.
    "notebook_extensions": set(),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "image_srcset": ["2x"],
    "thumbnail_size": (560, 340),
}

html_theme = "pydata_sphinx_theme"
html_title = "skdash"
html_static_path = ["site/static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"index": [], "architecture": []}
html_theme_options = {"navbar_align": "left", "secondary_sidebar_items": ["page-toc"]}
