"""MkDocs hooks that build the site from pages which are written to be read in the repository.

The README becomes the front page. A file or folder outside docs/ that a page links to, such as a
job, gets a page of its own. A link to something that doesn't exist is left for MkDocs to report.
"""

import html
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
LANGUAGES = {".py": "python", ".yaml": "yaml", ".sh": "bash", ".sbatch": "bash"}


def on_files(files, config):
    """Add the front page and the linked files, and point all links at the site's pages."""
    sources = [f"docs/{file.src_uri}" for file in files.documentation_pages()]
    waiting, done = ["README.md", *sources], set()
    while waiting:
        source = waiting.pop()
        if source in done:
            continue
        done.add(source)
        text = _relinked(_markdown(source), source, waiting)
        if source in sources:
            files.get_file_from_path(_page_of(source)).content_string = text
        else:
            listed = InclusionLevel.INCLUDED if source == "README.md" else InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, _page_of(source), content=text, inclusion=listed))
    return files


def on_page_content(content, **_):
    """Turn formulas into MathML, which browsers draw without any script or network."""

    def as_mathml(found):
        display = "block" if found[1] == "div" else "inline"
        return convert(html.unescape(found[2]), display=display)

    return FORMULA.sub(as_mathml, content)


def _page_of(source):
    """The place in the site of this path in the repository."""
    if source == "README.md":
        return "index.md"
    if source.startswith("docs/"):
        return source.removeprefix("docs/")
    return f"source/{source}.md"


def _markdown(source):
    """A page's own text, or else a listing of a folder or of a file."""
    path = ROOT / source
    if path.suffix == ".md":
        return path.read_text("utf-8")
    if path.is_dir():
        names = sorted(one.name for one in path.iterdir() if one.suffix in LANGUAGES)
        body = "\n".join(f"- [`{name}`]({path.name}/{name})" for name in names)
    else:
        body = f"````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8')}````"
    return f"---\ntitle: {source}\nsearch: {{exclude: true}}\n---\n# `{source}`\n\n{body}\n"


def _relinked(text, source, waiting):
    """The text with the site's links. Their targets outside docs/ are added to `waiting`."""
    if (ROOT / source).is_file() and not source.endswith(".md"):
        return text

    def in_site(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        if target.startswith("..") or not (ROOT / target).exists():
            return link[0]
        if not target.startswith("docs/"):
            waiting.append(target)
        return posixpath.relpath(_page_of(target), posixpath.dirname(_page_of(source)) or ".")

    return LINK.sub(in_site, text)
