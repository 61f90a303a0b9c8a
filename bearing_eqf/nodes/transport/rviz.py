"""An estimate as RViz markers."""

from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from bearing_eqf.observer.data.samples import Estimate
from bearing_eqf.pipeline.overlay import STATUS_COLORS

MAX_DRAWN = 50
LIFETIME_NS = 300_000_000  # so that lost features fade from RViz by themselves
_DIAMETER_95 = 2 * 2.448  # in sigmas


def markers_of(estimate: Estimate, frame_id: str) -> MarkerArray:
    """Per feature: a ray of 1 m in the colour of its status, its 95 % region, and its id."""
    markers = []
    for row, key in enumerate(estimate.ids[:MAX_DRAWN].tolist()):
        x, y, z = estimate.directions[row].tolist()
        blue, green, red = (value / 255 for value in STATUS_COLORS[estimate.status[row]])
        ray = Marker(ns='ray', type=Marker.LINE_LIST, points=[Point(), Point(x=x, y=y, z=z)])
        ray.scale.x = 0.003
        region = Marker(ns='uncertainty', type=Marker.SPHERE)
        size = max(_DIAMETER_95 * float(estimate.sigma[row]), 0.005)
        region.scale.x = region.scale.y = region.scale.z = size
        region.pose.position = Point(x=x, y=y, z=z)
        label = Marker(ns='id', type=Marker.TEXT_VIEW_FACING, text=str(key))
        label.scale.z = 0.03
        label.pose.position = Point(x=1.05 * x, y=1.05 * y, z=1.05 * z)
        for marker in (ray, region, label):
            marker.id = row
            marker.color = ColorRGBA(r=red, g=green, b=blue, a=0.5 if marker is region else 1.0)
            marker.header.frame_id = frame_id
            marker.header.stamp.sec, marker.header.stamp.nanosec = divmod(estimate.stamp_ns, 10**9)
            marker.lifetime.nanosec = LIFETIME_NS
            markers.append(marker)
    return MarkerArray(markers=markers)
