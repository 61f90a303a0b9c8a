"""The paper's objects, one function each, batched over leading axes.

Serrano, Jacinto, Guerreiro and Cunha, "Equivariant Observer for Bearing Estimation with Linear and
Angular Velocity Inputs". The state ξ is on the sphere, the input is (ω, v̄), the output is y = ξ
and the symmetry group is SO(3).
"""

import numpy as np

from bearing_eqf.geometry import so3, sphere
from bearing_eqf.geometry.sphere import cross

ORIGIN = sphere.E3
Array = np.ndarray


def dynamics(xi: Array, omega: Array, v: Array) -> Array:
    """f(ξ, u) = −ω × ξ + v̄."""
    return v - cross(omega, xi)


def state_action(x: Array, xi: Array) -> Array:
    """φ(X, ξ) = Xᵀ ξ."""
    return so3.rotate(so3.transpose(x), xi)


def input_action(x: Array, omega: Array, v: Array) -> tuple[Array, Array]:
    """ψ(X, u) = (Xᵀ ω, Xᵀ v̄)."""
    return state_action(x, omega), state_action(x, v)


def lift(xi: Array, omega: Array, v: Array) -> Array:
    """Λ(ξ, u) = S(ω + v̄ × ξ)."""
    return so3.skew(omega + cross(v, xi))


def correction(x: Array, y: Array, v: Array, gain: float) -> Array:
    """Δ = S(X̂v̄ × X̂y − X̂v̄ × ξ° + k X̂y × ξ°)."""
    v0, y0 = so3.rotate(x, v), so3.rotate(x, y)
    return so3.skew(cross(v0, y0) - cross(v0, ORIGIN) + gain * cross(y0, ORIGIN))


def group_derivative(x: Array, y: Array, omega: Array, v: Array, gain: float) -> Array:
    """X̂' = X̂ Λ(φ(X̂, ξ°), u) + Δ X̂, which equals X̂ S(ω + v̄ × y + k y × ξ̂)."""
    return x @ lift(state_action(x, ORIGIN), omega, v) + correction(x, y, v, gain) @ x


def sphere_derivative(xi: Array, y: Array, omega: Array, v: Array, gain: float) -> Array:
    """ξ̂' = −S(ω + v̄ × y) ξ̂ + k Π_ξ̂ y."""
    return gain * sphere.project(xi, y) - so3.rotate(lift(y, omega, v), xi)


def lyapunov(x: Array, xi: Array) -> Array:
    """V = 1 − ξ°ᵀ E ξ° = 1 − ξ · ξ̂."""
    return 1 - sphere.dot(state_action(x, ORIGIN), xi)[..., 0]


def correction_turn(xi: Array, y: Array, gain_times_dt: Array | float) -> Array:
    """The rotation vector that k y × ξ̂ integrates to while y stands still.

    The error follows tan(θ/2) = tan(θ₀/2) e^(−kt). Using that solution, not an Euler step, keeps
    the observer from overshooting at any gain and time step.
    """
    axis = cross(y, xi)
    sine = np.sqrt(sphere.dot(axis, axis))
    half = 0.5 * np.arctan2(sine, sphere.dot(y, xi))
    remaining = np.arctan2(np.sin(half) * np.exp(-gain_times_dt), np.cos(half))
    return axis * (2 * (half - remaining) / (sine + 1e-300))


def group_step(x: Array, y: Array, omega: Array, v: Array, gain: float, dt: float) -> Array:
    """Advance X̂ by dt from the instant of y: the correction, then the inputs."""
    corrected = x @ so3.exp(correction_turn(state_action(x, ORIGIN), y, gain * dt))
    return so3.orthonormalize(corrected @ so3.exp(dt * (omega + cross(v, y))))


def sphere_step(xi: Array, y: Array, omega: Array, v: Array, gain: float, dt: float) -> Array:
    """`group_step` for the observer's form on the sphere."""
    return _turn(_turn(xi, correction_turn(xi, y, gain * dt)), dt * (omega + cross(v, y)))


def naive_step(xi: Array, y: Array, omega: Array, v: Array, gain: float, dt: float) -> Array:
    """The paper's baseline, ξ̂' = −S(ω + v̄ × ξ̂) ξ̂ + k Π_ξ̂ y: ξ̂ takes y's place in the lift."""
    corrected = _turn(xi, correction_turn(xi, y, gain * dt))
    return _turn(corrected, dt * (omega + cross(v, corrected)))


def _turn(xi: Array, rotation_vector: Array) -> Array:
    return sphere.normalize(state_action(so3.exp(rotation_vector), xi))
