"""The extension refuses whatever would take a kernel outside its arrays."""

import sys
import threading

import numpy as np
import pytest

native = pytest.importorskip("ulam._kernels._native")


def ones(*shape):
    return np.ones(shape)


def a_map():
    return [ones(2, 1024), np.array([0, -1, 1]), ones(2, 3), ones(20)]


CALLS = {
    "sequence_points": lambda: [0, np.ones((6, 3), np.uint64), 12, ones(3, 20), *a_map()],
    "scrambled_net": lambda: [ones(6, 6), np.ones((5, 3), np.uint64), np.ones((6, 3), np.uint64)],
    "quantile_slopes": lambda: [ones(3, 20), ones(3, 257)],
    "map_axes": lambda: [ones(3, 20), ones(3, 20), *a_map()],
    "invert_rows": lambda: [ones(3, 20), ones(3, 768), ones(3, 20), ones(3, 20)],
    "affine": lambda: [ones(3, 20), ones(3), ones(3), ones(3, 20)],
    "ndtr": lambda: [ones(3, 20), ones(3, 20)],
    "ndtri": lambda: [ones(3, 20), ones(3, 20)],
    "pcg64": lambda: [(1, 2), (3, 5), ones(20)],
    "ziggurat": lambda: [(1, 2), (3, 5), ones(20), np.zeros((3, 256))],
    "lcg": lambda: [np.ones(20, np.uint64), 3, 1, 7, 5, ones(20)],
    "summarise": lambda: [ones(3, 20), ones(8, 3)],
    "beyond": lambda: [ones(20), 0.0, 1.0, ones(40)],
    "store_terms": lambda: [ones(2, 20), ones(3, 20), ones(2, 20), ones(2), ones(2, 3)],
    "special_values": lambda: [ones(3, 20)],
}
# Their other arrays do not fix this one's length.
ANY_LENGTH = {
    "scrambled_net",
    "quantile_slopes",
    "pcg64",
    "ziggurat",
    "summarise",
    "special_values",
}
REFUSALS = (ValueError, TypeError, BufferError, OverflowError)


def spoiled(x, any_length):
    yield from (None, x.tolist(), x.tobytes(), x[None, None], x[..., ::-1], np.array(x.flat[0]))
    yield from (x.astype(kind) for kind in ("f4", "i4", "c8", "O", x.dtype.newbyteorder()))
    yield np.repeat(x, 2, axis=-1)[..., ::2]
    yield np.zeros(x.nbytes + 1, np.uint8)[1:].view(x.dtype).reshape(x.shape)
    if x.ndim == 2:
        yield from (x[::-1], np.broadcast_to(x[0], x.shape))
    if not any_length:
        yield from (x[..., 1:].copy(), x[..., :0])


def test_every_kernel_is_listed():
    helpers = {"levels", "source_checksum", "items_to_cache_line"}
    assert {name for name in dir(native) if name[0] != "_"} - helpers == set(CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_wrong_arrays_and_levels_are_refused_and_released(name):
    kernel, good = getattr(native, name), CALLS[name]()
    references = [sys.getrefcount(x) for x in good if isinstance(x, np.ndarray)]
    kernel(0, *good)
    for level in (-1, len(native.levels())):
        with pytest.raises(ValueError, match="level"):
            kernel(level, *good)
    for place, given in enumerate(CALLS[name]()):
        for wrong in spoiled(given, name in ANY_LENGTH) if isinstance(given, np.ndarray) else ():
            with pytest.raises(REFUSALS):
                kernel(0, *good[:place], wrong, *good[place + 1 :])
    assert references == [sys.getrefcount(x) for x in good if isinstance(x, np.ndarray)]


@pytest.mark.parametrize(
    ("name", "place", "wrong"),
    [
        ("sequence_points", 0, 3),
        ("sequence_points", 1, np.ones((0, 3), np.uint64)),
        ("sequence_points", 1, np.ones((65, 3), np.uint64)),
        ("sequence_points", 2, 13),
        ("sequence_points", 2, -1),
        ("sequence_points", 2, 2**64 - 1),
        ("sequence_points", 2, 2**64),
        ("scrambled_net", 0, ones(6, 5)),
        ("scrambled_net", 1, np.ones((6, 3), np.uint64)),
        ("scrambled_net", 1, np.ones((5, 4), np.uint64)),
        ("scrambled_net", 2, np.ones((6, 2), np.uint64)),
        ("quantile_slopes", 0, ones(3, 1)),
        ("quantile_slopes", 1, ones(3, 256)),
        ("map_axes", 3, np.array([0, 2, 1])),
        ("map_axes", 2, ones(2, 2048)[:, :1024]),
        ("pcg64", 0, (2**64, 0)),
        ("summarise", 0, ones(3, 0)),
        ("ndtr", 1, np.frombuffer(bytes(480)).reshape(3, 20)),
    ],
)
def test_values_out_of_range_are_refused(name, place, wrong):
    arguments = CALLS[name]()
    arguments[place] = wrong
    with pytest.raises(REFUSALS):
        getattr(native, name)(0, *arguments)


def test_a_net_has_no_more_columns_than_digits():
    words = np.ones((54, 1), np.uint64)
    with pytest.raises(ValueError, match="53 rows"):
        native.scrambled_net(0, ones(54, 2), words[1:].copy(), words)


@pytest.mark.parametrize("level", range(len(native.levels())))
@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300, 0])
def test_values_that_are_no_densities_or_fractions_do_no_harm(level, value):
    slopes, words = np.full((1, 258), 7.0), np.empty((3, 2), np.uint64)
    native.quantile_slopes(level, np.full((1, 9), value, float), slopes[:, :-1])
    native.scrambled_net(level, np.full((3, 4), value, float), np.ones((2, 2), np.uint64), words)
    assert slopes[0, -1] == 7 and words.max() < 2**53


def test_an_output_may_not_overlap_an_input():
    x = ones(30)
    with pytest.raises(ValueError, match="overlaps"):
        native.ndtri(0, x[:20], x[10:])


@pytest.mark.parametrize("level", range(len(native.levels())))
def test_points_outside_the_cube_stay_inside_the_tables(level):
    y, u = np.resize([np.nan, np.inf, -np.inf, -1e300, 1e300, -1, 2], (3, 20)), ones(3, 20)
    native.map_axes(level, y, u, *a_map())
    assert (u[~np.isnan(y) & np.isfinite(y)] == 1).all()


def test_another_thread_runs_while_a_kernel_does():
    z, p, seen, stop = np.zeros(2**22), np.zeros(2**22), set(), threading.Event()

    def watch():
        while not stop.is_set():
            seen.add((p[0], p[-1]))

    watcher = threading.Thread(target=watch)
    watcher.start()
    for turn in range(1, 201):
        z[:] = np.inf if turn % 2 else -np.inf
        native.ndtr(0, z, p)
        if is_seen := any(first != last for first, last in list(seen)):
            break
    stop.set()
    watcher.join()
    assert is_seen
