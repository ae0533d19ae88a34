"""The file itself: a ZIP archive of a header, one JSON document and arrays."""

import hashlib
import io
import json
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from bayesglm._errors import DataError
from bayesglm._version import __version__

VERSION = 2
# A file may unpack to this many bytes, and to so many more for each of its own.
ALLOWANCE, EXPANSION = 64 * 2**20, 100
_HEADER, _CONTENTS = "format.json", "contents.json"
_FORMAT = "bayesglm"
_HEADER_BYTES = _PROBED_BYTES = 2**14
# In a ZIP file, the first member's name begins here.
_FIRST_NAME = 30
_CHUNK = 2**22


class _Digest:
    """A stream that hashes and counts what is written to it."""

    def __init__(self) -> None:
        self.hash, self.size = hashlib.sha256(), 0

    def write(self, data: bytes) -> None:
        self.hash.update(data)
        self.size += len(data)


def _array_member(digest: str) -> str:
    return f"arrays/{digest}.npy"


def _write_array(array: np.ndarray, stream: Any) -> None:
    np.lib.format.write_array(stream, array, (1, 0), allow_pickle=False)


class ArchiveWriter:
    """Equal arrays are written once, and named by their SHA-256."""

    def __init__(self, file: IO[bytes], kind: str) -> None:
        self._file, self._zip = file, zipfile.ZipFile(file, "w")
        self._unpacked, self._written = 0, set[str]()
        header = {"format": _FORMAT, "version": VERSION, "kind": kind, "written_by": __version__}
        self._zip.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))

    def _may_pack(self, size: int) -> bool:
        """Whether this much more keeps the file within the limit, however little room it takes."""
        self._unpacked += size
        return self._unpacked + _HEADER_BYTES <= ALLOWANCE + EXPANSION * self._file.tell()

    def _add(self, name: str, write: Callable[[IO[bytes]], Any], size: int, packed: bool) -> None:
        member = zipfile.ZipInfo(name)
        member.compress_type = zipfile.ZIP_DEFLATED if packed else zipfile.ZIP_STORED
        member.file_size = size
        with self._zip.open(member, "w") as stream:
            write(stream)
        self._written.add(name)

    def add_array(self, array: np.ndarray) -> str:
        """Returns the member's name."""
        _write_array(array, digest := _Digest())
        name, may_pack = _array_member(digest.hash.hexdigest()), self._may_pack(digest.size)
        if name in self._written and may_pack:
            return name
        if name in self._written:
            name = _array_member(f"{digest.hash.hexdigest()}-{len(self._written)}")
        # Most floats do not shrink, and trying takes ten times as long as writing them.
        probe = array.flat[:: 1 + array.nbytes // _PROBED_BYTES].tobytes()
        packed = may_pack and len(zlib.compress(probe, 1)) < 0.6 * len(probe)
        self._add(name, partial(_write_array, array), digest.size, packed)
        return name

    def finish(self, contents: Any) -> None:
        text = json.dumps(contents, allow_nan=False, separators=(",", ":")).encode()
        self._add(
            _CONTENTS, lambda stream: stream.write(text), len(text), self._may_pack(len(text))
        )
        self._zip.writestr(zipfile.ZipInfo(f"{_CONTENTS}.sha256"), hashlib.sha256(text).hexdigest())

    def close(self) -> None:
        self._zip.close()


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f"path must name a file, as in 'fit.bayesglm', not a {type(path).__name__}."
        )
    return Path(path).expanduser()


@contextmanager
def writing(path: Path, kind: str) -> Iterator[ArchiveWriter]:
    """Write beside the target and then take its place, so that a failure leaves it whole."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise DataError(f"{str(path)!r} is a folder or a device. Name a file to save in.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to save in.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"{str(path)!r} is read-only.")
    draft = target.with_name(f".bayesglm-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():  # It may be private for good reason.
                shutil.copymode(target, draft)
            writer = ArchiveWriter(file, kind)
            try:
                yield writer
            finally:
                writer.close()
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


class ArchiveReader:
    def __init__(self, archive: zipfile.ZipFile, name: str, size: int) -> None:
        self._zip, self._name, self._most = archive, name, ALLOWANCE + EXPANSION * size
        self._unpacked = 0
        self._check_header()
        self._check_size(sum(member.file_size for member in archive.infolist()))

    def _check_header(self) -> None:
        if self._zip.getinfo(_HEADER).file_size > _HEADER_BYTES:
            raise ValueError("its header is too long")
        header = json.loads(self._read(_HEADER))
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise DataError(f"{self._name} is another program's archive, not a saved result.")
        if type(header["version"]) is not int or header["version"] < 1:
            raise ValueError("it has no format version")
        if header["version"] > VERSION:
            raise DataError(
                f"{self._name} has format version {header['version']}, from a newer bayesglm. This "
                f"one, {__version__}, reads up to version {VERSION}. Upgrade it to open the file."
            )

    def _check_size(self, unpacked: int) -> None:
        if unpacked > self._most:
            raise DataError(
                f"{self._name} would unpack to {unpacked / 2**20:,.0f} MB. The limit is "
                f"{ALLOWANCE >> 20} MB plus {EXPANSION} times a file's size, and save() never "
                "writes a file that passes it."
            )

    def _read(self, name: str) -> bytearray:
        member = self._zip.getinfo(name)
        # The other methods of packing cannot be stopped at a member's stated size.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is packed by an unknown method")
        self._unpacked += member.file_size
        self._check_size(self._unpacked)
        content = bytearray(member.file_size)
        with self._zip.open(member) as stream:
            for first in range(0, len(content), _CHUNK):
                content[first : first + _CHUNK] = stream.read(_CHUNK)
        return content

    def contents(self) -> Any:
        text = self._read(_CONTENTS)
        if hashlib.sha256(text).hexdigest().encode() != self._read(f"{_CONTENTS}.sha256"):
            raise ValueError(f"{_CONTENTS} has changed since it was saved")
        return json.loads(text)

    def array(self, name: str) -> np.ndarray:
        """Its header is only believed as far as there are bytes to match."""
        content = self._read(name)
        if not name.startswith(f"arrays/{hashlib.sha256(content).hexdigest()}"):
            raise ValueError("an array has changed since it was saved")
        np.lib.format.read_magic(header := io.BytesIO(content[:_HEADER_BYTES]))
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(header)
        if dtype.hasobject:
            raise ValueError("it has a pickled array")
        array = np.frombuffer(content, dtype, offset=header.tell())
        array = array.reshape(shape, order="F" if by_column else "C")
        return array.astype(dtype.newbyteorder("="), copy=False)


@contextmanager
def reading(path: Path) -> Iterator[ArchiveReader]:
    """Whatever goes wrong in reading what the file holds becomes a DataError."""
    name = repr(str(path))
    with path.open("rb") as file:
        start = file.read(_FIRST_NAME + len(_HEADER))
        looks_ours = start.endswith(_HEADER.encode())
        try:
            if not zipfile.is_zipfile(file):
                raise DataError(f"{name} {_what_it_is(start, looks_ours)}")
            with zipfile.ZipFile(file) as archive:
                if not looks_ours and _HEADER not in archive.namelist():
                    raise DataError(f"{name} is another program's archive, not a saved result.")
                yield ArchiveReader(archive, name, os.fstat(file.fileno()).st_size)
        except (DataError, ImportError, MemoryError):
            raise
        except Exception as error:
            stated = type(error) is ValueError
            cause = str(error)[:200] if stated else "a part is missing, or is not as it was saved"
            raise DataError(f"{name} is damaged: {cause}. Copy or save it again.") from error


def _what_it_is(start: bytes, looks_ours: bool) -> str:
    if not start:
        return "is empty."
    if looks_ours or (len(start) < _FIRST_NAME + len(_HEADER) and b"PK".startswith(start[:2])):
        return "is cut short: its end is missing or damaged. Copy or save it again."
    if start.startswith(b"\x80"):
        return "looks like a pickle, which load() never opens. It reads what save() wrote."
    return "is not a result that bayesglm saved. For a file of data, use pandas."
