"""What every node shares: declared parameters, subscriptions, and its status on /diagnostics."""

from collections.abc import Callable, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription

from bearing_eqf.config import PARAMETERS, Config, unknown_name
from bearing_eqf.config.files import belongs_to_ros
from bearing_eqf.config.schema import Parameter
from bearing_eqf.health import Health, InputError
from bearing_eqf.nodes.runtime.diagnostics import Diagnostics
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher

_POLICIES = (QoSPolicyKind.DEPTH, QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY)


class BaseNode(Node):
    """Declares the parameters of some `sections` and keeps `config` equal to them."""

    declared_later: tuple[str, ...] = ()  # parameters for which a subclass calls `declare` itself

    def __init__(
        self, name: str, sections: Sequence[str], health: Health | None = None, logs: bool = True
    ) -> None:
        """Of nodes that share a `health`, only one `logs` its problems."""
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.inputs: list[str] = []  # the counts of `health` that rise when all is well
        self.health = health or Health()
        self.diagnostics = Diagnostics(self, self.health, self.describe, logs)
        self.config = self._declare(sections)
        self.add_on_set_parameters_callback(self._on_set)
        self.every(1.0, lambda: self.diagnostics.publish(self.inputs))

    def describe(self) -> tuple[str, dict[str, str]]:
        """Why nothing useful comes out ('' if it does), and further facts for /diagnostics."""
        raise NotImplementedError

    def reconfigure(self, config: Config) -> None:
        """Take changed parameters, or raise InputError to refuse them."""

    def destroy_node(self) -> None:
        self.diagnostics.log_problems()
        super().destroy_node()

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """A timer that also runs while simulated time stands still."""
        self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def listen(
        self,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        depth: int,
        raw: bool = False,
        reliable: bool = False,
    ) -> Subscription:
        """Best-effort hears reliable publishers too, and never waits for a resend."""
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=depth, reliability=policy)
        options = self._overrides(topic, 'subscription')
        return self.create_subscription(
            kind, topic, callback, qos, qos_overriding_options=options, raw=raw
        )

    def offer(self, kind: Any, topic: str, depth: int = 10) -> SafePublisher:
        """Publish as reliable, which every subscriber can hear."""
        return SafePublisher(
            self, kind, topic, depth, self.health, self._overrides(topic, 'publisher')
        )

    def _overrides(self, topic: str, side: str) -> QoSOverridingOptions | None:
        """Only the policies that the user has set: rclpy would fix the others for good."""
        prefix = f'qos_overrides.{self.resolve_topic_name(topic)}.{side}.'
        given = [kind for kind in _POLICIES if self.has_parameter(prefix + kind.name.lower())]
        return QoSOverridingOptions(given) if given else None

    def _declare(self, sections: Sequence[str]) -> Config:
        values = {}
        for name, given in self.get_parameters_by_prefix('').items():
            if belongs_to_ros(name):
                continue
            self.undeclare_parameter(name)
            if name not in PARAMETERS:
                self.diagnostics.keep(f'parameter {name}', unknown_name(name))
            elif name.partition('.')[0] in sections:
                values[name] = given.value
        config = Config().updated(values)
        for name in PARAMETERS:
            if name.partition('.')[0] in sections and name not in self.declared_later:
                self.declare(name, config.value(name))
        return config

    def declare(self, name: str, value: Any) -> None:
        parameter = PARAMETERS[name]
        value = (list(value) or None) if parameter.is_list else value
        self.declare_parameter(name, value, _descriptor(parameter), ignore_override=True)

    def _on_set(self, changes: list[Any]) -> SetParametersResult:
        values = {change.name: change.value for change in changes if change.name in PARAMETERS}
        try:
            if values:
                config = self.config.updated(values)
                self.reconfigure(config)
                self.config = config
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    # Dynamic typing lets 2 stand for 2.0; `Parameter.check` guards the type instead.
    descriptor = ParameterDescriptor(
        description=parameter.description,
        additional_constraints=', '.join(parameter.choices),
        read_only=not parameter.live,
        dynamic_typing=True,
    )
    if parameter.limits and not parameter.is_list:
        low, high = map(parameter.kind, parameter.limits)
        if parameter.kind is int:
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
