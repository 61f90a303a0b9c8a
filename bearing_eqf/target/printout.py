"""A landing pad as a PDF at true size. Its few rectangles need no PDF library."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from bearing_eqf.detectors.markers import MarkerDecoder
from bearing_eqf.health import InputError

USUAL_PAD = (3.0, 0.5, 0.0, 0.36, 20.0, 0.1, 0.0, 0.0)
PAPERS = {'a4': (0.21, 0.297), 'a3': (0.297, 0.42), 'letter': (0.2159, 0.2794)}  # metres
POINTS_PER_METRE = 72 / 0.0254
LARGEST_PAGE = 5.0  # m; PDF readers allow 200 inches
MAX_SHEETS = 200
BORDER, FOOTER, RULER = 0.01, 0.02, 0.1  # m: the rim that no printer reaches, and the ruler's strip

Rectangle = tuple[float, float, float, float]  # left, bottom, width and height, in metres


def draw_pad(markers: Sequence[float], dictionary: str, paper: str = '') -> bytes:
    """Return the PDF of `target.markers`, on one page or on sheets of this paper to be joined."""
    decoder, entries = MarkerDecoder(dictionary), np.reshape(markers, (-1, 4)).tolist()
    entries.sort(key=lambda entry: -entry[1])  # a small marker may lie on a large one
    _check(entries, decoder, dictionary)
    outlines = np.array([_outline(entry, decoder.cells) for entry in entries])
    low, high = outlines[:, :2].min(0), (outlines[:, :2] + outlines[:, 2:]).max(0)
    shapes = ' '.join(itertools.chain(*(_draw_marker(entry, decoder) for entry in entries)))
    rim = np.array([2 * BORDER, 2 * BORDER + FOOTER])
    sheet = np.array(PAPERS[paper]) if paper else np.maximum(high - low + rim, 0.2)
    area = sheet - rim
    columns, rows = np.ceil((high - low) / area - 1e-9).astype(int).tolist()
    if sheet.max() > LARGEST_PAGE or columns * rows > MAX_SHEETS:
        raise InputError(
            f'The pad is {high[0] - low[0]:.2f} by {high[1] - low[1]:.2f} m, which is too large to '
            'print. Give target.markers in metres.',
            'parameter',
        )
    pages = []
    for row, column in itertools.product(range(rows), range(columns)):
        x, y = BORDER - low[0] - column * area[0], BORDER + FOOTER - high[1] + (row + 1) * area[1]
        frame = _path((BORDER, BORDER + FOOTER, area[0], area[1]))
        cutting_line = f'0.8 G 0.0004 w {frame} S' * bool(paper)  # a closed line hinders decoding
        label = f'This line is {100 * RULER:g} cm long. Print at 100 %.'
        label += f' Row {row + 1}, column {column + 1}: cut along the frame.' * bool(paper)
        pages.append(
            f'q {POINTS_PER_METRE:.5f} 0 0 {POINTS_PER_METRE:.5f} 0 0 cm '
            f'{cutting_line} 0 g {_path((BORDER, 2 * BORDER, RULER, 0.0005))} f '
            f'{frame} W n 1 0 0 1 {x:.6f} {y:.6f} cm {shapes} Q '
            f'BT /F 8 Tf {BORDER * POINTS_PER_METRE:.1f} {BORDER * POINTS_PER_METRE:.1f} Td '
            f'({label}) Tj ET'
        )
    return _document(pages, *(sheet * POINTS_PER_METRE).tolist())


def _outline(entry: list[float], cells: int, margin: float = 1.0) -> Rectangle:
    """The marker with a white margin of this many cells."""
    _, side, x, y = entry
    width = side * (1 + 2 * margin / cells)
    return x - width / 2, y - width / 2, width, width


def _check(entries: list[list[float]], decoder: MarkerDecoder, dictionary: str) -> None:
    if (number := max(entry[0] for entry in entries)) >= decoder.count:
        raise InputError(
            f'{dictionary} has no marker {number:g}. Keep the ids in target.markers below '
            f'{decoder.count}, or set detector.aruco.dictionary.',
            'parameter',
        )
    for large, small in itertools.combinations(entries, 2):
        apart = max(abs(large[2] - small[2]), abs(large[3] - small[3]))
        width, cell = _outline(small, decoder.cells)[2], large[1] / decoder.cells
        is_nested = width < 0.75 * cell and apart + width / 2 < large[1] / 2 - cell
        if apart < (large[1] + width) / 2 and not is_nested:
            raise InputError(
                f'Markers {large[0]:g} and {small[0]:g} overlap. Leave a white margin of one cell '
                'round each, or make the small one fit well inside one cell of the large one.',
                'parameter',
            )


def _draw_marker(entry: list[float], decoder: MarkerDecoder) -> Iterator[str]:
    left, bottom, side, _ = _outline(entry, decoder.cells, margin=0)
    cell = side / decoder.cells
    yield f'1 g {_path(_outline(entry, decoder.cells))} f 0 g'
    for row, column in np.argwhere(decoder.bits(int(entry[0])) == 0).tolist():
        yield _path((left + column * cell, bottom + side - (row + 1) * cell, cell, cell))
    yield 'f'  # all cells are filled as one shape, so that no seam shows between them


def _path(rectangle: Rectangle) -> str:
    return ' '.join(f'{value:.6f}' for value in rectangle) + ' re'


def _document(pages: list[str], width: float, height: float) -> bytes:
    kids = ' '.join(f'{4 + 2 * index} 0 R' for index in range(len(pages)))
    objects = [
        '<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>',
        f'<< /Type /Pages /Kids [{kids}] /Count {len(pages)} >>',
        '<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>',
    ]
    for page in pages:
        objects += [
            f'<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {width:.2f} {height:.2f}] '
            f'/Resources << /Font << /F 3 0 R >> >> /Contents {len(objects) + 2} 0 R >>',
            f'<< /Length {len(page)} >>\nstream\n{page}\nendstream',
        ]
    text, table = '%PDF-1.6\n', f'xref\n0 {len(objects) + 1}\n0000000000 65535 f \n'
    for number, body in enumerate(objects, 1):
        table += f'{len(text):010} 00000 n \n'
        text += f'{number} 0 obj\n{body}\nendobj\n'
    trailer = (
        f'trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(text)}\n%%EOF\n'
    )
    return (text + table + trailer).encode('ascii')
