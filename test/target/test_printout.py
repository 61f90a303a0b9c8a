"""The printed pad is the one that its parameters describe."""

import re

import cv2
import numpy as np
import pytest

from bearing_eqf import Config, InputError
from bearing_eqf.cli import main
from bearing_eqf.config.files import parse_parameter_file
from bearing_eqf.detectors.markers import MarkerDecoder
from bearing_eqf.health import Health
from bearing_eqf.target.printout import draw_pad


def painted(document):
    """The pad's shapes at 1 mm a pixel, with the origin in the middle of the image."""
    words = re.search(r'W n 1 0 0 1 \S+ \S+ cm (.*?) Q', document.decode())[1].split()
    image, shade = np.full((1600, 1600), 255, np.uint8), 0
    for index, word in enumerate(words):
        if word == 'g':
            shade = 255 * int(words[index - 1])
        elif word == 're':
            left, bottom, width, height = 1000 * np.array(words[index - 4 : index], float)
            rows = slice(round(800 - bottom - height), round(800 - bottom))
            image[rows, round(800 + left) : round(800 + left + width)] = shade
    return image


def test_each_marker_is_upright_at_its_place_and_size(tmp_path):
    assert main(['pad', '--output', str(tmp_path)]) == 0
    values = parse_parameter_file((tmp_path / 'pad.yaml').read_text(), 'pad.yaml', Health())
    image = cv2.resize(painted((tmp_path / 'pad.pdf').read_bytes()), (800, 800))
    found = dict(MarkerDecoder('DICT_4X4_50').find(image))
    for number, side, x, y in np.reshape(Config().updated(values).target.markers, (-1, 4)):
        top_left, bottom_right = (found[number][[0, 2]] - 400) * (0.002, -0.002)
        assert top_left == pytest.approx((x - side / 2, y + side / 2), abs=0.004)
        assert bottom_right == pytest.approx((x + side / 2, y - side / 2), abs=0.004)
    assert main(['pad', '--output', str(tmp_path)]) == 2  # it does not overwrite


def test_sheets_have_the_papers_size_and_a_valid_table_of_objects():
    document = draw_pad([3, 0.5, 0, 0], 'DICT_4X4_50', 'a4').decode()
    assert document.count('/MediaBox [0 0 595.28 841.89]') == 12
    for number, offset in enumerate(re.findall(r'(\d{10}) 00000 n', document), 1):
        assert document[int(offset) :].startswith(f'{number} 0 obj')


@pytest.mark.parametrize(
    ('markers', 'words'),
    [
        ([3, 0.5, 0, 0, 4, 0.2, 0.3, 0], 'overlap'),
        ([60, 0.5, 0, 0], 'no marker 60'),
        ([3, 500, 0, 0], 'in metres'),
    ],
)
def test_a_pad_that_cannot_work_is_refused(markers, words):
    with pytest.raises(InputError, match=words):
        draw_pad(markers, 'DICT_4X4_50')
