"""Write files so that a failure never leaves half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_gcost.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path beside ``path``, which takes its place if the block succeeds."""
    target = Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex[:8]}-{target.name}"
    try:
        temporary.touch()
        yield temporary
        temporary.replace(target)
    except OSError as error:
        raise _unwritable(target, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def prepare_folder(folder: Path, *files: str) -> None:
    """Make sure, before long work starts, that the files can be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".{uuid.uuid4().hex[:8]}"
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise _unwritable(folder, error) from error
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Give the name of a file.")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write to {path}: {error.strerror or error}. Choose a folder that exists and that "
        "you may write to."
    )
