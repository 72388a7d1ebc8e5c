"""Writes the scripts' outputs whole, and only over files whose contents show that Auricle made them."""

import io
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Proof = Callable[[bytes], bool]
PNG_SOFTWARE = "Auricle, with Matplotlib"


def check_own(path: Path, is_ours: Proof) -> None:
    """Passes if the path is free, or is an empty file, or holds what `is_ours` knows. A link is never ours."""
    if not os.path.lexists(path):
        return
    if path.is_symlink() or not path.is_file() or (path.stat().st_size and not is_ours(path.read_bytes())):
        raise FileExistsError(
            f"{path}: is not as Auricle wrote it, and would be replaced; move it, or choose another --out"
        )


def write_own(path: Path, content: bytes, is_ours: Proof) -> None:
    check_own(path, is_ours)
    temporary = path.with_name(f".{path.name}.{os.urandom(8).hex()}")
    with temporary.open("xb") as file:
        try:
            file.write(content)
            file.flush()
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def write_picture(path: Path, figure: "Figure", dpi: int) -> bytes:
    """Returns the PNG. A picture is not worth a failure, so another's file in its place only draws a warning."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=dpi, metadata={"Software": PNG_SOFTWARE})
    try:
        write_own(path, png.getvalue(), lambda found: PNG_SOFTWARE.encode() in found)
    except FileExistsError:
        print(f"warning: {path}: does not bear Auricle's mark, so it is not drawn again", file=sys.stderr)
    return png.getvalue()
