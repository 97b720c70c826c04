"""Reading users' files within limits, and writing files whole or not at all."""

import codecs
import gzip
import io
import os
import re
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeAlias

from lmikit.errors import FileError, TooLargeError
from lmikit.support.memory import require_memory
from lmikit.support.signals import terminable

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 2**30  # of any file that we read, after decompression
FREE_SIDE = 500  # rows or columns that any file may claim
_UNDECODED = re.compile("[\udc80-\udcff]")
_WINDOWS = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def require_file_size(size: float, path: PathLike) -> None:
    if size > MAX_BYTES:
        raise TooLargeError(
            f"{path} holds more than the limit of {MAX_BYTES / 2**30:g} GiB. "
            "Store large matrices as sparse ones, and leave out other data."
        )
    require_memory(4 * size, f"Reading {path}", "Store large matrices as sparse ones, and leave out other data.")


def require_backing(side: float, stored: float, what: str) -> None:
    """Refuse a size that the file's own numbers cannot fill. Work grows with the size, however empty the matrix is."""
    if side > (limit := max(FREE_SIDE, 10 * stored)):
        raise TooLargeError(
            f"{what} claims {side:.0f} rows or columns, but the file has far too few numbers to fill them: the limit "
            f"for it is {limit:.0f}. Mend the size, or leave out the empty rows and columns."
        )


def require_plain_packing(unpacked: float, packed: float, path: PathLike, lines: float = 0) -> None:
    """Refuse text that is packed so tightly that it can only be repetition, and would take long to read."""
    require_file_size(unpacked, path)
    if unpacked > max(2**25, 100 * packed) or lines > max(5e5, packed):
        raise TooLargeError(
            f"{path} unpacks to more than the limit for a file of its size. If it is sound, unpack it first."
        )


def _require_plain_gzip(file: io.BufferedReader, size: int, path: PathLike, by_line: bool) -> None:
    unpacked, lines, content = 0, 0, gzip.GzipFile(fileobj=file)
    while chunk := content.read(2**22):
        unpacked, lines = unpacked + len(chunk), lines + max(chunk.count(b"\n"), chunk.count(b"\r"))
        require_plain_packing(unpacked, size, path, lines * by_line)
    file.seek(0)


@contextmanager
def _open(path: PathLike, *, by_line: bool = False) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    try:
        if Path(path).is_char_device() and not os.path.realpath(path).startswith(("/dev/pts", "/dev/tty")):
            raise FileError(f"Cannot read {path}: it is a device. Name a file.")
        with open(path, "rb") as file:
            require_file_size(size := os.fstat(file.fileno()).st_size, path)
            is_packed = file.peek(2)[:2] == b"\x1f\x8b"
            if is_packed and file.seekable():
                _require_plain_gzip(file, size, path, by_line)
            yield gzip.GzipFile(fileobj=file) if is_packed else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileError(f"{path}: the gzip data is damaged or cut short ({error}). Copy the file again.") from error
    except OSError as error:
        if error.errno is None:  # not the file's, but a signal handler's TimeoutError or the like
            raise
        raise FileError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error


def read_bytes(path: PathLike, limit: int | None = None) -> bytes:
    """The file's content or its first ``limit`` bytes, decompressed if it is gzip."""
    content = bytearray()
    with _open(path) as file:
        while (limit is None or not content) and (chunk := file.read(limit or 2**22)):
            content += chunk
            require_file_size(len(content), path)
    return bytes(content)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8"


def as_windows_text(data: bytes) -> str:
    """The bytes in the Western code page of Windows. The five that it lacks are kept as they are."""
    return data.decode("latin-1").translate(_WINDOWS)


def _cleaned(text: str) -> str:
    """Text that was no UTF-8 is taken to be from Windows."""
    if not text.isascii() and _UNDECODED.search(text):
        text = as_windows_text(text.encode(errors="surrogateescape"))
    return text.replace("\ufeff", "").replace("\x1a", "")


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding.startswith("utf-8") else "replace"


def decoded(data: bytes) -> str:
    encoding = _encoding(data[:4])
    return _cleaned(data.decode(encoding, _errors(encoding))).replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: PathLike) -> Iterator[str]:
    """The file's lines, decoded as its first bytes tell, else as UTF-8, else in the Western code page of Windows."""
    with _open(path, by_line=True) as file:
        encoding, length = _encoding(file.peek(4)[:4]), 0
        text = io.TextIOWrapper(file, encoding, _errors(encoding))
        while line := text.readline(MAX_BYTES + 1 - length):
            if (length := length + len(line)) > MAX_BYTES:
                require_file_size(length, path)
            yield _cleaned(line)


def read_text(path: PathLike) -> str:
    return decoded(read_bytes(path))


@contextmanager
def _drafted(path: PathLike) -> Iterator[IO[bytes]]:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(6)}.part")
    try:
        if target.exists() and not target.is_file():
            raise FileError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}. Check its folder.") from error
    finally:
        if draft.exists():
            draft.unlink()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of ``path`` only once the block ends without an error."""
    with terminable(), _drafted(path) as file:
        yield file


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {path}: {error.strerror}. Choose another path.") from error
    return Path(path)
