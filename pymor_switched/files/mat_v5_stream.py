"""The data elements of one variable in a MAT v5 file. Each is a tag, with a type and a size, and then its bytes."""

import struct
import zlib
from typing import BinaryIO

import numpy as np

TAG_SIZE = 8
# An element of up to four bytes shares one tag with its type and its size.
SMALL_ELEMENT_SIZE = 4
SMALL_ELEMENT_SHIFT = 1 << 16
# Large enough for zlib's full speed, and small enough to cost no memory.
CHUNK_SIZE = 1 << 20
# zlib copies its unused input at every call, so it gets little at a time.
DEFLATED_CHUNK_SIZE = 1 << 14

NUMBER_TYPES = {1: 'i1', 2: 'u1', 3: 'i2', 4: 'u2', 5: 'i4', 6: 'u4', 7: 'f4', 9: 'f8', 12: 'i8', 13: 'u8'}
MATRIX_TYPE = 14
COMPRESSED_TYPE = 15


class ElementStream:
    """Reads forward through `size` bytes of a file, and inflates no more of them than are asked for."""

    def __init__(self, file: BinaryIO, size: int, byte_order: str, compressed: bool) -> None:
        self.byte_order = byte_order
        self.position = 0  # among the inflated bytes
        self._file = file
        self._left_in_file = size
        self._compressed = compressed
        self._inflater = zlib.decompressobj()

    def read(self, size: int) -> bytearray:
        # The content grows with what the file yields, so that a false size allocates nothing.
        content = bytearray()
        while len(content) < size:
            chunk = self._next_chunk(min(size - len(content), CHUNK_SIZE))
            if not chunk:
                raise EOFError('a variable holds fewer bytes than it declares')
            content += chunk
        self.position += size
        return content

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, CHUNK_SIZE))

    def verify_checksum(self, end: int) -> None:
        """zlib compares the checksum when it reaches the end. `end` is the position after the array."""
        if not self._compressed:
            return
        surplus = 0
        while chunk := self._next_chunk(CHUNK_SIZE):
            surplus += len(chunk)
        # Some programs leave out the checksum. Their data at least end where the array does.
        if surplus and not self._inflater.eof and self.position >= end:
            raise ValueError('a compressed variable does not end where it should')

    def tag(self) -> tuple[int, int]:
        """The type and the size in a tag of full length."""
        return struct.unpack(f'{self.byte_order}2I', self.read(TAG_SIZE))

    def element(self, max_size: int) -> tuple[int, bytearray]:
        """The type and the bytes of the next element."""
        (word,) = struct.unpack(f'{self.byte_order}I', self.read(SMALL_ELEMENT_SIZE))
        rest_of_tag = self.read(SMALL_ELEMENT_SIZE)
        small_size, data_type = divmod(word, SMALL_ELEMENT_SHIFT)
        if small_size:
            return data_type, rest_of_tag[:small_size]
        (size,) = struct.unpack(f'{self.byte_order}I', rest_of_tag)
        if size > max_size:
            raise ValueError(f'a part of a variable declares {size:,} bytes, where at most {max_size:,} fit')
        content = self.read(size)
        # Elements are padded to whole tags, but some programs leave out the padding of the last one.
        self.position += len(self._padding(-size % TAG_SIZE))
        return data_type, content

    def as_numbers(self, data_type: int, content: bytearray) -> np.ndarray:
        if data_type not in NUMBER_TYPES:
            raise ValueError(f'its numbers have the unknown type {data_type}')
        numbers = np.frombuffer(content, self.byte_order + NUMBER_TYPES[data_type])
        return numbers.astype(NUMBER_TYPES[data_type], copy=False)

    def _padding(self, size: int) -> bytes:
        content = b''
        while len(content) < size and (chunk := self._next_chunk(size - len(content))):
            content += chunk
        return content

    def _next_chunk(self, size: int) -> bytes:
        """At least one and at most `size` bytes, or none at the end."""
        if not self._compressed:
            return self._from_file(size)
        while not self._inflater.eof:
            deflated = self._inflater.unconsumed_tail or self._from_file(DEFLATED_CHUNK_SIZE)
            chunk = self._inflater.decompress(deflated, size)
            if chunk or not deflated:
                return chunk
        return b''

    def _from_file(self, size: int) -> bytes:
        chunk = self._file.read(min(size, self._left_in_file))
        self._left_in_file -= len(chunk)
        return chunk
