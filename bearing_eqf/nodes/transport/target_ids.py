"""Passes a `target.ids` that was given to ibvs_node on to observer_node, which alone chooses."""

from typing import Any

from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter

_NAME = 'target.ids'


class TargetIdsRelay:
    """A value from the start is passed on only if the observer has none, and a later one always."""

    def __init__(self, node: Node, ids: tuple[int, ...]) -> None:
        self._ids = ids
        self._must_ask, self._must_set = bool(self._ids), False
        self._getter: Any = node.create_client(GetParameters, 'observer_node/get_parameters')
        self._setter: Any = node.create_client(SetParameters, 'observer_node/set_parameters')
        self._answer: Any = None

    def change(self, ids: tuple[int, ...]) -> None:
        if ids != self._ids:
            self._ids, self._must_ask, self._must_set = ids, False, True

    def serve(self) -> None:
        """Take the next step of the exchange. Call it a few times a second."""
        if self._must_ask and self._getter.service_is_ready():
            if self._answer and self._answer.done():
                values = self._answer.result().values
                self._must_ask, self._must_set = (
                    False,
                    not (values and values[0].integer_array_value),
                )
            else:
                self._answer = self._getter.call_async(GetParameters.Request(names=[_NAME]))
        if self._must_set and self._setter.service_is_ready():
            change = Parameter(_NAME, Parameter.Type.INTEGER_ARRAY, list(self._ids))
            self._setter.call_async(SetParameters.Request(parameters=[change.to_parameter_msg()]))
            self._must_set = False
