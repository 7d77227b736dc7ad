/* The module nearenough.kernels._native, and the functions that a build calls. kernels/twin_build.py says what each
 * does. */
#include <stdlib.h>

#include "binding.h"

const Kernels *kernels;
PyObject *grid_type;

static PyObject *levels(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
    const Kernels *const *sets = supported_kernels();
    return Py_BuildValue("zzz", sets[0]->name, sets[1] ? sets[1]->name : NULL,
                         sets[1] && sets[2] ? sets[2]->name : NULL);
}

static PyObject *use(PyObject *Py_UNUSED(module), PyObject *name) {
    for (const Kernels *const *set = supported_kernels(); *set; set++)
        if (PyUnicode_Check(name) && !PyUnicode_CompareWithASCIIString(name, (*set)->name)) {
            kernels = *set;
            Py_RETURN_NONE;
        }
    return PyErr_Format(PyExc_ValueError, "this CPU cannot run %R", name);
}

static PyObject *hadamard(PyObject *Py_UNUSED(module), PyObject *object) {
    Borrowed held = {0};
    size_t shape[2];
    float *rows = matrix(&held, object, "rows", "wf4", shape);
    if (require(&held, !(shape[1] & (shape[1] - 1)), "the width must be a power of two")) {
        Py_BEGIN_ALLOW_THREADS
        for (size_t i = 0; i < shape[0]; i++) kernels->hadamard(rows + i * shape[1], shape[1]);
        Py_END_ALLOW_THREADS
    }
    return done(&held);
}

static PyObject *rotate(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *rows_object, *shuffles_object, *flips_object;
    if (!PyArg_ParseTuple(args, "OOO", &rows_object, &shuffles_object, &flips_object)) return NULL;
    Borrowed held = {0};
    size_t shape[2];
    float *rows = matrix(&held, rows_object, "rows", "wf4", shape), *spare = malloc((shape[1] + 1) * sizeof *spare);
    const int32_t *shuffles = borrow(&held, shuffles_object, "shuffles", "i4", ANY_COUNT);
    size_t width = shape[1], rounds = held.failed ? 0 : held.items / width;
    require(&held, shuffles_fit(shuffles, held.items, width), "shuffles points outside a vector");
    const float *flips = borrow(&held, flips_object, "flips", "f4", rounds * 2 * width);
    if (require(&held, spare, "out of memory")) {
        Py_BEGIN_ALLOW_THREADS
        for (size_t i = 0; i < shape[0]; i++) kernels->rotate(rows + i * width, spare, width, shuffles, flips, rounds);
        Py_END_ALLOW_THREADS
    }
    free(spare);
    return done(&held);
}

static PyObject *embed(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *rows_object, *mean_object, *out_object;
    double scale, reach = 0;
    int unit;
    if (!PyArg_ParseTuple(args, "OOdpO", &rows_object, &mean_object, &scale, &unit, &out_object)) return NULL;
    Borrowed held = {0};
    size_t from[2], to[2];
    const float *rows = matrix(&held, rows_object, "rows", "f4", from);
    const double *mean = borrow(&held, mean_object, "mean", "f8", from[1]);
    float *out = matrix(&held, out_object, "out", "wf4", to);
    if (require(&held, to[0] == from[0] && to[1] >= from[1], "out is too small")) {
        Py_BEGIN_ALLOW_THREADS
        for (size_t i = 0; i < from[0]; i++, rows += from[1], out += to[1]) {
            double length = kernels->embed(rows, mean, scale, unit, from[1], out);
            memset(out + from[1], 0, (to[1] - from[1]) * sizeof *out);
            reach = length > reach ? length : reach;
        }
        Py_END_ALLOW_THREADS
    }
    release(&held);
    return held.failed ? NULL : PyFloat_FromDouble(reach);
}

static PyObject *halve_cell(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *heads_object, *order_object;
    Py_ssize_t start, stop, crowd;
    if (!PyArg_ParseTuple(args, "OOnnn", &heads_object, &order_object, &start, &stop, &crowd)) return NULL;
    Borrowed held = {0};
    size_t shape[2], lower = 0;
    float *heads = matrix(&held, heads_object, "heads", "wf4", shape), box[2 * MAX_AXES];
    int64_t *order = borrow(&held, order_object, "order", "wi8", shape[0]);
    Cell cell = {0};
    if (require(&held, start >= 0 && start < stop && (size_t)stop <= shape[0] && shape[1] <= MAX_AXES,
                "no such cell")) {
        size_t count = (size_t)(stop - start);
        PyThreadState *thread = count * shape[1] > 1 << 14 ? PyEval_SaveThread() : NULL;
        lower = halve(heads + (size_t)start * shape[1], order + start, count, shape[1], (size_t)crowd, box, &cell);
        if (thread) PyEval_RestoreThread(thread);
    }
    release(&held);
    if (held.failed) return NULL;
    return Py_BuildValue("y#ifn", (char *)box, (Py_ssize_t)(2 * shape[1] * sizeof *box), cell.axis, cell.cut,
                         start + (Py_ssize_t)lower);
}

static PyObject *arrange_page(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *heads_object, *order_object;
    if (!PyArg_ParseTuple(args, "OO", &heads_object, &order_object)) return NULL;
    Borrowed held = {0};
    size_t shape[2];
    float *heads = matrix(&held, heads_object, "heads", "wf4", shape);
    int64_t *order = borrow(&held, order_object, "order", "wi8", shape[0]);
    if (require(&held, shape[0] <= MAX_PAGE && shape[1] <= MAX_AXES, "no page has this shape")) {
        Py_BEGIN_ALLOW_THREADS
        arrange(heads, order, shape[0], shape[1]);
        Py_END_ALLOW_THREADS
    }
    return done(&held);
}

static PyObject *encode(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *rows_object, *centre_object, *fine, *fine_factors, *shell, *stages;
    int metric;
    if (!PyArg_ParseTuple(args, "OOiOOOO!", &rows_object, &centre_object, &metric, &fine, &fine_factors, &shell,
                          &PyList_Type, &stages))
        return NULL;
    Borrowed held = {0};
    size_t shape[2], words = 0;
    const float *rows = matrix(&held, rows_object, "rows", "f4", shape);
    const float *centre = borrow(&held, centre_object, "centre", "f4", shape[1]);
    size_t blocks = (shape[0] + BLOCK - 1) / BLOCK;
    Codes codes = {.stages = (size_t)PyList_Size(stages)};
    codes.fine = borrow(&held, fine, "fine", "wi1", shape[0] * shape[1]);
    codes.fine_factors = borrow(&held, fine_factors, "fine_factors", "wf4", shape[0] * 3);
    codes.shell = borrow(&held, shell, "shell", "wf4", 2);
    require(&held, blocks && shape[1] % WORD == 0 && codes.stages <= 2, "the page has the wrong shape");
    for (size_t i = 0; !held.failed && i < codes.stages; i++) {
        PyObject *signs, *factors, *spreads;
        if ((held.failed = !PyArg_ParseTuple(PyList_GetItem(stages, (Py_ssize_t)i), "OOO", &signs, &factors, &spreads)))
            break;
        codes.signs[i] = borrow(&held, signs, "signs", "wu1", ANY_COUNT);
        words += codes.words[i] = held.items / (blocks * WORD_BYTES);
        codes.factors[i] = borrow(&held, factors, "factors", "wf4", blocks * 2 * BLOCK);
        codes.spreads[i] = borrow(&held, spreads, "spreads", "wf4", blocks);
    }
    if (require(&held, words * WORD <= shape[1], "there are more signs than coordinates")) {
        Py_BEGIN_ALLOW_THREADS
        kernels->encode(rows, shape[0], shape[1], centre, (Metric)metric, &codes);
        Py_END_ALLOW_THREADS
    }
    return done(&held);
}

static PyMethodDef functions[] = {
    {"levels", levels, METH_NOARGS, NULL},
    {"use", use, METH_O, NULL},
    {"hadamard", hadamard, METH_O, NULL},
    {"rotate", rotate, METH_VARARGS, NULL},
    {"embed", embed, METH_VARARGS, NULL},
    {"halve", halve_cell, METH_VARARGS, NULL},
    {"encode", encode, METH_VARARGS, NULL},
    {"arrange", arrange_page, METH_VARARGS, NULL},
    {"number_words", bind_number_words, METH_VARARGS, NULL},
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "nearenough.kernels._native", .m_size = -1,
                                 .m_methods = functions};

static bool add_type(PyObject *module, const char *name, PyType_Spec *spec) {
    PyObject *type = PyType_FromSpec(spec);
    bool added = type && !PyModule_AddObjectRef(module, name, type);
    Py_XDECREF(type);
    return added;
}

PyMODINIT_FUNC PyInit__native(void) {
    kernels = &scalar_kernels;
    PyObject *module = PyModule_Create(&definition);
    if (!module || !add_type(module, "Grid", &grid_spec) || !add_type(module, "Search", &search_spec) ||
        !add_type(module, "Graph", &graph_spec) || !add_type(module, "Postings", &postings_spec) ||
        !(grid_type = PyObject_GetAttrString(module, "Grid")))
        Py_CLEAR(module);
    return module;
}
