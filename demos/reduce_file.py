"""Reduce the switched model in a MAT file, and save the result for MATLAB."""

import sys
from pathlib import Path
from typing import Literal

import cyclopts
from report import standard_scenario

from pymor_switched import GLEError, PBRReductor, SwitchedLTIModel


def main(
    path: Path,
    order: int = 10,
    *,
    output: Path | None = None,
    end_time: float | None = None,
    gramians: Literal['gle', 'lyapunov', 'coupled'] | None = None,
    force: bool = False,
):
    """Print the error bounds of a few orders under ten random switches and sine inputs.

    Parameters
    ----------
    path
        The MAT file with the full model.
    order
        The order of the model that is saved.
    output
        Where to save it; by default NAME_reduced.mat in the current folder.
    end_time
        The end time T, if the file holds none.
    gramians
        The kind of Gramians; by default coupled if the model has jumps, else gle.
    force
        Replace the output file if it exists.
    """
    output = output or Path(f'{path.stem}_reduced.mat')
    try:
        fom = SwitchedLTIModel.from_mat_file(path, **({} if end_time is None else {'T': end_time}))
        if fom.T is None:
            sys.exit(f'{path} holds no end time T; pass --end-time.')
        if output.exists() and (not force or output.samefile(path)):
            sys.exit(f'{output} exists; pass another --output, or --force if it is not the input file.')
        reductor = PBRReductor(fom, gramians=gramians or ('coupled' if fom.jumps else 'gle'))
        result, (signal, u) = reductor.reduce(order), standard_scenario(fom)
        print(f'{fom}\norder  peak output  peak bound    L2 bound  certified')
        for r in sorted({-(-result.order * k // 4) for k in range(1, 5)}):
            rom = result if r == result.order else reductor.reduce(r)
            y, bound = rom.output(signal, input=u, return_error_estimate=True)
            l2 = rom.output_error_bound(signal, input=u)
            print(f'{r:5}  {abs(y).max():11.2e}  {bound.max():10.2e}  {l2.total:10.2e}  {l2.certified}')
        result.to_mat_file(output)
    except (OSError, ValueError, TypeError, ImportError, GLEError) as error:
        sys.exit(str(error))
    print(f'Saved {output}.')


if __name__ == '__main__':
    cyclopts.run(main)
