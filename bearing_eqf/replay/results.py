"""The files of a replay: bearings.csv, the output bag, the report, the overlay and the rig."""

import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

import numpy as np

from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Estimate, Status
from bearing_eqf.recordings.bag_writer import BagWriter

TABLE, BAG, REPORT, VIDEO = 'bearings.csv', 'bearings', 'report.html', 'overlay.mp4'
RIG = 'estimated_rig.yaml'
_HEADER = 'stamp_ns,id,x,y,z,vx,vy,vz,sigma,age,status,width,height,range\n'
_ROW = '%d,%d,%.8f,%.8f,%.8f,%.6f,%.6f,%.6f,%.8f,%.4f,%s,%.6f,%.6f,%.4f\n'
_STATUS = [status.name.lower() for status in Status]
_BATCH_ROWS = 200


def claim_folder(
    folder: Path, names: tuple[str, ...], overwrite: bool, source: Path | None = None
) -> None:
    """Raise InputError unless these results may be written to `folder`. Changes nothing."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f'{folder} is a file. Give a folder as --output.', 'output')
    taken = [
        folder / name for name in names if (folder / name).exists() or (folder / name).is_symlink()
    ]
    for path in taken:
        if source and path.resolve() in (source.resolve(), *source.resolve().parents):
            raise InputError(f'The input is in {path}. Choose another --output.', 'output')
        if path.is_dir() and any(
            child.suffix != '.mcap' and child.name != 'metadata.yaml' for child in path.iterdir()
        ):
            raise InputError(
                f'{path} holds files that are no results. Move it, or choose another --output.',
                'output',
            )
    if taken and not overwrite:
        raise InputError(
            f'{taken[0]} exists. Choose another --output, or pass --overwrite to replace it.',
            'output',
        )


def clear_folder(folder: Path, names: tuple[str, ...]) -> None:
    """Create the claimed folder, and remove the earlier results from it."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder / name for name in names):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


class Results:
    """Writes a replay's files. The folder is not touched until there is something to write."""

    NAMES = (TABLE, BAG, REPORT, VIDEO, RIG)

    def __init__(self, folder: Path, resources: ExitStack) -> None:
        self.folder = folder
        self.rows = 0
        self.bag: BagWriter | None = None
        self._resources = resources
        self._table: TextIO | None = None
        self._lines: list[str] = []

    def open(self) -> BagWriter:
        if self.bag is None:
            clear_folder(self.folder, self.NAMES)
            table = (self.folder / TABLE).open('w', encoding='ascii', newline='')
            self._table = self._resources.enter_context(table)
            self._lines.append(_HEADER)
            self._resources.callback(self._flush)
            self.bag = self._resources.enter_context(BagWriter(self.folder / BAG))
        return self.bag

    def add_rows(self, estimate: Estimate) -> None:
        columns = (
            estimate.ids,
            estimate.directions,
            estimate.velocity,
            estimate.sigma,
            estimate.age,
            estimate.status,
            np.zeros((len(estimate.ids), 2)) if estimate.size is None else estimate.size,
            np.zeros(len(estimate.ids)) if estimate.range is None else estimate.range,
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for key, b, v, sigma, age, status, size, distance in rows:
            cells = estimate.stamp_ns, key, *b, *v, sigma, age, _STATUS[status], *size, distance
            self._lines.append(_ROW % cells)
        self.rows += len(estimate.ids)
        if len(self._lines) >= _BATCH_ROWS:
            self._flush()

    def _flush(self) -> None:
        """Write the buffered rows.

        Only whole rows are written, so a killed run leaves a valid table.
        """
        text, self._lines = ''.join(self._lines), []
        if self._table:
            self._table.write(text)
            self._table.flush()
