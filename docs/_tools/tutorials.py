"""Runs the code of the tutorials. As a script, it redraws their images and shows what they print.

    python docs/_tools/tutorials.py [PAGE.rst ...]

In a page, a ``text`` block shows what the ``python`` block before it prints, and an ``image``
shows a figure that it draws.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
PAGES = sorted(DOCS.glob("tutorial-*.rst"))
DIRECTIVE = re.compile(r"^\.\. (code-block|image):: (\S+)\n((?:    .*\n|\n)*)", re.MULTILINE)


@dataclass
class Block:
    """A block of code, with the text and the images that the page shows for it."""

    code: str
    text: str = ""
    images: list[str] = field(default_factory=list)


@dataclass
class Output:
    """What a block really printed and drew."""

    text: str
    figures: list[Figure]


def read_blocks(page: Path) -> list[Block]:
    blocks: list[Block] = []
    for directive, argument, body in DIRECTIVE.findall(page.read_text(encoding="utf-8")):
        if directive == "image":
            blocks[-1].images.append(argument)
        elif argument == "python":
            blocks.append(Block(textwrap.dedent(body)))
        elif argument == "text":
            blocks[-1].text += textwrap.dedent(body)
    return blocks


def run_blocks(blocks: list[Block]) -> tuple[list[Output], dict[str, Any]]:
    """Gives each block's output, and the variables that the last block leaves."""
    plt.switch_backend("agg")
    plt.close("all")
    names: dict[str, Any] = {}
    with temporary_folder(), plt.style.context("default"):
        return [run_block(block, names) for block in blocks], names


def run_block(block: Block, names: dict[str, Any]) -> Output:
    figures: list[Figure] = []

    def show() -> None:
        figures.extend(plt.figure(number) for number in plt.get_fignums())
        plt.close("all")

    with mock.patch.object(plt, "show", show), contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(block.code, names)
    if plt.get_fignums():
        raise ValueError(f"this block draws, and must end with plt.show():\n{block.code}")
    return Output(printed.getvalue(), figures)


@contextlib.contextmanager
def temporary_folder() -> Iterator[None]:
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def save_image(figure: Figure, path: Path) -> None:
    """A palette of 256 colours makes the file about a third of the size."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    Image.open(png).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(path)


def redraw(page: Path) -> None:
    blocks = read_blocks(page)
    outputs, _ = run_blocks(blocks)
    print(f"== {page.name}")
    for block, output in zip(blocks, outputs, strict=True):
        print(output.text, end="\n" if output.text else "")
        for image, figure in zip(block.images, output.figures, strict=True):
            save_image(figure, page.parent / image)


if __name__ == "__main__":
    for path in sys.argv[1:] or PAGES:
        redraw(Path(path))
