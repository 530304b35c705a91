"""MkDocs hooks that give a page to each file outside docs/ that the manual links to.

The same relative link then works in the repository and in the site.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
LINK = re.compile(r"(?<=\]\()(?!http)[^)#\s]+")


def on_files(files, config):
    waiting = [DOCS / file.src_uri for file in files.documentation_pages()]
    while waiting:
        for target in _linked_files(waiting.pop()):
            address = _address(target)
            if not target.is_relative_to(DOCS) and files.get_file_from_path(address) is None:
                options = {"content": _as_page(target), "inclusion": InclusionLevel.NOT_IN_NAV}
                files.append(File.generated(config, address, **options))
                waiting.append(target)
    return files


def on_page_markdown(markdown, page, **_):
    address = Path(page.file.src_uri)
    is_copy = address.parts[0] == "source"
    folder = (ROOT / address.relative_to("source") if is_copy else DOCS / address).parent

    def in_site(link):
        target = (folder / link[0]).resolve()
        if not target.is_file():
            return link[0]  # MkDocs reports it
        return Path(os.path.relpath(_address(target), address.parent)).as_posix()

    return LINK.sub(in_site, markdown)


def _linked_files(path):
    links = LINK.findall(path.read_text(encoding="utf-8")) if path.suffix == ".md" else []
    return [target for link in links if (target := (path.parent / link).resolve()).is_file()]


def _address(path):
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"source/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def _as_page(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    return f"# {path.relative_to(ROOT).as_posix()}\n\n````{path.suffix[1:]}\n{text}````\n"
