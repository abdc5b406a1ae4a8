"""Makes plain links such as ``page.rst#section`` work in Sphinx, and warns of broken ones.

The pages use them in place of Sphinx's roles so that they can also be read in the repository.
"""

from pathlib import Path

from docutils import nodes
from docutils.utils import get_source_line
from sphinx.application import Sphinx
from sphinx.util import logging

logger = logging.getLogger(__name__)


def resolve_links(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for link in doctree.findall(nodes.reference):
        address = link.get("refuri", "")
        if link.get("internal") or not address or "://" in address:
            continue
        file, mark, anchor = address.partition("#")
        target = find_page(app, link, file) if file else page
        if target is None or (anchor and anchor not in anchors(app, target)):
            logger.warning("the link %s leads nowhere", address, location=link)
        else:
            link["refuri"] = app.builder.get_relative_uri(page, target) + mark + anchor
            link["internal"] = True


def find_page(app: Sphinx, link: nodes.reference, file: str) -> str | None:
    """The path starts from the file that holds the link, which may be an included one."""
    path = (Path(get_source_line(link)[0]).parent / file).resolve()
    page = app.env.path2doc(path)
    return page if page in app.env.found_docs else None


def anchors(app: Sphinx, page: str) -> set[str]:
    elements = app.env.get_doctree(page).findall(nodes.Element)
    return {name for element in elements for name in element["ids"]}


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", resolve_links)
    return {"parallel_read_safe": True}
