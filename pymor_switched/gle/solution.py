"""What the solver returns."""

from dataclasses import dataclass, field

from pymor.vectorarrays.interface import VectorArray


@dataclass(frozen=True)
class GLESolution:
    """A low-rank solution `X ≈ Z Z^T` of a generalized Lyapunov equation.

    Attributes
    ----------
    Z
        The factor, a `VectorArray` with orthogonal vectors of falling norm.
    error_bound
        A bound on the spectral norm of `X - Z Z^T` if `certified`, else an estimate of it.
    certified
        Whether every hypothesis of the bound was verified.
    residual_norm
        The spectral norm of the residual at `Z Z^T`; with `certify=False`, an estimate of it.
    history
        One `dict` per iteration. All have `'rank'`, `'residual'` and `'error'`; the stationary method adds
        `'gamma'`, `'delta'`, `'inner_residual'` and `'inner_tol'`.
    reason
        Why the bound is not certified, or `None`.
    """

    Z: VectorArray
    error_bound: float
    certified: bool
    residual_norm: float
    history: list[dict[str, float]] = field(repr=False)
    reason: str | None = None
