"""`replay` obeys a selection from its option or from the bag."""

import cv2
import numpy as np
import pytest

import crossing
from bearing_eqf.recordings import messages
from messy_rig import replay

_NO_DETECTOR = '-p', 'detector.type:=selection', '-p', 'imu.enabled:=false'
_LAST = 14


def recording(selection=None):
    items = []
    for index in range(_LAST + 1):
        stamp = crossing.stamp(index)
        info = messages.camera_info_message(stamp, crossing.LENS, 'camera')
        gray = cv2.cvtColor(crossing.picture(index), cv2.COLOR_BGR2GRAY)
        items += [(stamp, '/camera_info', info)]
        items += [(stamp, '/image', messages.image_message(stamp, gray, 'camera'))]
        if selection is not None and index == 8:
            points = [
                messages.make('geometry_msgs/msg/Point32', x=x, y=y, z=0) for x, y in selection
            ]
            message = messages.make(
                'geometry_msgs/msg/PolygonStamped',
                header=messages.header(crossing.stamp(2), 'camera'),
                polygon=messages.make('geometry_msgs/msg/Polygon', points=points),
            )
            items.append((stamp + 1, '/target/select', message))
    return items


def last_pixel(outcome):
    return crossing.LENS.project(outcome.rows[2][-1])[0]


def test_a_box_from_the_option_is_followed():
    box = ','.join(map(str, np.ravel(crossing.corners(2, who=1))))
    outcome = replay(recording(), *_NO_DETECTOR, '--select', f'{box}@0.1')
    assert last_pixel(outcome) == pytest.approx(crossing.centres(_LAST)[1], abs=3)


def test_a_late_box_in_the_bag_is_followed():
    outcome = replay(recording(crossing.corners(2)), *_NO_DETECTOR)
    assert last_pixel(outcome) == pytest.approx(crossing.centres(_LAST)[0], abs=3)


def test_with_no_selection_it_says_what_to_do():
    outcome = replay(recording(), *_NO_DETECTOR)
    assert outcome.code == 1 and 'give replay --select' in outcome.said[-1]
