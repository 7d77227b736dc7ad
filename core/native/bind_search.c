/* Search(grid, queries, mask, keys, highs, plan): one batch of queries on one segment. See kernels/protocol.py. */
#include <math.h>
#include <stdlib.h>

#include "binding.h"

/* Taking the GIL back can cost a whole switch interval, so it is kept through work on fewer points than this. */
enum { BRIEF = 20000 };

typedef struct {
    PyObject_HEAD
    PyObject *grid;
    Search *search;
    Borrowed borrowed;
    enum { NEW, STARTED, CLOSED } state; /* CLOSED also while a step runs, so that no second thread can enter */
} SearchObject;

static void read_highs(SearchObject *self, PyObject *object) {
    if (object == Py_None) return;
    const double *highs = borrow(&self->borrowed, object, "highs", "f8", self->search->count);
    for (size_t i = 0; highs && i < self->search->count; i++) self->search->queries[i].high = highs[i];
}

static PyObject *search_create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *grid_object, *queries_object, *mask, *keys, *highs;
    Py_ssize_t k, quota, lane, lanes;
    int scan, descend, any;
    Plan plan;
    if (!PyArg_ParseTuple(args, "O!OOOO(nddddnnnppp)", grid_type, &grid_object, &queries_object, &mask, &keys, &highs,
                          &k, &plan.epsilon, &plan.stretch, &plan.quantiles[0], &plan.quantiles[1], &quota, &lane,
                          &lanes, &scan, &descend, &any))
        return NULL;
    plan.k = (size_t)k, plan.quota = (size_t)quota, plan.lane = (size_t)lane, plan.lanes = (size_t)lanes;
    plan.scan = scan, plan.descend = descend, plan.any = any;
    SearchObject *self = (SearchObject *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    self->grid = Py_NewRef(grid_object);
    const Grid *grid = &((GridObject *)grid_object)->grid;
    Borrowed *held = &self->borrowed;
    require(held, k >= 1 && k <= UINT32_MAX && quota >= 0 && lane >= 0 && lane < lanes, "the plan is out of range");
    require(held, lanes == 1 || (grid->page_boxes && !scan && !descend), "only a pass over boxes can take lanes");
    const float *queries = borrow(held, queries_object, "queries", "f4", ANY_COUNT);
    if (require(held, held->items % grid->dimension == 0, "queries does not fit the dimension")) {
        if ((self->search = search_new(kernels, grid, plan, queries, held->items / grid->dimension))) {
            if (mask != Py_None) self->search->mask = borrow(held, mask, "mask", "u1", (grid->count + 7) / 8);
            self->search->keys = borrow(held, keys, "keys", "i8", grid->count);
            read_highs(self, highs);
        } else {
            PyErr_NoMemory(), held->failed = true;
        }
    }
    if (held->failed) Py_CLEAR(self);
    return (PyObject *)self;
}

static void search_dealloc(PyObject *object) {
    SearchObject *self = (SearchObject *)object;
    PyObject *type = (PyObject *)Py_TYPE(object);
    if (self->search) search_free(self->search);
    release(&self->borrowed);
    Py_XDECREF(self->grid);
    PyObject_Free(self);
    Py_DECREF(type);
}

static Search *in_state(PyObject *object, unsigned state) {
    SearchObject *self = (SearchObject *)object;
    if (self->state == state) return self->search;
    PyErr_SetString(PyExc_RuntimeError, "the steps of a search are start, medians and ask, finish; from one thread");
    return NULL;
}

static bool run(PyObject *object, void (*step)(Search *), size_t points) {
    SearchObject *self = (SearchObject *)object;
    self->state = CLOSED;
    PyThreadState *thread = points > BRIEF ? PyEval_SaveThread() : NULL;
    step(self->search);
    if (thread) PyEval_RestoreThread(thread);
    if (self->search->out_of_memory) return PyErr_NoMemory();
    if (self->search->damaged) return PyErr_Format(PyExc_ValueError, "the table of cells is incomplete");
    self->state = STARTED;
    return true;
}

/* Roughly what reading `rows` points costs, in points sketched. */
static size_t work(const Search *search, size_t rows) {
    return search->plan.scan || search->plan.quantiles[0] < 0 ? rows * (1 + search->grid->row_bytes / 64) : rows;
}

static PyObject *start(PyObject *self, PyObject *Py_UNUSED(args)) {
    Search *search = in_state(self, NEW);
    if (!search) return NULL;
    size_t rows = search->grid->count / (search->plan.scan || search->plan.any || search->plan.quota ? 1 : 16);
    return run(self, search_start, search->count * (BRIEF / 4 + work(search, rows))) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *medians(PyObject *self, PyObject *Py_UNUSED(args)) {
    Search *search = in_state(self, STARTED);
    PyObject *radii = search ? PyList_New((Py_ssize_t)search->count) : NULL;
    for (size_t i = 0; radii && i < search->count; i++) {
        double median = search_median(search, &search->queries[i]);
        PyObject *radius = isnan(median) ? Py_NewRef(Py_None) : PyFloat_FromDouble(median);
        if (!radius || PyList_SetItem(radii, (Py_ssize_t)i, radius)) Py_CLEAR(radii);
    }
    return radii;
}

static PyObject *ask(PyObject *self, PyObject *list) {
    Search *search = in_state(self, STARTED);
    if (!search) return NULL;
    if (PyList_Size(list) != (Py_ssize_t)search->count)
        return PyErr_Format(PyExc_ValueError, "give a radius for each query");
    double *radii = malloc((search->count + 1) * sizeof *radii);
    if (!radii) return PyErr_NoMemory();
    for (size_t i = 0; i < search->count; i++) {
        PyObject *radius = PyList_GetItem(list, (Py_ssize_t)i);
        radii[i] = PyFloat_Check(radius) ? PyFloat_AsDouble(radius) : NAN;
    }
    size_t page_size = search->grid->count / (search->grid->page_count + 1);
    bool ran = run(self, search_run_visits, work(search, search_plan_question(search, radii) * page_size));
    PyObject *outcomes = ran ? PyList_New((Py_ssize_t)search->count) : NULL;
    for (size_t i = 0; outcomes && i < search->count; i++)
        PyList_SetItem(outcomes, (Py_ssize_t)i, PyBool_FromLong(search->queries[i].t < radii[i]));
    free(radii);
    return outcomes;
}

/* Returns three bytearrays: rows (int64) and distances (float64) of all hits, and the counters (float64). */
static PyObject *finish(PyObject *self, PyObject *Py_UNUSED(args)) {
    Search *search = in_state(self, STARTED);
    if (!search || !run(self, search_finish, search->count * (BRIEF / 4 + 100 * search->plan.k))) return NULL;
    ((SearchObject *)self)->state = CLOSED;
    size_t hits = 0;
    for (size_t i = 0; i < search->count; i++) hits += search->queries[i].best.count;
    PyObject *result = Py_BuildValue("NNN", PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)(8 * hits)),
                                     PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)(8 * hits)),
                                     PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)(8 * COUNTERS * search->count)));
    if (!result) return NULL;
    char *rows = PyByteArray_AsString(PyTuple_GetItem(result, 0));
    char *distances = PyByteArray_AsString(PyTuple_GetItem(result, 1));
    char *counters = PyByteArray_AsString(PyTuple_GetItem(result, 2));
    for (const Query *query = search->queries; query < search->queries + search->count; query++) {
        for (size_t i = 0; i < query->best.count; i++, rows += 8, distances += 8)
            memcpy(rows, &query->best.items[i].row, 8), memcpy(distances, &query->best.items[i].distance, 8);
        double line[COUNTERS] = {(double)query->best.count,
                                 query->low,
                                 query->gambled,
                                 query->partial,
                                 (double)query->cells,
                                 (double)query->sketched,
                                 (double)query->distances};
        counters = (char *)memcpy(counters, line, sizeof line) + sizeof line;
    }
    return result;
}

/* survivors(page): the rows of a page that the sketches keep for the first query, at its present t. */
static PyObject *survivors(PyObject *self, PyObject *number) {
    Search *search = in_state(self, STARTED);
    size_t page = search ? PyLong_AsSize_t(number) : 0;
    if (PyErr_Occurred()) return NULL;
    const Grid *grid = search->grid;
    if (!search->count || search->plan.scan || search->plan.quantiles[0] < 0 || page >= grid->page_count)
        return PyErr_Format(PyExc_ValueError, "this search sketches no such page");
    const Query *query = search->queries;
    size_t first = (size_t)grid->page_rows[page];
    open_rows(search, first, (size_t)grid->page_rows[page + 1] - first);
    size_t count =
        sift_page(search, query, page, to_centre(search, query, page), false, search->blocks, search->block_count);
    PyObject *rows = PyList_New(0);
    for (size_t i = 0; i < count; i++)
        for (size_t lane = 0; rows && lane < BLOCK; lane++) {
            if (!(search->blocks[i] >> lane & 1)) continue;
            PyObject *row = PyLong_FromSize_t(first + (search->blocks[i] >> 16) * BLOCK + lane);
            if (!row || PyList_Append(rows, row)) Py_CLEAR(rows);
            Py_XDECREF(row);
        }
    return rows;
}

static PyMethodDef methods[] = {
    {"start", start, METH_NOARGS, NULL},   {"medians", medians, METH_NOARGS, NULL}, {"ask", ask, METH_O, NULL},
    {"finish", finish, METH_NOARGS, NULL}, {"survivors", survivors, METH_O, NULL},  {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, search_create}, {Py_tp_dealloc, search_dealloc}, {Py_tp_methods, methods}, {0}};

PyType_Spec search_spec = {"nearenough.kernels._native.Search", sizeof(SearchObject), 0, Py_TPFLAGS_DEFAULT, slots};
