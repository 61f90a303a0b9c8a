"""A marker with nothing wrong but its dictionary must not be called mirrored or inverted."""

import cv2
import numpy as np
import pytest

from bearing_eqf.detectors.survey import MarkerSurvey


def printed(name, number):
    draw = getattr(cv2.aruco, 'generateImageMarker', None) or cv2.aruco.drawMarker
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))
    return np.pad(draw(dictionary, number, 126), 40, constant_values=255)


@pytest.mark.parametrize(
    'name',
    ['DICT_ARUCO_ORIGINAL', 'DICT_APRILTAG_36h11', 'DICT_APRILTAG_16h5', 'DICT_6X6_1000'],
)
@pytest.mark.parametrize('number', [0, 5, 21, 28])
def test_an_innocent_marker_is_named_with_its_own_id(name, number):
    image = printed(name, number)
    assert f'{name}, with ids [{number}]. Set' in MarkerSurvey('DICT_4X4_50').identify([image] * 2)
