"""Reading users' files within limits, and writing files whole or not at all."""

import codecs
import gzip
import io
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeAlias

from lmikit.errors import FileError, TooLargeError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 2**30  # of any file that we read, after decompression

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


@contextmanager
def _open(path: PathLike) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    try:
        with open(path, "rb") as file:
            require_file_size(os.fstat(file.fileno()).st_size, path)
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileError(f"{path}: the gzip data is damaged or cut short ({error}). Copy the file again.") from error
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error


def read_bytes(path: PathLike) -> bytes:
    """The file's content, decompressed if it is gzip."""
    content = bytearray()
    with _open(path) as file:
        while chunk := file.read(2**22):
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


def read_lines(path: PathLike) -> Iterator[str]:
    """The file's lines, decoded as its first bytes tell, else as UTF-8. What cannot be decoded becomes U+FFFD."""
    with _open(path) as file:
        text = io.TextIOWrapper(file, encoding=_encoding(file.peek(4)[:4]), errors="replace")
        length = 0
        while line := text.readline(MAX_BYTES + 1 - length):
            length += len(line)
            require_file_size(length, path)
            yield line.replace("\ufeff", "").replace("\x1a", "")


def read_text(path: PathLike) -> str:
    return "".join(read_lines(path))


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of ``path`` only once the block ends without an error."""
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


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {path}: {error.strerror}. Choose another path.") from error
    return Path(path)
