"""Writes files so that they appear whole or not at all, and never in place of an input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from gravmpi.errors import InputError


def check_writable(path: Path, sources: Iterable[Path | None] = ()) -> None:
    """Refuses a place for output that is no plain file, or that is one of the inputs."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device. Name a file to write.")
    if path.exists() and any(source and source.exists() and path.samefile(source) for source in sources):
        raise InputError(f"{path} is also an input. Name another file to write.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` only when the body has succeeded."""
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        check_writable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def writing(path: Path, mode: str = "w") -> Iterator[IO[Any]]:
    """A stream to `path`, in UTF-8 with line feeds unless `mode` is "wb". See `replacing`."""
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    with replacing(path) as partial, partial.open(mode, **text) as stream:
        yield stream
