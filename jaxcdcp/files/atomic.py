"""Output that appears whole or not at all, and never in place of an input. Needs no pandas."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .text import FilePath


def check_output(
    path: FilePath, *, inputs: Iterable[FilePath] = (), suffixes: Collection[str] | None = None
) -> None:
    """Raise `ValueError` if `path` cannot be written. Call it before a long run.

    `inputs` are files that must survive, under whatever name or link. `suffixes`, in lower case
    with their dots, are the formats on offer.
    """
    if suffixes is not None and Path(path).suffix.lower() not in suffixes:
        raise ValueError(f"Cannot tell the format of {path}. End it in {', '.join(suffixes)}.")
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise ValueError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    if os.path.exists(target):
        if not target.is_file():
            raise ValueError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        for source in inputs:
            if os.path.exists(source) and target.samefile(source):
                raise ValueError(
                    f"Writing {path} would overwrite the input {source}. Choose another name."
                )
        if not os.access(target, os.W_OK):
            raise ValueError(f"Cannot write {path}: it is read-only. Choose another name.")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise ValueError(f"Cannot write {path}: its folder is read-only. Choose another.")


@contextmanager
def atomic_write(path: FilePath, *, inputs: Iterable[FilePath] = ()) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` once the block ends without an exception.

    An earlier file keeps its permissions, and a symbolic link its target.
    """
    check_output(path, inputs=inputs)
    target = Path(os.path.realpath(path))
    # Beside the target, since a rename is atomic only within one file system.
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            with suppress(OSError):  # no earlier file, or a file system without permissions
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise ValueError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check that the disk has room and that no other program has the file open."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
