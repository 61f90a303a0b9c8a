"""From a stream to a followed target: `live`, `camera` and `view` on the real nodes."""

import re
import socket

import numpy as np
import pytest

from live import start_separately

# isort: split
from geometry_msgs.msg import Point, Point32, PolygonStamped, Vector3Stamped
from sensor_msgs.msg import PointCloud2

import crossing
from bearing_eqf import Camera
from bearing_eqf.formats import clouds
from bearing_eqf.formats.headers import stamp_ns
from browser import drag, open_page
from streams import Stream

pytestmark = pytest.mark.live
ASSUMED = Camera.from_field_of_view(*crossing.SIZE, 70)


def address_of(graph, child):
    return graph.until(lambda: re.search(r'live view is at (\S+)', child.log))[1]


def await_target(graph, bearings, pixel):
    def is_there():
        vector = bearings[-1][1].vector
        return np.linalg.norm(ASSUMED.project([vector.x, vector.y, vector.z]) - pixel) < 6

    graph.until(lambda: bearings and is_there())


def test_one_command_a_page_and_a_dragged_box(graph):
    bearings = graph.record(Vector3Stamped, 'bearing')
    selections = graph.record(PolygonStamped, 'target/select')
    with Stream(lambda _: crossing.picture(0)) as stream:
        child = graph.run('live', stream.url, '--listen', '0')
        url = address_of(graph, child)
        graph.await_status('/observer_node', 'target state: none')
        assert not graph.node.count_subscribers('/debug/image')
        with open_page(url) as page:
            page.wait_for_selector('li:has-text("field of view")')
            drag(page, crossing.corners(0), crossing.SIZE)
            await_target(graph, bearings, crossing.centres(0)[0])
            heard_ns, selection = graph.until(lambda: selections)[0]
            assert stream.sent[0] < stamp_ns(selection) < heard_ns
            page.wait_for_selector('#state:text("detected")')
            page.click('#release')
            page.wait_for_selector('#state:text("released")')
        graph.until(lambda: not graph.node.count_subscribers('/debug/image'))
        assert child.end() == 0
    assert 'secret' not in child.log
    graph.until(lambda: not graph.node.count_publishers('/bearing'))


def test_across_processes_a_click_is_obeyed_and_an_assumed_lens_stays_from_the_autopilot(graph):
    pytest.importorskip('pymavlink')
    bearings = graph.record(Vector3Stamped, 'bearing')
    estimates = graph.record(PointCloud2, 'bearings/filtered')
    clicks = graph.node.create_publisher(Point, 'debug/image_mouse_left', 1)
    with (
        Stream(lambda _: crossing.picture(0)) as stream,
        socket.socket(type=socket.SOCK_DGRAM) as peer,
    ):
        peer.bind(('127.0.0.1', 0))
        values = {
            'detector.type': 'color',
            'detector.color.max_targets': 2,
            'detector.color.saturation': [0.35, 1.0],
            'target.height': 1.7,
            'mavlink.url': f'udpout:127.0.0.1:{peer.getsockname()[1]}',
        }
        graph.run('camera', stream.url)
        start_separately(graph, values)
        start_separately(graph, values, ['mavlink_node'])
        graph.until(lambda: bearings and clicks.get_subscription_count())
        for x, y in crossing.centres(0)[:2]:
            clicks.publish(Point(x=x, y=y))
            await_target(graph, bearings, (x, y))
        estimate = clouds.read_estimate(estimates[-1][1])
        assert estimate.range is None or not estimate.range.any()
        assert estimate.sigma.min() > 0.07
        graph.await_status('/mavlink_node', 'bearing withheld')
        assert graph.facts('/mavlink_node').get('bearing (total)', '0') == '0'


def test_across_processes_a_box_is_followed_with_no_detector_until_it_is_gone(graph):
    bearings, present = graph.record(Vector3Stamped, 'bearing'), [0]
    selections = graph.node.create_publisher(PolygonStamped, 'target/select', 1)
    with Stream(lambda _: crossing.picture(0, list(present))) as stream:
        graph.run('camera', stream.url)
        start_separately(graph, {'detector.type': 'selection', 'camera.field_of_view': 70.0})
        graph.await_status('/flow_node', 'image (total)')
        graph.until(selections.get_subscription_count)
        box = PolygonStamped()
        box.polygon.points = [Point32(x=x, y=y) for x, y in crossing.corners(0)]
        selections.publish(box)
        await_target(graph, bearings, crossing.centres(0)[0])
        present.clear()
        graph.await_status('/observer_node', 'target state: lost')
