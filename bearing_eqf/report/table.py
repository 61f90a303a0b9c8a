"""Bearings as text."""

import numpy as np

from bearing_eqf.observer.data.samples import Bearings, Estimate, Status
from bearing_eqf.report.history import angles


def table_of(sample: Bearings | Estimate) -> str:
    """One line for each feature. Columns that hold nothing are left out."""
    azimuth, elevation = angles(sample.directions).T
    numbers = {'right °': azimuth, 'up °': elevation}
    optional = {'sigma °': None if sample.sigma is None else np.degrees(sample.sigma)}
    if sample.size is not None:
        optional['width °'], optional['height °'] = np.degrees(sample.size).T
    words = {}
    if isinstance(sample, Estimate):
        optional |= {'range m': sample.range, 'age s': sample.age}
        words['status'] = [Status(status).name.lower() for status in sample.status]
        if sample.primary is not None:
            words['target'] = ['*' * chosen for chosen in sample.primary.tolist()]
    numbers |= {name: v for name, v in optional.items() if v is not None and v.any()}
    columns = {'id': [str(number) for number in sample.ids]}
    columns |= {name: [f'{value:.3f}' for value in values] for name, values in numbers.items()}
    columns |= words
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    lines = [' '.join(f'{cell:>10}' for cell in row).rstrip() for row in rows]
    seconds, nanoseconds = divmod(sample.stamp_ns, 10**9)
    stamp = f'stamp {seconds}.{nanoseconds // 10**6:03}'
    return '\n'.join([stamp, *lines]) if len(sample.ids) else f'{stamp}: no features'
