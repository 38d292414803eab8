"""Keep BLAS on one thread for small matrices, where starting threads costs more than they save."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController  # a requirement of pyMOR

THREADS_PAY_FROM = 200_000
"""Below this order a second thread gained nothing on two cores, and cost a lot under load."""


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads_for(order: int) -> AbstractContextManager[object]:
    return _controller().limit(limits=1, user_api='blas') if order < THREADS_PAY_FROM else nullcontext()
