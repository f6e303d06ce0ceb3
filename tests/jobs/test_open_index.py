"""An open index: searching, filtering and changing it by its external ids, and saving it."""

import functools
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import faiss
import numpy as np
import pytest

from faiss_vlq import add_to_index, build_index, open_index, read_ids, search_index
from faiss_vlq._index import layers
from faiss_vlq._index_file import notes
from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.ids import labels, lookup
from faiss_vlq._jobs.serving import live_index
from faiss_vlq._jobs.serving.selection import Tombstones
from faiss_vlq._jobs.stored import StoredIndex

N, D = 200, 16
X = np.random.default_rng(0).standard_normal((1200, D), np.float32)
X /= np.linalg.norm(X, axis=1, keepdims=True)
KEY = "IVF4_VLQ2,PQ8x4fs+SQ8"
ID_OF = {"row": int, "int64": lambda i: (i - 50) * 10**10, "string": "é {}".format}
each_kind = pytest.mark.parametrize("kind", ID_OF)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@functools.cache
def _trained(key, metric):
    index = faiss.index_factory(D, key, metric)
    if layers.is_vlq(index):
        layers.innermost(index).train_rounds = 1
    index.train(X)
    wide = {"nprobe": 4, "alpha": 1, "k_factor": 8}
    layers.set_parameters(index, **{name: wide[name] for name in layers.parameters(index)})
    return faiss.serialize_index(index)


def write(kind, key=KEY, metric=faiss.METRIC_L2, n=N):
    """x.index, of the first n vectors. Returns their ids."""
    ids = [ID_OF[kind](i) for i in range(n)]
    given = np.array(ids) if kind == "int64" else np.arange(n)
    index = labels.ready_for(faiss.deserialize_index(_trained(key, metric)), given)
    labels.add(index, X[:n], given)
    stored = StoredIndex(index, id_type=kind)
    if kind == "string":
        stored.strings = StringIds()
        stored.strings.append(ids)
    stored.save(Path("x.index"))
    return ids


def nearest(opened, x, **options):
    return opened.search(x, 1, **options)[1][:, 0].tolist()


def found(opened, k, **options):
    return [id for id in opened.search(X[0], k, **options)[1][0].tolist() if id not in (None, -1)]


@each_kind
@pytest.mark.parametrize(
    "key",
    [
        KEY,
        "L2norm,IVF4_VLQ2,PQ8x4fs,RFlat",
        f"IDMap2,{KEY}",
        "Flat",
        "L2norm,SQ8",
        "IVF4,Flat",
        "IDMap2,IVF4,SQ8",
        "IVF4,PQ16x4fs,RFlat",
        "PQ16x4fs",
    ],
)
def test_it_follows_a_dictionary_through_random_changes(monkeypatch, kind, key):
    monkeypatch.setattr(live_index, "_FEWEST_CHANGES", 60)
    monkeypatch.setattr(Tombstones, "_MOST_RECENT", 10)
    rows = dict(zip(write(kind, key), range(N), strict=True))  # of X, by id
    opened, rng, unused = open_index("x.index"), np.random.default_rng(1), iter(range(N, len(X)))
    watched = [ID_OF[kind](i) for i in range(0, N + 30, 3)]
    only = opened.prepare(watched, missing_ok=True)
    for step in range(40):
        ids = [ID_OF[kind](int(i)) for i in rng.choice(N + 30, rng.integers(1, 25), False)]
        if rng.random() < 0.6:
            assert opened.remove(ids, missing_ok=True) == len(rows.keys() & ids)
            rows = {id: row for id, row in rows.items() if id not in ids}
        else:
            rows |= {id: next(unused) for id in ids}
            opened.add(X[[rows[id] for id in ids]], ids, replace=True)
        if step % 13 == 12:
            opened.save()
            assert faiss.read_index("x.index").ntotal == len(rows)
        if step == 25:
            opened = open_index("x.index")

        assert len(opened) == len(rows)
        assert [id in opened for id in ids] == [id in rows for id in ids]
        assert nearest(opened, X[list(rows.values())]) == list(rows)
        assert sorted(found(opened, 2 * N)) == sorted(rows)
        assert sorted(found(opened, N, only=only)) == sorted(rows.keys() & watched)
    assert opened.index.ntotal == len(rows)


@each_kind
def test_a_lone_query_does_not_find_a_lone_tombstone(kind):
    ids = write(kind)
    opened = open_index("x.index")
    second = found(opened, 2)[1]
    opened.remove(ids[0])
    assert (nearest(opened, X[0]), nearest(opened, X[1])) == ([second], [ids[1]])


def test_an_add_under_way_is_not_seen(monkeypatch):
    ids = write("int64")
    opened, add, seen = open_index("x.index"), labels.add, []
    opened.remove(ids[0])

    def searched_meanwhile(*args):
        add(*args)
        seen.extend(nearest(opened, X[N]))

    before = nearest(opened, X[N])
    monkeypatch.setattr(labels, "add", searched_meanwhile)
    opened.add(X[N], 5)
    assert (seen, nearest(opened, X[N])) == (before, [5])


def test_an_id_may_be_what_stands_in_for_another():
    ids = write("int64")
    opened = open_index("x.index")
    opened.add(X[N], ids[0], replace=True)
    assert live_index._FIRST_ALIAS not in opened
    opened.add(X[N + 1], live_index._FIRST_ALIAS)
    expected = [ids[0], live_index._FIRST_ALIAS]
    assert nearest(opened, X[N : N + 2]) == expected
    assert opened.index.search(X[N : N + 2], 1)[1][:, 0].tolist() == expected


def test_strings_that_share_a_hash_are_told_apart(monkeypatch):
    monkeypatch.setattr(lookup, "xxh3_64_intdigest", len)
    ids = write("string")
    opened = open_index("x.index")
    assert opened.remove(ids[17]) == 1
    assert [id in opened for id in (ids[16], ids[17], "é xx")] == [True, False, False]


@pytest.mark.parametrize("key", [KEY, "IVF4,Flat"])
def test_an_index_that_faiss_wrote_may_repeat_ids_and_have_a_direct_map(key):
    index = faiss.deserialize_index(_trained(key, faiss.METRIC_L2))
    index.add(X[:N])
    index.make_direct_map()
    faiss.write_index(index, "mapped.index")
    opened = open_index("mapped.index")
    opened.add(X[N], 3, replace=True)
    opened.remove(2)
    np.testing.assert_allclose(opened.index.reconstruct(3), X[N], atol=0.02)

    index.make_direct_map(False)
    index.add_with_ids(X[N : N + 2], np.array([7, 7]))
    faiss.write_index(index, "repeats.index")
    opened = open_index("repeats.index")
    assert (opened.remove(7), len(opened)) == (3, N - 1)


def test_row_numbers_are_never_given_twice():
    write("row")
    opened = open_index("x.index")
    opened.remove([N - 1, N - 2])
    assert opened.add(X[N]).tolist() == [N]
    opened.remove(N)
    opened.save()
    assert open_index("x.index").add(X[N : N + 2]).tolist() == [N + 1, N + 2]


@each_kind
def test_a_trained_empty_index_takes_any_kind_of_id(kind):
    write("row", n=0)
    opened, ids = open_index("x.index"), [ID_OF[kind](i) for i in range(5)]
    opened.add(X[:5], None if kind == "row" else ids)
    opened.save()
    assert search_index("x.index", X[:5], 1)[1][:, 0].tolist() == ids
    assert StoredIndex.open(Path("x.index")).id_type == kind


@pytest.mark.parametrize("key", [KEY, "IVF4,Flat", "IVF4,PQ8+16", "HNSW8", "LSH", "PQ4x4np"])
def test_a_filter_gets_all_its_ids_wherever_they_lie(key):
    ids = write("string", key)
    opened = open_index("x.index")
    if key.startswith("IVF"):
        opened.index.nprobe = 1
        assert len(found(opened, 20, only=ids[::20], nprobe=1)) < 10
    assert sorted(found(opened, 20, only=ids[::20])) == sorted(ids[::20])
    assert found(opened, 3, only=ids[5]) == [ids[5]]
    assert found(opened, 3, only=[]) == []


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@each_kind
def test_a_threshold_drops_the_worse_results(kind, metric):
    write(kind, "Flat", metric)
    opened = open_index("x.index")
    distances, ids = opened.search(X[0], 6)
    kept_distances, kept = opened.search(X[0], 6, threshold=distances[0, 2])
    assert kept[0].tolist() == [*ids[0, :3], *[None if kind == "string" else -1] * 3]
    assert kept_distances[0, -1] == opened.search(X[0], N + 1)[0][0, -1]  # Faiss's own padding


def test_settings_hold_for_one_call_and_a_filter_leaves_the_target_on():
    ids = write("string", "IVF32_VLQ4,PQ8x4fs+SQ8", n=len(X))
    opened = open_index("x.index")
    bare = faiss.read_index("x.index")
    for settings in {"nprobe": 1}, {"alpha": 0.25, "k_factor": 1}, {"max_codes": 9}, {}:
        with layers.overriding(bare, **settings):
            expected = bare.search(X[:50], 20)[0]
        np.testing.assert_array_equal(opened.search(X[:50], 20, **settings)[0], expected)
    bare.target_recall = 0.99
    expected = bare.search(X[:50], 20)[0]
    np.testing.assert_array_equal(opened.search(X[:50], 20, recall=0.99)[0], expected)

    opened.index.target_recall = 0.99
    opened.remove(ids[-1])
    parameters = opened._live._searcher._parameters_for(opened._live._live, {})
    assert (parameters.nprobe, parameters.alpha, parameters.target_recall) == (None, None, None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: o.add(X[:2], ["new", "é 3"]), "the id 'é 3' is already in the index"),
        (lambda o: o.add(X[:2], ["a", "a"], replace=True), "'a' is in rows 0 and 1"),
        (lambda o: o.add(X[:2], ["a"]), "2 vectors but 1 ids"),
        (lambda o: o.add(X[:2], ["a", ""]), "row 1 .* has no id"),
        (lambda o: o.add(X[:2]), "it has external ids"),
        (lambda o: o.add(X[:2, 1:], ["a", "b"]), "15 dimensions, x.index has 16"),
        (lambda o: o.add([X[0], X[1] * np.nan], ["é 0", "b"], replace=True), "row 1, .* nan"),
        (lambda o: o.add(np.full(D, 1e300), "a"), "not a finite float32"),
        (lambda o: o.remove(["é 0", "a", "b"]), "no id 'a', nor 1 more"),
        (lambda o: o.search(X[0], only=["é 0", "a"]), "no id 'a'"),
        (lambda o: o.search(X[0] * np.inf), "row 0, .*inf"),
        (lambda o: o.search(X[:, :3]), "3 dimensions"),
        (lambda o: o.search(X[0], 0), "k is 0"),
        (lambda o: o.search(X[0], threshold=np.nan), "threshold is nan"),
        (lambda o: o.search(X[0], nprobe=0), "nprobe is 0"),
        (lambda o: o.search(X[0], efSearch=9), "has no efSearch"),
        (lambda o: o.search(X[0], nprob=1), "'nprob' is no setting"),
    ],
)
def test_an_error_names_its_cause_and_changes_nothing(call, message):
    write("string")
    opened = open_index("x.index")
    with pytest.raises((ValueError, TypeError), match=message):
        call(opened)
    opened.save("copy.index")
    assert Path("copy.index").read_bytes() == Path("x.index").read_bytes()


def test_what_an_index_cannot_do_is_refused_at_once():
    ids = write("int64", "HNSW8")
    opened = open_index("x.index")
    with pytest.raises(ValueError, match="cannot remove from its IndexHNSWFlat"):
        opened.add(X[N : N + 2], [5, ids[0]], replace=True)
    with pytest.raises(ValueError, match=r"the id 'b', but x\.index has integers"):
        opened.add(X[N : N + 2], ["5", "b"])
    with pytest.raises(ValueError, match="row 0 has the id -1"):
        opened.add(X[N], -1)
    opened.add(X[N], 5)
    assert nearest(opened, X[[0, N]]) == [ids[0], 5]


@each_kind
def test_an_add_that_fails_midway_leaves_nothing(monkeypatch, kind):
    ids = write(kind, "Flat")
    opened, add = open_index("x.index"), labels.add

    def half(index, x, given):
        add(index, x[:1], given[:1])
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(labels, "add", half)
        opened.add(X[N : N + 2], [ID_OF[kind](N), ids[0]], replace=True)
    assert sorted(found(opened, 2 * N)) == sorted(ids)
    opened.add(X[N + 2], ID_OF[kind](N))
    opened.save()
    assert nearest(open_index("x.index"), X[np.r_[:N, N + 2]]) == [*ids, ID_OF[kind](N)]


def test_ctrl_c_cannot_part_the_strings_from_their_vectors(monkeypatch, request):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    ids = write("string")
    opened, close_gaps = open_index("x.index"), labels.close_gaps

    def interrupted(*args):
        close_gaps(*args)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(labels, "close_gaps", interrupted)
    opened.remove(ids[:100])
    with pytest.raises(KeyboardInterrupt):
        opened.save()
    assert nearest(opened, X[100:N]) == ids[100:]


@each_kind
def test_one_change_takes_no_pass_over_the_index(monkeypatch, kind):
    ids = write(kind)
    opened = open_index("x.index")
    for owner, name in (labels, "_remove"), (labels, "chunks"), (StringIds, "_pieces"):
        monkeypatch.delattr(owner, name)
    opened.add(X[N], ids[0], replace=True)
    opened.add(X[N + 1], ID_OF[kind](N))
    opened.remove(ids[1])
    assert nearest(opened, X[N : N + 2]) == [ids[0], ID_OF[kind](N)]


@each_kind
@pytest.mark.parametrize("key", [KEY, "Flat"])
@pytest.mark.filterwarnings("ignore:.*run faiss-vlq build again")
def test_the_size_follows_the_live_rows(kind, key):
    def bytes_a_row(count):
        opened.save()
        return (Path("x.index").stat().st_size - empty) / count

    write(kind, key, n=0)
    empty = Path("x.index").stat().st_size
    ids = write(kind, key, n=1000)
    opened = open_index("x.index")
    before = bytes_a_row(1000)
    for shift in range(1, 12):
        for first in range(0, 1000, 100):
            opened.add(X[first + shift :][:100], ids[first : first + 100], replace=True)
            assert opened._live.stored.index.ntotal <= 1300
    assert nearest(opened, X[11:1011]) == ids
    assert bytes_a_row(1000) <= 1.2 * before  # a flat index now needs a table of labels
    opened.remove(ids[200:])
    assert bytes_a_row(200) <= 1.2 * before


def test_the_gaps_that_earlier_removals_left_are_closed():
    golden = Path(__file__).parent / "golden" / "string-ids.index"
    opened, ids = open_index(golden), read_ids(golden).tolist()
    queries = np.random.default_rng(0).standard_normal((5, opened.index.d))
    opened.remove(ids[20:])
    expected = opened.search(queries, 19)[1]
    opened.save("x.index")
    assert read_ids("x.index").tolist() == list(filter(None, ids[:20]))
    np.testing.assert_array_equal(search_index("x.index", queries, 19)[1], expected)


@pytest.mark.parametrize("kind", ["int64", "string"])
@pytest.mark.parametrize("key", [KEY, "Flat"])
def test_searches_see_each_replacement_whole(monkeypatch, kind, key):
    """Two ids swap their vectors in one call, so both are always there, once each."""
    monkeypatch.setattr(live_index, "_FEWEST_CHANGES", 20)
    pair = write(kind, key)[:2]
    opened, done = open_index("x.index"), threading.Event()

    def search(only):
        seen = set()
        while not done.is_set():
            seen.add((*nearest(opened, X[:2], only=only), len(opened)))
        return seen

    with ThreadPoolExecutor(2) as pool:
        searches = [pool.submit(search, only) for only in (None, opened.prepare(pair))]
        try:
            for step in range(60):
                opened.add(X[:2], pair[:: 1 if step % 2 else -1], replace=True)
                if step == 30:
                    opened.save()
        finally:
            done.set()
    for each in searches:
        assert each.result() == {(*pair, N), (*pair[::-1], N)}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_change_what_another_thread_was_searching():
    ids = write("string", "Flat")
    opened = open_index("x.index")
    with opened._lock:  # as a search holds it
        child = os.fork()
        if not child:
            signal.alarm(20)
            os._exit(opened.remove(ids[:3]))
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 3
    assert opened.remove(ids[:3]) == 3


@pytest.mark.parametrize(
    "other",
    [
        lambda: build_index(X[1 : N + 1], "x.index", factory="Flat"),
        lambda: add_to_index("x.index", X[N : N + 1]),
        lambda: open_index("x.index").save(),
        lambda: faiss.write_index(faiss.read_index("x.index"), "x.index"),  # in place, same size
    ],
)
def test_a_save_never_overwrites_a_newer_file(other):
    write("row", "Flat")
    opened = open_index("x.index")
    opened.remove(5)
    assert not opened.reload() and 5 not in opened
    other()
    theirs = Path("x.index").read_bytes()
    Path("link.index").symlink_to("x.index")
    for path in None, "link.index":
        with pytest.raises(FileExistsError, match="someone else has written it"):
            opened.save(path)
    assert Path("x.index").read_bytes() == theirs
    assert opened.reload() and 5 in opened
    for id in 5, 6:
        opened.remove(id)
        opened.save()
    assert not opened.reload()
    assert sorted(path.name for path in Path().iterdir()) == ["link.index", "x.index"]


def test_a_file_that_is_replaced_while_a_save_writes_is_kept(monkeypatch):
    write("string", "Flat")
    opened, write_strings = open_index("x.index"), StringIds.write

    def overtaken(*args):
        build_index(X[:3], "x.index")
        return write_strings(*args)

    monkeypatch.setattr(StringIds, "write", overtaken)
    with pytest.raises(FileExistsError):
        opened.save()
    assert faiss.read_index("x.index").ntotal == 3


def test_a_damaged_file_does_not_end_the_serving():
    ids = write("string")
    opened = open_index("x.index")
    Path("x.index").write_bytes(b"no index")
    with pytest.raises(ValueError, match="cannot read it as an index"):
        opened.reload()
    assert nearest(opened, X[:N]) == ids


@pytest.mark.parametrize("key", [KEY, "IVF4,Flat"])
def test_a_mapped_index_is_searched_and_reloaded_but_not_changed(key):
    ids = write("string", key)
    mapped, writer = open_index("x.index", mmap=True), open_index("x.index")
    only = mapped.prepare(ids[:100:2])
    for change in lambda: mapped.remove(ids[0]), lambda: mapped.add(X[N], "new"), mapped.save:
        with pytest.raises(ValueError, match="open it without mmap"):
            change()
    writer.remove(ids[:98])
    writer.save()
    assert nearest(mapped, X[:N]) == ids
    assert mapped.reload()
    assert found(mapped, 5, only=only) == [ids[98]]


def test_a_save_keeps_the_rest_of_the_note():
    notes.save(faiss.IndexFlatL2(D), Path("x.index"), {"from a later release": [1, 2]})
    add_to_index("x.index", X[:3])
    assert notes.read_note(Path("x.index"))["from a later release"] == [1, 2]


def test_shards_open_as_one_index_and_are_saved_as_one():
    write("row", n=0)
    for i in range(2):
        build_index(X[:N], "parts", trained="x.index", shard=(i, 2))
    opened = open_index("parts")
    opened.remove(0)
    with pytest.raises(ValueError, match="shards cannot change"):
        opened.save()
    opened.save("whole.index")
    assert not opened.reload()
    assert nearest(open_index("whole.index"), X[1:N]) == list(range(1, N))
    assert "shard" not in notes.read_note(Path("whole.index"))
