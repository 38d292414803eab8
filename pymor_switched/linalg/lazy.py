"""A sequence whose entries are made when they are needed, for things of which each of hundreds of modes has one."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeVar, overload

Entry = TypeVar('Entry')


class Lazy(Sequence[Entry]):
    """`make(0)` to `make(count - 1)`. The last `keep` entries are kept, or all of them, but none is pickled."""

    def __init__(self, make: Callable[[int], Entry], count: int, keep: int | None = None) -> None:
        self._arguments = make, count, keep
        self._make = lru_cache(keep)(make)
        self._indices = range(count)

    def __reduce__(self) -> tuple[object, ...]:
        return Lazy, self._arguments

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Entry: ...

    @overload
    def __getitem__(self, index: slice) -> list[Entry]: ...

    def __getitem__(self, index: int | slice) -> Entry | list[Entry]:
        if isinstance(index, slice):
            return list(map(self._make, self._indices[index]))
        return self._make(self._indices[index])
