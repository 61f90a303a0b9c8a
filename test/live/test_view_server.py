"""The live view's server and page, with pictures and a status that the test supplies."""

import contextlib
import http.client
import json
import queue
import socket
import time

import cv2
import numpy as np
import pytest

from bearing_eqf.health import InputError
from bearing_eqf.live.access import Access
from bearing_eqf.live.server import Picture, ViewServer
from bearing_eqf.live.status import NodeStatus, summary
from browser import drag, on_screen, open_page
from threads import running

STAMP_NS, SIZE = 1_800_000_000_123_456_789, (1600, 1200)
MARKUP = 'Nothing publishes <img src=x onerror="document.title=1">.'
JSON = {'Content-Type': 'application/json'}
CLICK = json.dumps({'stamp': '5', 'points': [[1, 2]]})
PATHS = ('/', '/page.js', '/frame', '/status')
FACTS = {
    'target state': 'on flow',
    'target sigma (deg)': '0.12',
    'imu (per s)': '200.0',
    'gyro in use': 'yes',
    'motion that would help': 'Rock the camera.',
    'imu.time_offset': '0.000000, from the default',
    'imu.type': MARKUP,
}


class Scene:
    def __init__(self):
        self.selections = queue.Queue()

    def picture(self, shown_ns):
        time.sleep(0.05)
        jpeg = cv2.imencode('.jpg', np.zeros((300, 400), np.uint8))[1].tobytes()
        return Picture(STAMP_NS, *SIZE, jpeg)

    def status(self):
        return summary({'/observer_node': NodeStatus(False, MARKUP, FACTS)})

    def select(self, stamp_ns, points):
        self.selections.put((stamp_ns, points))


@contextlib.contextmanager
def serving(token=''):
    server = ViewServer(Access('127.0.0.1', 0, token), Scene())
    server.timeout = 0.01
    with running(server.serve):
        yield server


def ask(server, method, path, body=None, headers=()):
    with contextlib.closing(http.client.HTTPConnection(*server.server_address)) as connection:
        connection.request(method, path, body, dict(headers))
        return connection.getresponse().status


@pytest.mark.parametrize(
    ('method', 'path', 'body', 'headers', 'code'),
    [
        ('GET', '/', None, {'Host': 'localhost:9000'}, 200),
        ('GET', '/frame', None, {'Host': 'other.example'}, 403),
        ('GET', '/status', None, {'Host': '127.0.0.1.other.example'}, 403),
        ('GET', '/server.py', None, {}, 404),
        ('GET', '/', None, {'Cookie': 'a' * 20_000}, 431),
        ('PUT', '/select', None, JSON, 501),
        ('POST', '/select', CLICK, JSON | {'Origin': 'http://other.example'}, 403),
        ('POST', '/select', CLICK, JSON | {'Origin': 'http://127.0.0.1:1'}, 403),
        ('POST', '/select', CLICK, {'Content-Type': 'text/plain'}, 415),
        ('POST', '/select', None, JSON | {'Content-Length': '9999999'}, 413),
        ('POST', '/select', '{"stamp": "5", "points": [[NaN, 2]]}', JSON, 400),
        ('POST', '/select', '{"stamp": "-5", "points": []}', JSON, 400),
        ('POST', '/select', '[' * 1000, JSON, 400),
    ],
)
def test_what_is_not_viewing_or_selecting_changes_nothing(method, path, body, headers, code):
    with serving() as server:
        assert ask(server, method, path, body, headers) == code
        assert server.viewed.selections.empty()


def test_any_address_but_loopback_gets_a_token_that_every_request_needs():
    assert not any(Access.parse(text).token for text in ('8000', 'localhost', '127.0.0.1:80'))
    wide = Access.parse('0.0.0.0:8000')
    assert wide.token in wide.url(8000) and len(wide.token) > 20
    assert not wide.objection('192.0.2.7:8000', None, wide.token, '192.0.2.7')
    assert wide.objection('other.example:8000', None, wide.token, '192.0.2.7')
    with serving(wide.token) as server:
        assert {ask(server, 'GET', f'{path}?token=%E9') for path in PATHS} == {403}
        assert ask(server, 'POST', '/select', CLICK, JSON) == 403
        assert ask(server, 'POST', f'/select?token={wide.token}', CLICK, JSON) == 204
        assert server.viewed.selections.get_nowait() == (5, [(1, 2)])


def test_a_viewer_that_stalls_holds_up_nobody_else():
    with serving() as server, socket.create_connection(server.server_address) as stalled:
        stalled.sendall(b'GET /frame')
        assert ask(server, 'GET', '/frame') == 200


def test_a_port_that_is_taken_is_named():
    with serving() as server, pytest.raises(InputError, match='End the program that has this port'):
        ViewServer(Access(*server.server_address), Scene())


def test_without_an_observer_the_status_says_so():
    assert 'observer_node is not heard' in summary({})['problems'][0]


def test_on_a_phone_the_page_selects_in_the_cameras_pixels_and_shows_messages_as_text():
    phone = {'viewport': {'width': 360, 'height': 740}, 'has_touch': True, 'is_mobile': True}
    with serving('abc') as server, open_page(server.url, **phone) as page:
        page.wait_for_selector('#state:text("on flow")')
        assert page.locator('#problems li').all_inner_texts() == [MARKUP]
        assert all(word in page.inner_text('aside') for word in ('0.12°', '200 per', 'Rock the'))
        assert page.evaluate('document.documentElement.scrollWidth') == 360
        selections = server.viewed.selections
        page.touchscreen.tap(*on_screen(page, (400, 900), SIZE))
        stamp_ns, points = selections.get(timeout=30)
        assert stamp_ns == STAMP_NS
        np.testing.assert_allclose(points, [(400, 900)], atol=6)
        drag(page, [(1200, 300), (1000, 700)], SIZE)
        np.testing.assert_allclose(
            selections.get(timeout=30)[1], [(1000, 300), (1200, 700)], atol=6
        )
        page.tap('#release')
        assert selections.get(timeout=30) == (0, [])
        loaded = page.evaluate('performance.getEntriesByType("resource").map((r) => r.name)')
        assert loaded and all(name.startswith(server.url.partition('?')[0]) for name in loaded)
