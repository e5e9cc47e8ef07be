"""Replacing a file or a folder safely: the new one appears whole, or the old one stays."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` once the block has ended well.

    The draft gets the permissions of what it replaces. A symbolic link is followed.
    """
    target = path.resolve()
    with draft_of(path) as draft:
        yield draft
        if draft.is_dir():
            _replace_folder(target, draft)
        else:
            _replace_file(target, draft)


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A path of the same name, in a hidden folder beside `path` that is removed afterwards."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise OSError(f"{path} is a pipe or a device. Name a file.")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is write-protected. Name another file.")
    try:
        folder = tempfile.mkdtemp(dir=path.resolve().parent, prefix=".velotree-")
    except OSError as error:
        raise type(error)(f"Cannot write {path}: {error.strerror}.") from error
    try:
        yield Path(folder, path.name)
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise OSError(
            f"Cannot write {path}: {os.strerror(error.errno)}. It was not replaced. Free some "
            "space, or write to another disk."
        ) from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def flush(path: Path) -> None:
    """Wait until a file is on the disk. A network disk may report that it is full only now."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _replace_file(path: Path, draft: Path) -> None:
    flush(draft)
    if path.is_file():
        shutil.copymode(path, draft)
    draft.replace(path)


def _replace_folder(path: Path, draft: Path) -> None:
    """No folder can take another's place in one step, so the old one moves aside first."""
    aside = draft.with_name(f"old-{draft.name}")
    if path.is_dir():
        shutil.copymode(path, draft)
    try:
        if path.exists():
            path.replace(aside)
        draft.replace(path)
    finally:
        if aside.exists() and not path.exists():
            aside.replace(path)
