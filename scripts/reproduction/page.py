"""One self-contained HTML page. Its tables also go to standard output as Markdown, and its pictures to PNG files."""

import base64
import html
import sys
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

Cell = str | float | None
STYLE = (
    "body{font:15px sans-serif;margin:2em;max-width:70em;color:#222;background:#fff}img{max-width:100%}"
    "table{border-collapse:collapse}td,th{padding:.25em .8em;border-bottom:1px solid #ddd;text-align:right}"
    "td:first-child,th:first-child{text-align:left}"
)


class Page:
    def __init__(self, title: str, folder: Path) -> None:
        self.folder = folder
        self.parts = [f"<!doctype html>\n<html lang='en'><meta charset='utf-8'><style>{STYLE}</style>"]
        self.parts += [f"<{tag}>{html.escape(title)}</{tag}>" for tag in ("title", "h1")]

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
        self.parts.append("<table>")
        print()
        for i, line in enumerate(lines):
            self.parts.append("<tr>" + "".join(("<td>" if i else "<th>") + html.escape(cell) for cell in line))
            print("| " + " | ".join(line) + " |" + ("" if i else "\n" + "| --- " * len(line) + "|"))
        self.parts.append("</table><br>")

    def picture(self, name: str, figure: Figure, caption: str) -> None:
        path = self.folder / f"{name}.png"
        figure.savefig(path, dpi=90)
        encoded = base64.b64encode(path.read_bytes()).decode()
        self.parts.append(f"<img alt='{html.escape(caption)}' src='data:image/png;base64,{encoded}'>")
        self.text(caption)

    def write(self) -> None:
        (self.folder / "index.html").write_text("\n".join([*self.parts, "</html>\n"]), encoding="utf-8")
        print(f"wrote {self.folder / 'index.html'}", file=sys.stderr)
