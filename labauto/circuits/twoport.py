"""Two-port algebra on arrays shaped (..., 2, 2), in closed form so that whole bias sweeps go through at once."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

Z0 = 50.0
_IDENTITY = np.eye(2)


def matrix(m11: ArrayLike, m12: ArrayLike, m21: ArrayLike, m22: ArrayLike) -> Complex:
    m = np.empty((*np.broadcast(m11, m12, m21, m22).shape, 2, 2), dtype=np.complex128)
    m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1] = m11, m12, m21, m22
    return m


def entries(m: Complex) -> tuple[Complex, Complex, Complex, Complex]:
    """The entries 11, 12, 21 and 22."""
    return m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1]


def inverse(m: Complex) -> Complex:
    a, b, c, d = entries(m)
    k = 1 / (a * d - b * c)
    return matrix(d * k, -b * k, -c * k, a * k)


def s_to_y(s: Complex) -> Complex:
    return (2 * inverse(_IDENTITY + s) - _IDENTITY) / Z0


def y_to_s(y: Complex) -> Complex:
    return 2 * inverse(_IDENTITY + Z0 * y) - _IDENTITY


def in_series(y: Complex, z: Complex) -> Complex:
    """The admittance (Y⁻¹ + Z)⁻¹, written so that neither matrix needs an inverse."""
    y11, y12, y21, y22 = entries(y)
    z11, z12, z21, z22 = entries(z)
    det = y11 * y22 - y12 * y21
    k = 1 / (1 + y11 * z11 + y12 * z21 + y21 * z12 + y22 * z22 + det * (z11 * z22 - z12 * z21))
    return matrix((y11 + det * z22) * k, (y12 - det * z12) * k, (y21 - det * z21) * k, (y22 + det * z11) * k)


def renormalise(s: Complex, z0: ArrayLike) -> Complex:
    """Refer to 50 Ω the S-parameters that were given at real port impedances `z0`, shaped (..., 2)."""
    z = np.asarray(z0, dtype=float)
    if np.all(z == Z0):
        return s
    r, k = (Z0 - z) / (Z0 + z), (Z0 + z) / np.sqrt(z)
    turned = (s - r[..., None] * _IDENTITY) @ inverse(_IDENTITY - r[..., None] * s)
    return np.asarray(turned * k[..., :, None] / k[..., None, :])


def current_gain(y: Complex) -> Real:
    """|h21|, with the output shorted."""
    return np.abs(y[..., 1, 0] / y[..., 0, 0])


def unilateral_gain(y: Complex) -> Real:
    """Mason's U. It is negative where the device could oscillate on lossless feedback alone."""
    y11, y12, y21, y22 = entries(y)
    return np.asarray(np.abs(y21 - y12) ** 2 / (4 * (y11.real * y22.real - y12.real * y21.real)))
