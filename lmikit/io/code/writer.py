"""Write the code of all agents into a folder."""

from pathlib import Path

from lmikit.errors import FileError
from lmikit.io.code import c99, python
from lmikit.io.code.sheet import MARK, Sheet
from lmikit.support.files import PathLike, atomic_write, make_folder, read_bytes

LANGUAGES = {"c": c99.files, "python": python.files}


def _is_ours(path: Path) -> bool:
    return path.is_file() and MARK.partition(",")[0].encode() in read_bytes(path, 100)


def write_code(sheets: list[Sheet], folder: PathLike, language: str) -> tuple[list[Path], list[Path]]:
    """The files that it wrote, and those of an earlier run that belong to no agent now."""
    texts = {name: text for sheet in sheets for name, text in LANGUAGES[language](sheet).items()}
    folder = make_folder(folder)
    paths = [folder / name for name in texts]
    for path in (path for path in paths if path.exists() and not _is_ours(path)):
        raise FileError(f"{path} was not written by lmikit, and would be lost. Move it, or choose another folder.")
    for path, text in zip(paths, texts.values(), strict=True):
        with atomic_write(path) as file:
            file.write(text.encode("ascii"))
    suffixes = {path.suffix for path in paths}
    alike = sorted(folder.glob(f"{sheets[0].name.partition('_')[0]}_*")) if sheets else []
    others = (path for path in alike if path.suffix in suffixes and path.name not in texts)
    return paths, list(filter(_is_ours, others))
