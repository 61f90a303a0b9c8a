"""Which marker dictionary a recording shows, for when the configured one finds nothing."""

import contextlib
import itertools
from collections import Counter

from bearing_eqf.detectors.markers import MarkerDecoder
from bearing_eqf.formats.images import ImageDecoder
from bearing_eqf.health import InputError
from bearing_eqf.recordings import Recording

# Each ArUco dictionary of 1000 begins with the smaller ones of its size.
_FAMILIES = (
    'DICT_APRILTAG_36h11',
    'DICT_APRILTAG_25h9',
    'DICT_ARUCO_ORIGINAL',
    'DICT_7X7_1000',
    'DICT_6X6_1000',
    'DICT_5X5_1000',
    'DICT_APRILTAG_16h5',
    'DICT_4X4_1000',
)
_LOOKS, _REACH = 6, 600  # images that are searched, among the first
_MIN_SIDE = 16  # pixels


def markers_in_view(recording: Recording) -> str:
    """A sentence on the markers that keep appearing, or '' if there are none."""
    stride = max(min(recording.count(['image']), _REACH) // _LOOKS, 1)
    decoder, images = ImageDecoder(), []
    for entry in itertools.islice(recording.entries(['image']), 0, stride * _LOOKS, stride):
        with contextlib.suppress(InputError):
            images.append(decoder.decode(entry.message).gray)
    sightings: dict[str, Counter[int]] = {}
    for name in _FAMILIES:
        find = MarkerDecoder(name).find
        seen = Counter(key for gray in images for key in dict(find(gray, min_side=_MIN_SIDE)))
        # Texture decodes by chance, but seldom twice to the same id.
        sightings[name] = Counter({k: n for k, n in seen.items() if n >= min(2, len(images))})
    name = max(sightings, key=lambda family: sightings[family].total())
    ids = sorted(sightings[name])
    return f' The images seem to show {name}, with ids {ids[:12]}.' if ids else ''
