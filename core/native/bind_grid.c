/* Grid(metric, dimension, arrays): checks a segment's arrays once, so that no search can read outside them. */
#include <stdlib.h>

#include "binding.h"

static bool has(PyObject *arrays, const char *name) { return PyDict_GetItemString(arrays, name) != NULL; }

static void read_pages(Grid *grid, Borrowed *held, PyObject *arrays) {
    grid->page_rows = borrow_entry(held, arrays, "page_rows", "i8", ANY_COUNT);
    if (!require(held, held->items >= 2, "there are no pages")) return;
    size_t pages = grid->page_count = held->items - 1;
    bool fit = grid->page_rows[0] == 0 && grid->page_rows[pages] == (int64_t)grid->count;
    for (size_t page = 0; fit && page < pages; page++)
        fit = grid->page_rows[page + 1] > grid->page_rows[page] &&
              grid->page_rows[page + 1] - grid->page_rows[page] <= MAX_PAGE;
    require(held, fit, "page_rows does not divide the rows into pages");
    if (grid->basis)
        grid->page_boxes =
            borrow_entry(held, arrays, "page_boxes", "f4", (pages + BLOCK - 1) / BLOCK * grid->axes * 3 * BLOCK);
}

static void read_cells(Grid *grid, Borrowed *held, PyObject *arrays) {
    grid->cells = borrow_entry(held, arrays, "cells", "i4", ANY_COUNT);
    grid->cell_count = held->items / 4;
    grid->cell_boxes = borrow_entry(held, arrays, "cell_boxes", "f4", ANY_COUNT);
    if (!require(held, grid->cell_count > 0, "there are no cells")) return;
    grid->axes = held->items / (2 * grid->cell_count);
    bool divides = grid->axes && held->items % (2 * grid->cell_count) == 0;
    require(held, divides && grid->axes <= MAX_AXES && (grid->basis || grid->axes == grid->dimension),
            "cell_boxes does not fit the head");
    read_pages(grid, held, arrays);
    grid->slot_keys = borrow_entry(held, arrays, "slot_keys", "u8", ANY_COUNT);
    grid->slot_count = held->items;
    grid->slot_cells = borrow_entry(held, arrays, "slot_cells", "i4", grid->slot_count);
    bool fit = !held->failed && grid->slot_count && !(grid->slot_count & (grid->slot_count - 1));
    for (size_t slot = 0; fit && slot < grid->slot_count; slot++)
        fit = grid->slot_cells[slot] < (int64_t)grid->cell_count;
    for (const Cell *cell = grid->cells; fit && cell < grid->cells + grid->cell_count; cell++)
        fit = cell->axis < (int32_t)grid->axes && cell->first_page >= 0 && (uint32_t)cell->end_page <= grid->page_count;
    require(held, fit, "the table of cells points outside itself");
}

static void read_rotation(Grid *grid, Borrowed *held, PyObject *arrays) {
    if (has(arrays, "rotation")) {
        grid->dense = borrow_entry(held, arrays, "rotation", "f4", grid->dimension * grid->width);
        return;
    }
    grid->shuffles = borrow_entry(held, arrays, "shuffles", "i4", ANY_COUNT);
    grid->rounds = held->items / grid->width;
    require(held, shuffles_fit(grid->shuffles, held->items, grid->width), "shuffles points outside a vector");
    grid->flips = borrow_entry(held, arrays, "flips", "f4", grid->rounds * 2 * grid->width);
}

static void read_sketches(Grid *grid, Borrowed *held, PyObject *arrays) {
    static const char *names[2][3] = {{"first_signs", "first_factors", "first_spreads"},
                                      {"second_signs", "second_factors", "second_spreads"}};
    grid->page_blocks = borrow_entry(held, arrays, "page_blocks", "i8", grid->page_count + 1);
    int64_t blocks = 0;
    for (size_t page = 0; page <= grid->page_count; page++) {
        if (!require(held, !held->failed && grid->page_blocks[page] == blocks, "page_blocks does not fit page_rows"))
            return;
        if (page < grid->page_count) blocks += (grid->page_rows[page + 1] - grid->page_rows[page] + BLOCK - 1) / BLOCK;
    }
    size_t words = 0;
    for (size_t number = 0; number < 2 && (!number || has(arrays, names[number][0])); number++) {
        Stage *stage = &grid->stages[grid->stage_count++];
        stage->signs = borrow_entry(held, arrays, names[number][0], "u1", ANY_COUNT);
        words += stage->words = held->items / ((size_t)blocks * WORD_BYTES);
        bool divides = stage->words && held->items % ((size_t)blocks * WORD_BYTES) == 0;
        require(held, divides && words <= MAX_WORDS && words * WORD <= grid->width, "the signs do not fit the vectors");
        stage->factors = borrow_entry(held, arrays, names[number][1], "f4", (size_t)blocks * 2 * BLOCK);
        stage->spreads = borrow_entry(held, arrays, names[number][2], "f4", (size_t)blocks);
    }
}

static void read_grid(Grid *grid, Borrowed *held, PyObject *arrays) {
    bool bits = grid->metric == HAMMING;
    grid->row_bytes = bits ? (grid->dimension + 63) / 64 * 8 : grid->dimension * sizeof(float);
    grid->vectors = borrow_entry(held, arrays, "vectors", bits ? "u8" : "f4", ANY_COUNT);
    size_t bytes = held->items * (bits ? 8 : 4);
    grid->count = bytes / grid->row_bytes;
    if (!require(held, bytes % grid->row_bytes == 0 && grid->count <= UINT32_MAX, "vectors does not fit the dimension"))
        return;
    if (!has(arrays, "frame")) return;

    const double *frame = borrow_entry(held, arrays, "frame", "f8", 3 + grid->dimension);
    if (!frame) return;
    grid->scale = frame[0], grid->tolerance = frame[1], grid->reach = frame[2], grid->mean = frame + 3;
    grid->width = (grid->dimension + WORD - 1) / WORD * WORD;
    if (has(arrays, "basis")) grid->basis = borrow_entry(held, arrays, "basis", "f4", grid->dimension * MAX_AXES);
    read_cells(grid, held, arrays);
    if (!grid->basis || bits) return;

    grid->centres = borrow_entry(held, arrays, "centres", "f4", grid->page_count * grid->width);
    grid->shells = borrow_entry(held, arrays, "shells", "f4", grid->page_count * 2);
    grid->fine = borrow_entry(held, arrays, "fine", "i1", grid->count * grid->width);
    grid->fine_factors = borrow_entry(held, arrays, "fine_factors", "f4", grid->count * 3);
    if (grid->metric == L1) return;
    read_rotation(grid, held, arrays);
    read_sketches(grid, held, arrays);
}

static PyObject *grid_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    int metric;
    Py_ssize_t dimension;
    PyObject *arrays;
    if (!PyArg_ParseTuple(args, "inO!", &metric, &dimension, &PyDict_Type, &arrays)) return NULL;
    GridObject *self = (GridObject *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    self->grid.metric = (Metric)metric, self->grid.dimension = (size_t)dimension;
    if (require(&self->borrowed, metric >= L2 && metric <= HAMMING && dimension > 0 && dimension <= 65536,
                "no such space"))
        read_grid(&self->grid, &self->borrowed, arrays);
    if (self->borrowed.failed) Py_CLEAR(self);
    return (PyObject *)self;
}

static void grid_dealloc(PyObject *self) {
    PyObject *type = (PyObject *)Py_TYPE(self);
    release(&((GridObject *)self)->borrowed);
    PyObject_Free(self);
    Py_DECREF(type);
}

/* measure(query, rows, out): the true distances to chosen rows. */
static PyObject *grid_measure(PyObject *self, PyObject *args) {
    const Grid *grid = &((GridObject *)self)->grid;
    PyObject *query_object, *rows_object, *out_object;
    if (!PyArg_ParseTuple(args, "OOO", &query_object, &rows_object, &out_object)) return NULL;
    Borrowed held = {0};
    const float *query = borrow(&held, query_object, "query", "f4", grid->dimension);
    const int64_t *rows = borrow(&held, rows_object, "rows", "i8", ANY_COUNT);
    size_t count = held.items;
    double *out = borrow(&held, out_object, "out", "wf8", count);
    uint64_t bits[65536 / 64];
    if (!held.failed && grid->metric == HAMMING) pack_bits(query, grid->dimension, bits);
    for (size_t i = 0; i < count && require(&held, (uint64_t)rows[i] < grid->count, "no such row"); i++) {
        const void *row = grid->vectors + (size_t)rows[i] * grid->row_bytes;
        if (grid->metric == HAMMING) kernels->hamming(row, 1, grid->row_bytes / 8, bits, out + i);
        else kernels->distances(row, 1, grid->dimension, query, grid->metric, out + i);
    }
    release(&held);
    return held.failed ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {{"measure", grid_measure, METH_VARARGS, NULL}, {0}};

static PyType_Slot slots[] = {{Py_tp_new, grid_new}, {Py_tp_dealloc, grid_dealloc}, {Py_tp_methods, methods}, {0}};

PyType_Spec grid_spec = {"nearenough.kernels._native.Grid", sizeof(GridObject), 0, Py_TPFLAGS_DEFAULT, slots};
