"""The record of the files that rea-sim wrote, which are the only ones that it may replace or delete."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from rea_sim.errors import StudyError
from rea_sim.io.access import retry_on_lock, to_extended_path
from rea_sim.io.writing import encode_json, write_file

MANIFEST = ".rea-sim-manifest.json"


class Manifest:
    """The SHA-256 of each file as it was written, and whether it came from the mock simulator.

    The record is one file in ``directory``. It is keyed by relative paths, so a project can be moved, and it
    is not in the store, so it outlives `cache clear`. Use it as a context manager, which saves the changes.
    """

    def __init__(self, directory: Path) -> None:
        self._directory = directory.resolve()
        self._entries = self._read_entries()
        self._changes: dict[str, tuple[str, bool] | None] = {}

    def __enter__(self) -> Manifest:
        return self

    def __exit__(self, *_: object) -> None:
        if self._changes:
            entries = self._read_entries() | self._changes  # another command may have saved since
            with suppress(StudyError):  # an unrecorded file counts as the user's, which is the safe error
                write_file(self._directory / MANIFEST, encode_json({k: v for k, v in entries.items() if v}))

    def _read_entries(self) -> dict[str, tuple[str, bool]]:
        try:
            content = json.loads(to_extended_path(self._directory / MANIFEST).read_bytes())
            return {key: (digest, is_mock) for key, (digest, is_mock) in content.items()}
        except OSError, ValueError, TypeError, AttributeError:
            return {}

    def _get_key(self, path: Path) -> str:
        """A path outside the project is hashed, because it may contain a user name."""
        path = path.parent.resolve() / path.name
        if path.is_relative_to(self._directory.parent):
            return path.relative_to(self._directory.parent).as_posix()
        return hashlib.sha256(bytes(path)).hexdigest()

    def list_files(self, directory: Path) -> list[Path]:
        """Return the recorded files below ``directory`` that still exist, edited or not."""
        return [path for path in list_files(directory) if self._get_key(path) in self._entries]

    def is_unchanged(self, path: Path) -> bool:
        """Return whether ``path`` is a file that rea-sim wrote and that nobody has edited since."""
        entry = self._entries.get(self._get_key(path))
        return entry is not None and entry[0] == _hash_file(path)

    def is_real_result(self, path: Path) -> bool:
        """Return whether ``path`` exists and was written from a simulator other than the mock."""
        entry = self._entries.get(self._get_key(path))
        return entry is not None and not entry[1] and to_extended_path(path).exists()

    def may_write(self, path: Path, data: bytes | None = None) -> bool:
        """Return whether writing ``data`` to ``path`` destroys nothing of the user's."""
        target = to_extended_path(path)
        if not target.exists(follow_symlinks=False) or self.is_unchanged(path):
            return True
        return data is not None and target.is_file() and retry_on_lock(target.read_bytes, path) == data

    def write_file(self, path: Path, data: bytes, is_mock: bool) -> None:
        """Write and record a file. A user's file that has these contents already stays the user's."""
        is_users = to_extended_path(path).is_file() and not self.is_unchanged(path)
        if not (is_users and retry_on_lock(to_extended_path(path).read_bytes, path) == data):
            write_file(path, data)
            self.record_file(path, is_mock)

    def record_file(self, path: Path, is_mock: bool) -> None:
        key = self._get_key(path)
        self._entries[key] = self._changes[key] = (_hash_file(path), is_mock)

    def delete_file(self, path: Path) -> None:
        retry_on_lock(to_extended_path(path).unlink, path)
        self._changes[self._get_key(path)] = None


def list_files(directory: Path) -> list[Path]:
    """Return the files below ``directory``, at any depth."""
    root = to_extended_path(directory)
    return [directory / path.relative_to(root) for path in root.rglob("*") if path.is_file()]


def _hash_file(path: Path) -> str:
    """Return "" for anything but a regular file: a symbolic link is always the user's."""
    target = to_extended_path(path)
    if not target.is_file(follow_symlinks=False):
        return ""
    with retry_on_lock(lambda: target.open("rb"), path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
