"""Messages of other packages, built from nested dicts."""

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from messy_rig import CAMERA


def store_of(definitions):
    store = get_typestore(Stores.ROS2_HUMBLE)
    for name, fields in definitions.items():
        store.register(get_types_from_msg(fields.replace('; ', '\n'), name))
    return store


def build(store, kind, values=None):
    """A message from nested dicts. What they leave out is zero; what it lacks is passed over."""

    def field(description, value):
        form, detail = description
        if form.name == 'NAME':
            return build(store, detail, value)
        if form.name == 'BASE':
            return value if value is not None else '' if detail[0] == 'string' else 0
        inner, length = detail
        if inner[0].name == 'BASE':
            return np.zeros(length, inner[1][0]) if value is None else np.ravel(value)
        return [field(inner, item) for item in value or ()]

    values = values or {}
    fields = {name: field(what, values.get(name)) for name, what in store.fielddefs[kind][1]}
    return store.types[kind](**fields)


def stamped(bearings, **values):
    sec, nanosec = divmod(bearings.stamp_ns, 10**9)
    return {'header': {'stamp': {'sec': sec, 'nanosec': nanosec}, 'frame_id': CAMERA}, **values}


def xy(pixels):
    return [{'x': x, 'y': y} for x, y in np.reshape(pixels, (-1, 2)).tolist()]
