"""The compiled kernels against their twins, at every level, and both against independent truths."""

import functools
import math
import operator
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ulam._kernels import AxisMap, Kind, available, compiled
from ulam.transforms.axis_table import AxisTable

TWINS, *COMPILED = EVERY = list(available().values())
each = pytest.mark.parametrize("kernels", EVERY, ids=lambda kernels: kernels.name)

TINY, HUGE = 5e-324, np.finfo(float).max
seeds = st.integers(0, 2**32).map(np.random.default_rng)
# Around the ends of vectors, lanes and tiles.
lengths = st.builds(
    lambda near, off: max(near + off, 1),
    st.sampled_from([0, 8, 32, 64, 128, 256, 512, 1024, 2304]),
    st.integers(-9, 9),
)


def misaligned(x):
    moved = np.empty(x.nbytes + 1, np.uint8)[1:].view(x.dtype).reshape(x.shape)
    moved[...] = x
    return moved


layouts = st.sampled_from(
    [
        np.ascontiguousarray,
        np.asfortranarray,
        misaligned,
        lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
        lambda x: np.hstack([x, x])[..., : x.shape[-1]],
        lambda x: x[::-1].copy()[::-1],
        lambda x: x.astype(">f8"),
    ]
)


@st.composite
def arrays(draw, extremes, ordinary=lambda random, shape: random.normal(size=shape)):
    """Random rows in some layout, with extreme values among them."""
    random = draw(seeds)
    x = ordinary(random, (draw(st.integers(1, 4)), draw(lengths)))
    for value in draw(st.lists(extremes, max_size=12)):
        x.flat[random.integers(x.size)] = value
    return draw(layouts)(x)


def uniform(random, shape):
    return random.random(shape)


def bits(result):
    parts = result if isinstance(result, tuple) else (result,)
    return [np.where(np.isnan(part), np.nan, part).tobytes() for part in map(np.asarray, parts)]


def from_compiled(call):
    """What every level gives, bit for bit. With no extension, what the twins give."""
    first, *others = (call(kernels) for kernels in COMPILED or EVERY)
    for other in others:
        assert bits(other) == bits(first)
    return first


@st.composite
def sequences(draw):
    kind, random, m = draw(st.sampled_from(Kind)), draw(seeds), draw(lengths)
    count = draw(st.integers(max((m - 1).bit_length(), 1), 63))
    top = 2**52 if kind == Kind.NET else 2**64
    generator = random.integers(top, size=(1 + count, draw(st.integers(1, 4))), dtype=np.uint64)
    if draw(st.booleans()):
        # The first digits of a true net or lattice, which meet every bin in turn.
        places = np.arange(count, dtype=np.uint64)[:, None]
        if kind == Kind.NET:
            generator[1:] = (generator[1:] | np.uint64(2**51)) >> places
        else:
            generator[1:] = (generator[1] | np.uint64(1)) << np.uint64(63) - places
    generator[0, 0] = draw(st.sampled_from([0, top - 1, top // 2, int(generator[0, 0])]))
    start = 2**count - m - draw(st.integers(0, 2**count - m))
    return kind, generator, [range(start, start + m), range(min(m + 5, 2**count))]


def axis_map(random, dim):
    count = random.integers(1, 4)
    limits = np.sort(random.random((2, dim)), axis=0) if count == 1 else np.tile([[0], [9.0]], dim)
    return AxisMap(random.random((count, 256, 4)), random.integers(-1, count, dim), limits)


@given(st.integers(1, 52), st.integers(1, 19), st.integers(0, 2), seeds, layouts)
def test_scrambling_a_net(count, known, further, random, layout):
    uniforms = random.random((1 + count, 2, known + further))
    uniforms.flat[random.integers(uniforms.size, size=4)] = TINY, 0.5, 1 - 2**-53, 2**-26
    places = np.arange(51, 51 - count, -1, dtype=np.uint64)[:, None]
    directions = random.integers(2**52, size=(count, known), dtype=np.uint64) >> places << places
    words = TWINS.scrambled_net(uniforms, directions)
    laid_out = layout(uniforms.reshape(1 + count, -1)).reshape(uniforms.shape)
    for kernels in COMPILED:
        np.testing.assert_array_equal(kernels.scrambled_net(laid_out, directions), words)

    def digits(numbers):
        return np.array([list(f"{number:052b}") for number in numbers], int).T

    noise = (np.floor(uniforms * 2**26).transpose(0, 2, 1) @ [2**26, 1]).astype(np.uint64)
    matrix = np.tril(digits(noise[1:, 0]), -1) + np.eye(52, count, dtype=int)
    product = matrix @ digits(directions[:, 0])[:count] % 2
    np.testing.assert_array_equal(digits(words[1:, 0]), product)
    np.testing.assert_array_equal(words[0], noise[0])
    np.testing.assert_array_equal(words[:, known:], noise[:, known:])


@given(sequences())
def test_points_of_sequences(sequence):
    kind, generator, (indices, _) = sequence
    u, _ = both = tuple(TWINS.sequence_points(*sequence))
    found = from_compiled(lambda kernels: tuple(kernels.sequence_points(*sequence)))
    assert bits(found) == bits(both)
    assert u.min() > 0 and u.max() < 1
    for j in (0, len(indices) // 2, -1):
        shift, *columns = generator[:, 0].tolist()
        picked = [column for bit, column in enumerate(columns) if indices[j] >> bit & 1]
        if kind == Kind.NET:
            digits = functools.reduce(operator.xor, picked, shift)
        else:
            digits = sum(picked, shift) % 2**64 >> 12
        exact = Fraction(2 * digits + 1, 2**53)
        assert u[0, j] == (abs(2 * exact - 1) if kind == Kind.TENT_LATTICE else exact)


@given(
    arrays(st.sampled_from([0, TINY, 0.5, 3 / 256, 1 - 2**-53, 1]) | st.floats(0, 1), uniform),
    seeds,
)
def test_axis_maps(y, random):
    by = axis_map(random, len(y))
    u, jacobian = from_compiled(lambda kernels: kernels.map_axes(y, by))
    expected = TWINS.map_axes(y, by)
    np.testing.assert_array_equal(u, expected[0])
    np.testing.assert_allclose(jacobian, expected[1], 1e-15)
    slopes = []
    for at, table, low, high, found in zip(y[:, 0], by.table_of, *by.limits, u[:, 0], strict=True):
        curve = np.polynomial.Polynomial(
            by.tables[table, min(int(at * 256), 255), :3] if table >= 0 else [0, 1]
        )
        assert found == pytest.approx(np.clip(curve(at), low, high), 1e-14)
        slopes.append(curve.deriv()(at))
    assert jacobian[0] == pytest.approx(np.prod(slopes), 1e-14)


@settings(max_examples=150)
@given(sequences(), seeds)
def test_fused_points_are_the_mapped_points(sequence, random):
    by = axis_map(random, sequence[1].shape[1])
    for kernels in EVERY:
        apart = [bits(kernels.map_axes(y, by)) for y in kernels.sequence_points(*sequence)]
        assert list(map(bits, kernels.mapped_points(*sequence, by))) == apart


@given(arrays(st.floats(0, 1) | st.floats(-40, 0).map(np.exp), uniform), seeds)
def test_inverting_an_axis_map(y, random):
    # The slopes rise by so much that the first bins are narrower than the rounding of 1.
    slopes = np.exp(np.linspace(-50, 0, 257) + random.normal(size=(len(y), 257)) / 4)
    table, y = AxisTable(np.arange(len(y)), slopes), np.clip(y, 1e-15, 1 - 1e-15)
    u, jacobian = TWINS.map_axes(y, table.as_map(len(y)))
    found = from_compiled(lambda kernels: kernels.invert_rows(u, table._pieces))
    assert bits(found) == bits(TWINS.invert_rows(u, table._pieces))
    np.testing.assert_allclose(found[0], y, 1e-10)
    np.testing.assert_allclose(found[1].prod(axis=0), jacobian, 1e-8)


@given(arrays(st.floats(-25, 0).map(np.exp), uniform).filter(lambda p: p.shape[1] > 1))
def test_quantile_slopes(densities):
    slopes = from_compiled(lambda kernels: kernels.quantile_slopes(densities))
    np.testing.assert_allclose(slopes, TWINS.quantile_slopes(densities), 1e-6)


@each
def test_quantile_slopes_are_those_of_known_quantiles(kernels):
    u, y = np.linspace(0, 1, 4097), np.linspace(0, 1, 257)
    linear, exponential = kernels.quantile_slopes(np.array([1 + 2 * u, np.exp(3 * u)])) * 256
    np.testing.assert_allclose(linear, 2 / np.sqrt(1 + 8 * y), 1e-12)
    np.testing.assert_allclose(exponential, np.expm1(3) / (3 + 3 * y * np.expm1(3)), 1e-6)


@each
def test_an_edge_between_two_peaks_gets_no_more_slope_than_its_bins_are_wide(kernels):
    u = np.linspace(0, 1, 4097)
    slopes = kernels.quantile_slopes(np.exp(-25 * np.sin(np.pi * u) ** 2)[None])
    assert slopes.max() == slopes[0, 128] and 0.5 < slopes.max() < 1


@given(arrays(st.floats()), seeds)
def test_affine(x, random):
    scales, shifts = random.normal(size=(len(x), 2)).T
    with np.errstate(all="ignore"):
        found = from_compiled(lambda kernels: kernels.affine(x, scales, shifts))
        assert bits(found) == bits(TWINS.affine(x, scales, shifts))


@given(arrays(st.floats() | st.floats(-40, 10)))
def test_normal_cdf(z):
    # SciPy rounds the square of a far score, and gives up among the subnormals.
    found = from_compiled(lambda kernels: kernels.ndtr(z))
    np.testing.assert_allclose(found, TWINS.ndtr(z), 5e-13, 1e-308)


@given(
    arrays(
        st.floats()
        | st.floats(0, 1)
        | st.floats(-745, 0).map(np.exp)
        | st.sampled_from([0, -0.0, TINY, 0.075, 0.5, 0.925, 1 - 2**-53, 1]),
        uniform,
    )
)
def test_inverse_normal(p):
    found = from_compiled(lambda kernels: kernels.ndtri(p))
    np.testing.assert_allclose(found, TWINS.ndtri(p), 2e-15)


@pytest.mark.parametrize("kernels", COMPILED, ids=lambda kernels: kernels.name)
def test_normal_tails_have_all_their_digits(kernels):
    z = np.r_[np.linspace(-37.5, 8, 211), np.linspace(-3, 3, 100)]
    p = np.r_[np.geomspace(TINY, 0.07, 150), np.linspace(0.001, 0.999, 100)]
    with mp.workdps(40):
        for score, found in zip(z, kernels.ndtr(z), strict=True):
            assert abs(float(found) / mp.ncdf(score) - 1) < 2e-15
        for chance, found in zip(p, kernels.ndtri(p), strict=True):
            assert abs((mp.ncdf(found) - chance) / mp.npdf(found) / found) < 1e-15


@each
def test_normal_functions_keep_shapes_and_special_values(kernels):
    scores, chances = np.array([[[-np.inf, 0, np.inf, np.nan]]]), np.array([[[0, 0.5, 1, np.nan]]])
    np.testing.assert_array_equal(kernels.ndtr(scores), chances, strict=True)
    np.testing.assert_array_equal(kernels.ndtri(chances), scores, strict=True)
    assert kernels.ndtri(np.empty((3, 0))).shape == (3, 0)
    assert kernels.ndtr(np.array(0)).shape == ()


@given(st.integers(0, 2**128 - 1), st.integers(0, 2**127 - 1), lengths)
def test_pcg64_gives_numpys_bits_and_leaves_its_state(state, increment, m):
    def draws(kernels):
        source = np.random.PCG64(0)
        source.state |= {"state": {"state": state, "inc": 2 * increment + 1}}
        generator = np.random.Generator(source)
        # A 32-bit draw leaves half of a word in hand.
        before = generator.random(dtype=np.float32)
        u = kernels.uniform(generator, (2, 2048 + m)), kernels.uniform(generator, (4096 + m,))
        return (
            before,
            *u,
            kernels.normal(generator, (2048 + m, 3)),
            generator.random(3, dtype=np.float32),
        )

    assert bits(from_compiled(draws)) == bits(draws(TWINS))


@pytest.mark.parametrize("kernels", COMPILED, ids=lambda kernels: kernels.name)
def test_the_ziggurat_is_in_use_and_gives_way_if_numpys_differs(kernels, monkeypatch):
    expected = np.random.default_rng(1).standard_normal(10**6)
    assert kernels._layers is not None
    assert bits(kernels.normal(np.random.default_rng(1), (10**6,))) == bits(expected)
    monkeypatch.setattr(compiled, "numpy_layers", lambda: kernels._layers * (1 + 2e-16))
    other = available()[kernels.name]
    assert bits(other.normal(np.random.default_rng(1), (9999,))) == bits(expected[:9999])
    assert other._layers is None


@each
@pytest.mark.parametrize("place", [0, 37, 4095])
def test_a_zero_from_pcg64_is_raised(kernels, place):
    source = np.random.PCG64(1)
    source.state |= {"state": source.state["state"] | {"state": 0}}
    source.advance(-place - 1)
    assert kernels.uniform(np.random.Generator(source), (4096,))[place] == 2.0**-54


@settings(max_examples=200)
@given(
    st.builds(
        lambda power, off: min(max(2**power + off, 2), 2**64),
        st.integers(1, 64),
        st.integers(-3, 3),
    )
    | st.integers(2, 2**64),
    st.data(),
)
def test_lcg(m, data):
    residues = st.integers(0, m - 1) | st.sampled_from([0, 1, m // 2, m - 1])
    factor, addend, last = data.draw(st.tuples(residues, residues, residues))
    sums = data.draw(seeds).integers(m, size=data.draw(lengths), dtype=np.uint64)
    sums[-1] = last
    u, state = found = from_compiled(lambda kernels: kernels.lcg(sums, factor, addend, m))
    assert bits(found) == bits(TWINS.lcg(sums, factor, addend, m))
    assert state == (last * factor + addend) % m
    assert u[-1] == min(state / m, 1 - 2**-53)


@given(
    arrays(st.floats(-1e19, 1e19) | st.sampled_from([0, TINY])),
    st.sampled_from([lambda x: x, np.abs, np.sort, lambda x: x + 1e9, lambda x: x * (x > 1)]),
    st.integers(0, 4),
)
def test_summaries(values, change, partners):
    values, partners = change(values), min(partners, len(values))
    found = from_compiled(lambda kernels: kernels.summarise(values, partners))
    twin = TWINS.summarise(values, partners)
    for name in ("least", "most", "hits"):
        np.testing.assert_array_equal(getattr(found, name), getattr(twin, name))
    # NumPy adds strided values one by one, and the kernel keeps what each addition loses.
    for summary, rounding in ((found, 1e-15 if COMPILED else 1e-12), (twin, 1e-12)):
        np.testing.assert_allclose(summary.mass, np.abs(values).sum(axis=1), 1e-12)
        errors = summary.mean - [math.fsum(row) / len(row) for row in values]
        assert (np.abs(errors) <= rounding * summary.mass / values.shape[1] + TINY).all()
        deviations = values - summary.mean[:, None]
        for power, moment in enumerate([summary.m2, summary.m3, summary.m4], 2):
            error = np.abs(moment - (deviations**power).sum(axis=1))
            assert (error <= 1e-12 * np.abs(deviations**power).sum(axis=1) + 1e-300).all()
        products = deviations @ deviations[len(values) - summary.cross.shape[1] :].T
        np.testing.assert_allclose(summary.cross, products, 1e-12, 1e-12 * summary.m2.max())
    assert found.cross.shape == twin.cross.shape


@each
@pytest.mark.parametrize("rows", [1, 3])
def test_summaries_of_many_blocks(kernels, rows):
    values = np.random.default_rng(1).exponential(size=(rows, 40_001))
    summary, deviations = kernels.summarise(values, rows), values - values.mean(1, keepdims=True)
    for power, moment in enumerate([summary.m2, summary.m3, summary.m4], 2):
        np.testing.assert_allclose(moment, (deviations**power).sum(axis=1), 1e-12)
    np.testing.assert_allclose(summary.cross, deviations @ deviations.T, 1e-10)


@each
@pytest.mark.parametrize("value", [0.0, 0.1, -1e-300, HUGE])
def test_equal_values_have_their_own_mean_and_no_spread(kernels, value):
    summary = kernels.summarise(np.full((1, 1001), value), 1)
    assert summary.least == summary.most == value
    if value != HUGE:  # The caller scales such values, and asks again.
        assert summary.mean == value and summary.m2 == summary.m3 == summary.m4 == 0


@given(arrays(st.floats()), *[st.floats(-3, 3) | st.floats(allow_nan=False)] * 2)
def test_values_beyond_cutoffs(values, low, high):
    row = values[0]
    for kernels in EVERY:
        above, below = kernels.beyond(row, low, high)
        assert sorted(above) == sorted(x for x in row if x > high)
        assert sorted(below) == sorted(-x for x in row if x < low)


@each
@pytest.mark.parametrize("m", [4095, 4096, 4097, 12_353])
@pytest.mark.parametrize(("low", "high"), [(-3, 3), (-1, 2), (5, -5)])
def test_values_beyond_cutoffs_in_a_long_row(kernels, m, low, high):
    row = np.append(np.random.default_rng(m).normal(size=m - 1), 4)
    above, below = kernels.beyond(row, low, high)
    assert np.array_equal(np.sort(above), np.sort(row[row > high]))
    assert np.array_equal(np.sort(below), np.sort(-row[row < low]))


@given(
    arrays(st.floats() | st.sampled_from([7, -7]))
    | arrays(st.floats(0) | st.sampled_from([np.nan, -0.0]), uniform).map(lambda x: x[:1]),
    st.sampled_from([0.0, 2, 7]),
    layouts,
)
def test_storing_terms(terms, record, layout):
    rows, m = terms.shape
    points = layout(np.arange(3.0 * m).reshape(3, m))
    for kernels in EVERY:
        buffer, largest, at = (
            np.zeros((rows, m + 5)),
            np.full(rows, 1.0 * record),
            -np.ones((rows, 3)),
        )
        is_finite = kernels.store_terms(terms, points, buffer[:, 2:-3], largest, at)
        assert is_finite == np.isfinite(terms).all() == kernels.is_finite(terms)
        assert kernels.has_zero(terms) == (terms == 0).any()
        np.testing.assert_array_equal(buffer, np.pad(terms, ((0, 0), (2, 3))))
        if is_finite:
            sizes = np.abs(terms)
            np.testing.assert_array_equal(largest, sizes.max(axis=1, initial=record))
            places = points[:, sizes.argmax(axis=1)].T
            np.testing.assert_array_equal(at, np.where(largest[:, None] > record, places, -1))
