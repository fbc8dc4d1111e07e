"""A Sphinx extension that brings the repository's own Markdown into the site.

The pages are plain Markdown, and link to files outside docs/. This copies the README, the list of
examples and the benchmarks' reports into docs/generated, and points each link at the site's page
for its file. A link that leads nowhere is left as it is, for MyST to report.
"""

import os
import re
from pathlib import Path

from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
GENERATED = DOCS / "generated"
README = DOCS.parent / "README.md"
EXAMPLES = DOCS.parent / "examples"
REPORTS = DOCS.parent / "benchmarks" / "results"

# The path in [text](path#anchor) or ![text](path). A URL does not match, as it has a colon.
LINKED_PATH = re.compile(r"(?<=\]\()[^\s():#]+(?=[#)])")
# In examples/README.md, an item that links to an example, and a list of them.
EXAMPLE_ITEM = re.compile(r"^- \[.*\]\((\w+)\.py\)\n", flags=re.M)
EXAMPLE_LIST = re.compile(f"(?:{EXAMPLE_ITEM.pattern})+", flags=re.M)


def page_for(file: Path) -> Path:
    """The site's source for a file or folder of the repository, or else the file itself."""
    if file == README:
        return DOCS / "index.md"
    if file == DOCS:
        return DOCS / "site" / "guide.rst"
    if file in (EXAMPLES, EXAMPLES / "README.md"):
        return GENERATED / "gallery.md"
    if file.parent == EXAMPLES and file.suffix == ".py":
        return GENERATED / "examples" / f"{file.stem}.rst"
    if file == REPORTS:
        return DOCS / "site" / "reports.rst"
    if file.parent == REPORTS and file.suffix == ".md":
        return GENERATED / "reports" / file.name
    return file


def relinked(text: str, written_in: Path, shown_in: Path) -> str:
    """Markdown whose links are relative to one folder, as a page of the site in another."""

    def relink(match: re.Match[str]) -> str:
        file = (written_in / match[0]).resolve()
        if not file.exists():
            return match[0]
        return Path(os.path.relpath(page_for(file), shown_in)).as_posix()

    return LINKED_PATH.sub(relink, text)


def with_thumbnails(text: str) -> str:
    """The gallery's front page: each list of examples becomes their thumbnails."""

    def thumbnails(match: re.Match[str]) -> str:
        names = EXAMPLE_ITEM.findall(match[0])
        scripts = " ".join(f"../examples/{name}.py" for name in names)
        pages = "".join(f"examples/{name}\n" for name in names)
        section = re.findall(r"^## (.*)", text[: match.start()], flags=re.M)[-1]
        return (
            f"```{{eval-rst}}\n.. minigallery:: {scripts}\n```\n\n"
            f"```{{toctree}}\n:hidden:\n:caption: {section}\n\n{pages}```\n"
        )

    return EXAMPLE_LIST.sub(thumbnails, text)


def place_in_gallery(script: str) -> int:
    """Thumbnails are everywhere in the order of examples/README.md."""
    names = EXAMPLE_ITEM.findall(read(EXAMPLES / "README.md"))
    name = Path(script).stem
    if name not in names:
        raise ValueError(f"examples/{name}.py has no place in the gallery: list it in its README.")
    return names.index(name)


def read(file: Path) -> str:
    return file.read_text(encoding="utf-8")


def write(file: Path, text: str) -> None:
    """A file that is up to date is not touched, so that Sphinx does not read it again."""
    if not file.exists() or read(file) != text:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")


def copy_pages(app: Sphinx) -> None:
    write(GENERATED / "README.md", relinked(read(README), README.parent, DOCS))
    gallery = with_thumbnails(read(EXAMPLES / "README.md"))
    write(GENERATED / "gallery.md", relinked(gallery, EXAMPLES, GENERATED))

    copies = {page_for(report): report for report in REPORTS.glob("*.md")}
    for copy, report in copies.items():
        write(copy, relinked(read(report), REPORTS, copy.parent))
    for outdated in set(GENERATED.glob("reports/*.md")) - set(copies):
        outdated.unlink()


def adapt_page(app: Sphinx, docname: str, source: list[str]) -> None:
    if (DOCS / f"{docname}.md").exists() and "/" not in docname:
        source[0] = relinked(source[0], DOCS, DOCS)
    if docname == "benchmarks":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\nbenchmarks-*\nsite/reports\n```\n"


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", copy_pages)
    app.connect("source-read", adapt_page)
    return {"parallel_read_safe": True}
