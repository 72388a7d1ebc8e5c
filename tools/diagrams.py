"""The manual's block diagrams, as SVG."""

from html import escape

WIDTH, HEIGHT, STEP_X, STEP_Y = 136, 58, 164, 86
FILLS = {"data": "#f2f2f2", "fixed": "#fdeccd", "learned": "#d6e9f8"}

# A block is (column, row, kind, text, the blocks that feed it, by their place in the list).
Block = tuple[float, float, str, str, list[int]]
DIAGRAMS: dict[str, list[Block]] = {
    "srgan": [
        (0, 0, "data", "Spectra at|20 cells", []),
        (1, 0, "learned", "Convolution, and|8 residual blocks", [0]),
        (2, 0, "learned", "3 doublings by|pixel shuffle", [1]),
        (3, 0, "learned", "Convolution|and softplus", [2]),
        (4, 0, "data", "Spectra at|1280 cells", [3]),
        (4, 1, "learned", "Discriminator:|8 convolutions", [4, 6]),
        (3, 1, "data", "Measured spectra|at 1280 cells", []),
    ],
    "restorer": [
        (0, 0.5, "data", "Six measured|directions", []),
        (1, 0.5, "fixed", "First-order|interpolation", [0]),
        (2, 0, "learned", "Convolutional|autoencoder", [1]),
        (2, 1, "learned", "Dense|autoencoder", [1]),
        (3, 0.5, "learned", "Linear layer", [2, 3]),
        (4, 0.5, "data", "One ear's|log-magnitudes", [4]),
    ],
    "pinn": [
        (0, 0.5, "data", "A point x, y, z|on the sphere", []),
        (1, 0.5, "learned", "3 narrow|tanh layers", [0]),
        (2, 0, "data", "Pressure p", [1]),
        (2, 1, "data", "Its Laplacian ∇²p", [1]),
        (3, 0, "fixed", "Data loss:|(p − measured)²", [2]),
        (3, 1, "fixed", "Physics loss:|(∇²p / k² + p)²", [2, 3]),
    ],
    "tcn": [
        (0, 0, "data", "Mono sound", []),
        (1, 0, "learned", "Encoder:|a filter bank", [0]),
        (2, 0, "learned", "24 blocks of|hyperconvolution", [1, 7]),
        (3, 0, "learned", "A mask for each|ear, and decoder", [2]),
        (4, 0, "data", "Binaural sound", [3]),
        (0, 1, "data", "Poses,|120 a second", []),
        (1, 1, "fixed", "Pose in the|head's frame", [5]),
        (2, 1, "learned", "Filter generator|for each block", [6]),
    ],
    "anygrid": [
        (0, 0.5, "data", "Measurements at|any directions", []),
        (1, 0, "fixed", "Fit the|mean listener", [0]),
        (2, 0, "fixed", "Gaussian process|in each band", [1]),
        (3, 0, "learned", "Attention, blocks|along frequency", [2]),
        (2, 1, "fixed", "Gaussian process|for the ITD", [0]),
        (4, 0.5, "data", "Minimum-phase|responses", [3, 4]),
    ],
    "new_model": [
        (0, 0, "data", "Known and wanted|directions", []),
        (1, 0, "learned", "Embedding, and|mean listener", [0]),
        (0, 1, "data", "Measured|log-magnitudes", []),
        (1, 1, "fixed", "Residuals from|the mean", [1, 2]),
        (2, 0.5, "learned", "Attention, biased|to near directions", [1, 3]),
        (3, 0.5, "learned", "Correction, and|the mean added", [4]),
        (4, 0.5, "data", "Wanted|log-magnitudes", [5]),
    ],
}


def corner(block: Block) -> tuple[float, float]:
    return 8 + block[0] * STEP_X, 8 + block[1] * STEP_Y


def arrow(source: Block, target: Block) -> str:
    (x1, y1), (x2, y2) = corner(source), corner(target)
    if x1 == x2:
        ends = x1 + WIDTH / 2, y1 + HEIGHT * (y2 > y1), x2 + WIDTH / 2, y2 + HEIGHT * (y2 < y1)
    else:
        slant = (y2 > y1) - (y2 < y1)
        ends = x1 + WIDTH, y1 + HEIGHT / 2 + 12 * slant, x2, y2 + HEIGHT / 2 - 12 * slant
    return '<path d="M{:g} {:g}L{:g} {:g}" stroke="#444" marker-end="url(#tip)"/>'.format(*ends)


def svg(blocks: list[Block]) -> str:
    width, height = (max(corner(b)[axis] for b in blocks) + size + 8 for axis, size in enumerate((WIDTH, HEIGHT + 24)))
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}" font-family="sans-serif" '
        'font-size="13" text-anchor="middle">',
        '<marker id="tip" markerWidth="9" markerHeight="8" refX="9" refY="4" orient="auto">'
        '<path d="M0 0L9 4L0 8z" fill="#444"/></marker>',
        '<rect width="100%" height="100%" fill="#fff"/>',
    ]
    for block in blocks:
        (x, y), lines = corner(block), block[3].split("|")
        size = f'width="{WIDTH}" height="{HEIGHT}"'
        parts.append(f'<rect x="{x:g}" y="{y:g}" {size} rx="6" fill="{FILLS[block[2]]}" stroke="#777"/>')
        for i, line in enumerate(lines):
            baseline = y + HEIGHT / 2 + 13 + 17 * (i - len(lines) / 2)
            parts.append(f'<text x="{x + WIDTH / 2:g}" y="{baseline:g}">{escape(line)}</text>')
        parts += [arrow(blocks[source], block) for source in block[4]]
    legend = "Blue is learned by gradient descent, orange is computed, and grey is data."
    parts.append(f'<text x="8" y="{height - 8:g}" text-anchor="start" font-size="11" fill="#555">{legend}</text>')
    return "\n".join([*parts, "</svg>\n"])
