"""One self-contained HTML page. Its tables also go to standard output as Markdown, and its pictures to PNG files."""

import base64
import html
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from own_files import check_own, write_own, write_picture
from support import HERE

Cell = str | float | None
OPENING = "<!doctype html>\n<html lang='en'><meta charset='utf-8'>"
SIGNATURE = "<meta name='generator' content='Auricle'>"
RELEASED_SIGNATURE = "<style>body{font:15px sans-serif;margin:2em;max-width:70em;"


def is_page(content: bytes) -> bool:
    return content.startswith(((OPENING + SIGNATURE).encode(), (OPENING + RELEASED_SIGNATURE).encode()))


class Page:
    def __init__(self, title: str, folder: Path) -> None:
        self.path = folder / "index.html"
        check_own(self.path, is_page)
        self.parts = [
            f"{OPENING}{SIGNATURE}<meta name='viewport' content='width=device-width, initial-scale=1'>",
            f"<link rel='icon' href='data:,'><title>{html.escape(title)}</title>",
            f"<style>{(HERE.parent / 'web/page.css').read_text(encoding='utf-8')}</style><h1>{html.escape(title)}</h1>",
        ]

    def open_with(self, title: str, report: Path) -> None:
        """Takes the finding, the table of baselines and the player from the head of a run's report."""
        head = re.search(
            r"(?s)<p class='finding'>(.*?)(?:</script>\n(?=<h2>)|(?=<h2>(?!Listen)))",
            report.read_text(encoding="utf-8"),
        )
        if head:
            self.parts.append(head[0].replace("'finding'>", f"'finding'>{html.escape(title)}. ", 1))

    def finding(self, text: str) -> None:
        self.parts.append(f"<p class='finding'>{html.escape(text)}</p>")

    def text(self, text: str) -> None:
        self.parts.append(f"<p>{html.escape(text)}</p>")

    def section(self, title: str, protocol: str) -> None:
        self.parts.append(f"<h2>{html.escape(title)}</h2>")
        self.text(protocol)
        print(f"\n## {title}\n\n{protocol}")

    def table(self, header: Sequence[str], rows: Sequence[Sequence[Cell]], decimals: int = 2) -> None:
        """None stands for what was not run."""

        def shown(cell: Cell) -> str:
            return (
                "not run"
                if cell is None
                else cell
                if isinstance(cell, str)
                else f"{cell:.{decimals}f}".replace("-", "−")
            )

        lines = [list(header), *([shown(cell) for cell in row] for row in rows)]
        self.parts.append("<div class='table'><table>")
        print()
        for i, line in enumerate(lines):
            self.parts.append("<tr>" + "".join(("<td>" if i else "<th>") + html.escape(cell) for cell in line))
            print("| " + " | ".join(line) + " |" + ("" if i else "\n" + "| --- " * len(line) + "|"))
        self.parts.append("</table></div>")

    def picture(self, name: str, figure: Figure, caption: str) -> None:
        """Dark mode inverts a picture, unless its colours are a scale."""
        encoded = base64.b64encode(write_picture(self.path.with_name(f"{name}.png"), figure, dpi=90)).decode()
        kind = "map" if figure.findobj(QuadMesh) else "plot"
        self.parts.append(f"<img class='{kind}' alt='{html.escape(caption)}' src='data:image/png;base64,{encoded}'>")
        self.text(caption)

    def write(self) -> None:
        write_own(self.path, "\n".join([*self.parts, "</html>\n"]).encode(errors="replace"), is_page)
        print(f"wrote {self.path}", file=sys.stderr)
