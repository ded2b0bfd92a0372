/* The extension ulam._kernels._native. It checks every argument, then runs a kernel without the
 * GIL. Each function takes the level's number first, and writes to arrays that it is given. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "levels.h"

#define MOST_ARRAYS 8
#define ANY (-1)

/* The arrays of one call. After a fault, further steps do nothing, so one test at the end does. */
typedef struct {
    Py_buffer views[MOST_ARRAYS];
    uintptr_t begins[MOST_ARRAYS], ends[MOST_ARRAYS];
    int is_written[MOST_ARRAYS];
    int count, failed;
} Call;

typedef enum { READ_FLOATS, WRITE_FLOATS, READ_WORDS, WRITE_WORDS, READ_INTEGERS } Use;

static void require(Call *call, int condition, const char *name, const char *fault) {
    if (condition || call->failed) return;
    PyErr_Format(PyExc_ValueError, "%s %s", name, fault);
    call->failed = 1;
}

static int is_written(Use use) { return use == WRITE_FLOATS || use == WRITE_WORDS; }

static int has_items_for(const Py_buffer *view, Use use) {
    const int are_words = use == READ_WORDS || use == WRITE_WORDS;
    const char *codes = are_words ? "LQ" : use == READ_INTEGERS ? "lq" : "d";
    const char *format = view->format;
    return view->itemsize == 8 && format && format[0] && !format[1] && strchr(codes, format[0]);
}

static void require_apart(Call *call, const char *name, Matrix matrix, Use use) {
    const int own = call->count - 1;
    const ptrdiff_t items =
        matrix.rows && matrix.columns ? (matrix.rows - 1) * matrix.stride + matrix.columns : 0;
    call->begins[own] = (uintptr_t)matrix.data;
    call->ends[own] = call->begins[own] + 8 * (uintptr_t)items;
    call->is_written[own] = is_written(use);
    for (int other = 0; other < own; other++) {
        const int are_apart =
            call->begins[own] >= call->ends[other] || call->begins[other] >= call->ends[own];
        require(call, are_apart || !(call->is_written[own] || call->is_written[other]), name,
                "overlaps another array");
    }
}

/* An array of this shape, in which ANY matches all. One of one dimension is a single row. */
static Matrix array(Call *call, PyObject *object, const char *name, Use use, ptrdiff_t rows,
                    ptrdiff_t columns) {
    Matrix matrix = {NULL, 0, 0, 0};
    require(call, call->count < MOST_ARRAYS, name, "is one array too many");
    if (call->failed) return matrix;
    Py_buffer *view = &call->views[call->count];
    if (PyObject_GetBuffer(object, view, is_written(use) ? PyBUF_RECORDS : PyBUF_RECORDS_RO)) {
        call->failed = 1;
        return matrix;
    }
    call->count++;
    require(call, has_items_for(view, use), name, "has the wrong type of items");
    require(call, (view->ndim == 1 || view->ndim == 2) && view->shape && view->strides, name,
            "must have one or two dimensions");
    if (call->failed) return matrix;
    const int last = view->ndim - 1;
    matrix = (Matrix){view->buf, last ? view->shape[0] : 1, view->shape[last], view->shape[last]};
    if (matrix.rows > 1 && matrix.columns) {
        matrix.stride = view->strides[0] / 8;
        require(call, view->strides[0] % 8 == 0 && matrix.stride >= matrix.columns, name,
                "must have its rows apart and in order");
    }
    require(call, !view->len || matrix.columns == 1 || view->strides[last] == 8, name,
            "must have adjacent items in each row");
    require(call, !view->len || (uintptr_t)view->buf % 8 == 0, name, "is not aligned");
    require(call,
            (rows == ANY || matrix.rows == rows) && (columns == ANY || matrix.columns == columns),
            name, "has the wrong shape");
    require_apart(call, name, matrix, use);
    return matrix;
}

static const Kernels *kernels_at(Call *call, int level) {
    require(call, level >= 0 && level < usable_levels(), "level", "is not one of this processor's");
    return call->failed ? NULL : &LEVELS[level];
}

/* Runs a kernel unless a check has failed, and releases the arrays. */
#define RUN(call, level, kernel, ...)                       \
    do {                                                    \
        const Kernels *kernels = kernels_at(&call, level);  \
        if (kernels) {                                      \
            PyThreadState *thread = PyEval_SaveThread();    \
            kernels->kernel(__VA_ARGS__);                   \
            PyEval_RestoreThread(thread);                   \
        }                                                   \
        while (call.count) PyBuffer_Release(&call.views[--call.count]); \
        if (call.failed) return NULL;                       \
    } while (0)

/* A converter for PyArg_ParseTuple, whose own "K" would wrap a number that is out of range. */
static int to_word(PyObject *number, void *word) {
    *(uint64_t *)word = PyLong_AsUnsignedLongLong(number);
    return !PyErr_Occurred();
}

typedef struct {
    PyObject *tables, *table_of, *limits, *jacobian;
} MapArguments;

static AxisMap axis_map(Call *call, MapArguments given, Matrix u) {
    const Matrix tables = array(call, given.tables, "tables", READ_FLOATS, ANY, 4 * BINS);
    const Matrix table_of = array(call, given.table_of, "table_of", READ_INTEGERS, 1, u.rows);
    const Matrix limits = array(call, given.limits, "limits", READ_FLOATS, 2, u.rows);
    const Matrix jacobian = array(call, given.jacobian, "jacobian", WRITE_FLOATS, 1, u.columns);
    require(call, tables.stride == tables.columns, "tables", "must be contiguous");
    for (ptrdiff_t axis = 0; axis < u.rows && !call->failed; axis++)
        require(call, ((int64_t *)table_of.data)[axis] < tables.rows, "table_of",
                "names a table that is not there");
    if (call->failed) return (AxisMap){0};
    return (AxisMap){tables.data, table_of.data, floats(limits, 0), floats(limits, 1),
                     jacobian.data};
}

static PyObject *call_sequence_points(PyObject *module, PyObject *arguments) {
    int level, kind;
    uint64_t start;
    PyObject *generator_given, *u_given;
    MapArguments given = {0};
    if (!PyArg_ParseTuple(arguments, "iiOO&O|OOOO", &level, &kind, &generator_given, to_word,
                          &start, &u_given, &given.tables, &given.table_of, &given.limits,
                          &given.jacobian))
        return NULL;
    Call call = {.count = 0};
    const Matrix u = array(&call, u_given, "u", WRITE_FLOATS, ANY, ANY);
    const Matrix generator = array(&call, generator_given, "generator", READ_WORDS, ANY, u.rows);
    require(&call, kind >= NET && kind <= TENT_LATTICE, "kind", "is unknown");
    require(&call, generator.rows >= 1 && generator.rows <= 64, "generator", "needs 1 to 64 rows");
    const uint64_t length = call.failed ? 0 : UINT64_C(1) << (generator.rows - 1);
    require(&call, start <= length && (uint64_t)u.columns <= length - start, "generator",
            "has too few rows for these points");
    require(&call, !given.tables || given.jacobian, "a map", "needs all four of its arrays");
    const AxisMap map = given.tables ? axis_map(&call, given, u) : (AxisMap){0};
    RUN(call, level, sequence_points, (Kind)kind, generator, start, given.tables ? &map : NULL, u);
    Py_RETURN_NONE;
}

static PyObject *call_scrambled_net(PyObject *module, PyObject *arguments) {
    int level;
    PyObject *uniforms_given, *directions_given, *generator_given;
    if (!PyArg_ParseTuple(arguments, "iOOO", &level, &uniforms_given, &directions_given,
                          &generator_given))
        return NULL;
    Call call = {.count = 0};
    const Matrix generator = array(&call, generator_given, "generator", WRITE_WORDS, ANY, ANY);
    require(&call, generator.rows >= 1 && generator.rows <= 1 + NET_DIGITS, "generator",
            "needs 1 to 53 rows");
    const Matrix uniforms = array(&call, uniforms_given, "uniforms", READ_FLOATS, generator.rows,
                                  2 * generator.columns);
    const Matrix directions =
        array(&call, directions_given, "directions", READ_WORDS, generator.rows - 1, ANY);
    require(&call, directions.columns <= generator.columns, "directions", "has too many columns");
    RUN(call, level, scrambled_net, uniforms, directions, generator);
    Py_RETURN_NONE;
}

static PyObject *call_map_axes(PyObject *module, PyObject *arguments) {
    int level;
    PyObject *y_given, *u_given;
    MapArguments given;
    if (!PyArg_ParseTuple(arguments, "iOOOOOO", &level, &y_given, &u_given, &given.tables,
                          &given.table_of, &given.limits, &given.jacobian))
        return NULL;
    Call call = {.count = 0};
    const Matrix y = array(&call, y_given, "y", READ_FLOATS, ANY, ANY);
    const Matrix u = array(&call, u_given, "u", WRITE_FLOATS, y.rows, y.columns);
    const AxisMap map = axis_map(&call, given, u);
    RUN(call, level, map_axes, y, map, u);
    Py_RETURN_NONE;
}

static PyObject *call_invert_rows(PyObject *module, PyObject *arguments) {
    int level;
    PyObject *u_given, *pieces_given, *y_given, *slopes_given;
    if (!PyArg_ParseTuple(arguments, "iOOOO", &level, &u_given, &pieces_given, &y_given,
                          &slopes_given))
        return NULL;
    Call call = {.count = 0};
    const Matrix u = array(&call, u_given, "u", READ_FLOATS, ANY, ANY);
    const Matrix pieces = array(&call, pieces_given, "pieces", READ_FLOATS, u.rows, 3 * BINS);
    const Matrix y = array(&call, y_given, "y", WRITE_FLOATS, u.rows, u.columns);
    const Matrix slopes = array(&call, slopes_given, "slopes", WRITE_FLOATS, u.rows, u.columns);
    RUN(call, level, invert_rows, u, pieces, y, slopes);
    Py_RETURN_NONE;
}

static PyObject *call_quantile_slopes(PyObject *module, PyObject *arguments) {
    int level;
    PyObject *densities_given, *slopes_given;
    if (!PyArg_ParseTuple(arguments, "iOO", &level, &densities_given, &slopes_given)) return NULL;
    Call call = {.count = 0};
    const Matrix densities = array(&call, densities_given, "densities", READ_FLOATS, ANY, ANY);
    const Matrix slopes =
        array(&call, slopes_given, "slopes", WRITE_FLOATS, densities.rows, BINS + 1);
    require(&call, densities.columns >= 2, "densities", "needs two columns or more");
    RUN(call, level, quantile_slopes, densities, slopes);
    Py_RETURN_NONE;
}

static PyObject *call_affine(PyObject *module, PyObject *arguments) {
    int level;
    PyObject *x_given, *scales_given, *shifts_given, *out_given;
    if (!PyArg_ParseTuple(arguments, "iOOOO", &level, &x_given, &scales_given, &shifts_given,
                          &out_given))
        return NULL;
    Call call = {.count = 0};
    const Matrix x = array(&call, x_given, "x", READ_FLOATS, ANY, ANY);
    const Matrix scales = array(&call, scales_given, "scales", READ_FLOATS, 1, x.rows);
    const Matrix shifts = array(&call, shifts_given, "shifts", READ_FLOATS, 1, x.rows);
    const Matrix out = array(&call, out_given, "out", WRITE_FLOATS, x.rows, x.columns);
    RUN(call, level, affine, x, scales.data, shifts.data, out);
    Py_RETURN_NONE;
}

#define ELEMENTWISE(kernel)                                                                \
    static PyObject *call_##kernel(PyObject *module, PyObject *arguments) {                \
        int level;                                                                         \
        PyObject *x_given, *out_given;                                                     \
        if (!PyArg_ParseTuple(arguments, "iOO", &level, &x_given, &out_given)) return NULL; \
        Call call = {.count = 0};                                                          \
        const Matrix x = array(&call, x_given, "x", READ_FLOATS, ANY, ANY);                \
        const Matrix out = array(&call, out_given, "out", WRITE_FLOATS, x.rows, x.columns); \
        RUN(call, level, kernel, x, out);                                                  \
        Py_RETURN_NONE;                                                                    \
    }

ELEMENTWISE(ndtr)
ELEMENTWISE(ndtri)

static PyObject *call_pcg64(PyObject *module, PyObject *arguments) {
    int level;
    Wide state, increment;
    PyObject *u_given;
    if (!PyArg_ParseTuple(arguments, "i(O&O&)(O&O&)O", &level, to_word, &state.high, to_word,
                          &state.low, to_word, &increment.high, to_word, &increment.low, &u_given))
        return NULL;
    Call call = {.count = 0};
    const Matrix u = array(&call, u_given, "u", WRITE_FLOATS, 1, ANY);
    RUN(call, level, pcg64, &state, increment, u.data, u.columns);
    return Py_BuildValue("KK", (unsigned long long)state.high, (unsigned long long)state.low);
}

static PyObject *call_ziggurat(PyObject *module, PyObject *arguments) {
    int level;
    Wide state, increment;
    PyObject *z_given, *layers_given;
    if (!PyArg_ParseTuple(arguments, "i(O&O&)(O&O&)OO", &level, to_word, &state.high, to_word,
                          &state.low, to_word, &increment.high, to_word, &increment.low, &z_given,
                          &layers_given))
        return NULL;
    Call call = {.count = 0};
    const Matrix z = array(&call, z_given, "z", WRITE_FLOATS, 1, ANY);
    const Matrix layers = array(&call, layers_given, "layers", READ_FLOATS, 3, LAYERS);
    RUN(call, level, ziggurat, &state, increment, layers, z.data, z.columns);
    return Py_BuildValue("KK", (unsigned long long)state.high, (unsigned long long)state.low);
}

static PyObject *call_lcg(PyObject *module, PyObject *arguments) {
    int level;
    Congruence by;
    uint64_t last = 0;
    PyObject *sums_given, *u_given;
    if (!PyArg_ParseTuple(arguments, "iOO&O&O&O&O", &level, &sums_given, to_word, &by.factor,
                          to_word, &by.addend, to_word, &by.m, to_word, &by.shifted, &u_given))
        return NULL;
    Call call = {.count = 0};
    const Matrix sums = array(&call, sums_given, "sums", READ_WORDS, 1, ANY);
    const Matrix u = array(&call, u_given, "u", WRITE_FLOATS, 1, sums.columns);
    require(&call, sums.columns > 0, "sums", "is empty");
    RUN(call, level, lcg, sums.data, by, u.data, u.columns, &last);
    return PyLong_FromUnsignedLongLong(last);
}

static PyObject *call_summarise(PyObject *module, PyObject *arguments) {
    int level;
    PyObject *values_given, *summary_given;
    if (!PyArg_ParseTuple(arguments, "iOO", &level, &values_given, &summary_given)) return NULL;
    Call call = {.count = 0};
    const Matrix values = array(&call, values_given, "values", READ_FLOATS, ANY, ANY);
    const Matrix summary =
        array(&call, summary_given, "summary", WRITE_FLOATS, SUMMARY_LENGTH, values.rows);
    require(&call, values.columns > 0, "values", "is empty");
    RUN(call, level, summarise, values, summary);
    Py_RETURN_NONE;
}

static PyObject *call_beyond(PyObject *module, PyObject *arguments) {
    int level;
    double low, high;
    ptrdiff_t counts[2] = {0, 0};
    PyObject *x_given, *out_given;
    if (!PyArg_ParseTuple(arguments, "iOddO", &level, &x_given, &low, &high, &out_given))
        return NULL;
    Call call = {.count = 0};
    const Matrix x = array(&call, x_given, "x", READ_FLOATS, 1, ANY);
    const Matrix out = array(&call, out_given, "out", WRITE_FLOATS, 1, 2 * x.columns);
    RUN(call, level, beyond, x.data, x.columns, low, high, out.data, counts);
    return Py_BuildValue("nn", (Py_ssize_t)counts[0], (Py_ssize_t)counts[1]);
}

static PyObject *call_store_terms(PyObject *module, PyObject *arguments) {
    int level, is_finite = 0;
    PyObject *terms_given, *points_given, *out_given, *largest_given, *at_given;
    if (!PyArg_ParseTuple(arguments, "iOOOOO", &level, &terms_given, &points_given, &out_given,
                          &largest_given, &at_given))
        return NULL;
    Call call = {.count = 0};
    const Matrix terms = array(&call, terms_given, "terms", READ_FLOATS, ANY, ANY);
    const Matrix points = array(&call, points_given, "points", READ_FLOATS, ANY, terms.columns);
    const Matrix out = array(&call, out_given, "out", WRITE_FLOATS, terms.rows, terms.columns);
    const Matrix largest = array(&call, largest_given, "largest", WRITE_FLOATS, 1, terms.rows);
    const Matrix at = array(&call, at_given, "largest_at", WRITE_FLOATS, terms.rows, points.rows);
    RUN(call, level, store_terms, terms, points, out, largest.data, at, &is_finite);
    return PyBool_FromLong(is_finite);
}

static PyObject *call_special_values(PyObject *module, PyObject *arguments) {
    int level, is_finite = 0, has_zero = 0;
    PyObject *x_given;
    if (!PyArg_ParseTuple(arguments, "iO", &level, &x_given)) return NULL;
    Call call = {.count = 0};
    const Matrix x = array(&call, x_given, "x", READ_FLOATS, ANY, ANY);
    RUN(call, level, special_values, x, &is_finite, &has_zero);
    return Py_BuildValue("ii", is_finite, has_zero);
}

static PyObject *items_to_cache_line(PyObject *module, PyObject *object) {
    Py_buffer view;
    if (PyObject_GetBuffer(object, &view, PyBUF_SIMPLE)) return NULL;
    const uintptr_t bytes = (0 - (uintptr_t)view.buf) % 64;
    PyBuffer_Release(&view);
    return PyLong_FromSize_t(bytes / 8);
}

static PyObject *levels(PyObject *module, PyObject *nothing) {
    PyObject *names = PyTuple_New(usable_levels());
    for (int level = 0; names && level < usable_levels(); level++) {
        PyObject *name = PyUnicode_FromString(LEVELS[level].name);
        if (!name || PyTuple_SetItem(names, level, name)) Py_CLEAR(names);
    }
    return names;
}

static PyObject *source_checksum(PyObject *module, PyObject *nothing) {
    return PyLong_FromUnsignedLongLong(SOURCE_CHECKSUM);
}

#define AS_METHOD(name, parameters, names) {#name, call_##name, METH_VARARGS, NULL},

static PyMethodDef methods[] = {
    KERNELS(AS_METHOD)
    {"items_to_cache_line", items_to_cache_line, METH_O, NULL},
    {"levels", levels, METH_NOARGS, "The instruction sets that this processor has, the best last."},
    {"source_checksum", source_checksum, METH_NOARGS, "Of the C files that this was built from."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&definition); }
