"""A file that is not as it was saved gives a DataError that names the cause."""

import hashlib
import io
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesglm import DataError, load, mi
from bayesglm._core.storage import archive
from core.storage.examples import exactly, result

seeded = settings(max_examples=80, derandomize=True, database=None, deadline=None)
KINDS = st.sampled_from(["glm", "synthesize", "wald"])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """By kind, a file's bytes; and somewhere to put others."""
    path, found = tmp_path_factory.mktemp("saved") / "result", {}
    for kind in KINDS.elements:
        result(kind).save(path)
        found[kind] = path.read_bytes()
    return found, path


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as file:
        return {name: file.read(name) for name in file.namelist()}


def zipped(parts, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as file:
        for name, content in parts.items():
            file.writestr(name, content)
    return stream.getvalue()


def assert_same_or_refused(saved, kind, content):
    """Saving is repeatable, so the same result gives the same file."""
    whole, path = saved
    path.write_bytes(content)
    try:
        loaded = load(path)
    except DataError:
        return
    loaded.save(path)
    again = path.read_bytes()
    path.write_bytes(whole[kind])
    load(path).save(path)
    assert again == path.read_bytes()


def spoilt(content, data):
    place = st.integers(0, len(content) - 1)
    # The archive's own directory is at its end.
    at = data.draw(place | place.map(lambda own: len(content) - 1 - own % 400))
    return (
        content[:at]
        + data.draw(st.binary(max_size=4))
        + content[at + data.draw(st.integers(0, 4)) :]
    )


@seeded
@given(KINDS, st.floats(0, 1, exclude_max=True))
def test_a_cut_file(saved, kind, share):
    whole, path = saved
    path.write_bytes(whole[kind][: int(share * len(whole[kind]))])
    with pytest.raises(DataError, match=r"is (cut short|empty)"):
        load(path)


@seeded
@given(KINDS, st.data())
def test_changed_bytes(saved, kind, data):
    assert_same_or_refused(saved, kind, spoilt(saved[0][kind], data))


@seeded
@given(KINDS, st.data())
def test_a_member_that_is_changed_lost_or_swapped_in_a_sound_archive(saved, kind, data):
    parts = members(saved[0][kind])
    name, other = (data.draw(st.sampled_from(sorted(parts, reverse=True))) for _ in range(2))
    parts[name] = data.draw(st.sampled_from([spoilt(parts[name], data), parts[other], None]))
    assert_same_or_refused(saved, kind, zipped({n: own for n, own in parts.items() if own}))


def with_header(parts, **changes):
    return parts | {"format.json": json.dumps(json.loads(parts["format.json"]) | changes)}


def with_contents(parts, entries):
    text = json.dumps(entries).encode()
    return parts | {"contents.json": text, "contents.json.sha256": hashlib.sha256(text).hexdigest()}


def with_array(parts, descr, shape):
    header = {"descr": descr, "shape": shape, "fortran_order": False}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    content = stream.getvalue() + bytes(8)
    name = f"arrays/{hashlib.sha256(content).hexdigest()}.npy"
    return with_contents(parts | {name: content}, [{"array": name}])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda _: b"", "is empty"),
        (lambda _: b"y,x\n1,2\n", "not a result that bayesglm saved"),
        (lambda _: pickle.dumps([1]), "looks like a pickle"),
        (lambda _: zipped({"x.npy": b""}), "another program's archive"),
        (lambda parts: zipped(with_header(parts, format="other")), "another program's archive"),
        (lambda parts: zipped(with_header(parts, version=99)), "version 99, from a newer bayesglm"),
        (lambda parts: zipped(with_header(parts, version="1")), "no format version"),
        (lambda parts: zipped(parts | {"more": bytes(2**27)}), "unpack to 128 MB. The limit"),
        (lambda parts: zipped(parts, zipfile.ZIP_BZIP2), "unknown method"),
        (lambda parts: zipped(with_contents(parts, [{"record": "Popen", "fields": {}}])), "Popen"),
        (
            lambda parts: zipped(with_contents(parts, [{"record": "Log", "fields": {}}])),
            "no result",
        ),
        (lambda parts: zipped(with_array(parts, "|O", (1,))), "a pickled array"),
        (lambda parts: zipped(with_array(parts, "<f8", (10**13,))), "damaged: cannot reshape"),
    ],
)
def test_the_cause_is_named(saved, change, cause):
    whole, path = saved
    path.write_bytes(change(members(whole["glm"])))
    with pytest.raises(DataError, match=cause):
        load(path)


def test_repeats_count_towards_the_limit_and_saving_keeps_within_it(tmp_path, monkeypatch):
    sets = mi.Imputations([pd.DataFrame({"x": np.zeros(2**14)}) for _ in range(150)])
    sets.save(tight := tmp_path / "tight")
    monkeypatch.setattr(archive, "ALLOWANCE", 2**18)
    with pytest.raises(DataError, match="would unpack"):
        load(tight)
    sets.save(loose := tmp_path / "loose")
    assert exactly(list(load(loose))) == exactly(list(sets))


@pytest.mark.parametrize("failure", [OSError("No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    (path := tmp_path / "fit").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        result("glm").save(path)
    assert [own.read_bytes() for own in tmp_path.iterdir()] == [b"earlier"]


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
def test_saving_again_keeps_a_files_privacy_and_its_links(tmp_path):
    (path := tmp_path / "fit").touch(0o600)
    (link := tmp_path / "link").symlink_to(path)
    result("wald").save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert load(str(path)) == result("wald")


def test_a_bad_path_is_named(tmp_path):
    with pytest.raises(DataError, match="is a folder"):
        result("wald").save(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"no folder .*absent"):
        result("wald").save(tmp_path / "absent" / "fit")
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent")
    with pytest.raises(DataError, match="path must name a file"):
        load(io.BytesIO())
