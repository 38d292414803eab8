"""The steel profile benchmark, whose bilinear controls are held at a few settings."""

import numpy as np

from pymor_switched.files.errors import FilePath
from pymor_switched.files.mat_variables import read_variables
from pymor_switched.models.switched import SwitchedLTIModel

END_TIME = 4500

SPRAY_MATRICES = ('N1', 'N2', 'N3', 'N4', 'N5', 'N6')
"""One for each sprayed part of the boundary."""

WEAK = 7.0164
STRONG = 70.0

SETTINGS = (
    (WEAK, WEAK, WEAK, WEAK, WEAK, WEAK),
    (STRONG, STRONG, STRONG, WEAK, WEAK, WEAK),
    (WEAK, WEAK, WEAK, STRONG, STRONG, STRONG),
)
"""For each mode, the heat transfer coefficients of the sprays."""

FACTOR_IN_B = 0.02
"""The sprays' columns of the file's `B` are divided by this, and multiplied by their heat transfer coefficients."""


def steel_profile_example(path: FilePath) -> SwitchedLTIModel:
    """The cooling of a rail by Benner and Saak, with three settings of the sprays. `T = 4500`.

    `path` is a MAT file with the matrices `E`, `A`, `N1` to `N6`, `B` and `C` of the benchmark's bilinear form.
    """
    data = read_variables(path)
    missing = [name for name in ('E', 'A', 'B', 'C', *SPRAY_MATRICES) if name not in data]
    if missing:
        raise ValueError(f'{path} is not a steel profile: it lacks {", ".join(missing)} and holds {", ".join(data)}.')
    A = []
    B = []
    for setting in SETTINGS:
        cooling = sum(transfer * data[name] for transfer, name in zip(setting, SPRAY_MATRICES, strict=True))
        A.append(data['A'] + cooling)
        gains = np.append(np.divide(setting, FACTOR_IN_B), 1)  # the last input has no spray
        B.append(data['B'] @ np.diag(gains))
    return SwitchedLTIModel.from_matrices(A, B, data['C'], E=data['E'], T=END_TIME, name='steel profile')
