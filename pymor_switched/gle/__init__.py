"""Generalized Lyapunov equations and their solvers. The maths is in docs/solver.md.

- The equation as the methods see it: `options`, `side`, `problem`, `norms`.
- Judging a factor: `residual`, `certificate`, `accuracy`, `solution`, `assessment`, `task`.
- Projection: `markov`, `projected`, `survey`, `stopping`, `projection`, `adaptive`, `sharpening`.
- The stationary method: `krylov`, `inner`, `stationary`.
- What users call: `solver`, `equation`, `constants`.

Each module imports only those before it.
"""
