/* Graph(grid, arrays): checks the sizes of a graph's arrays once. kernels/twin_graph.py says what each method does. */
#include <math.h>

#include "binding.h"
#include "graph.h"

enum { BRIEF_WALKS = 4 }; /* taking the GIL back can cost a whole switch interval, so fewer than these keep it */

typedef struct {
    PyObject_HEAD
    PyObject *grid;
    Graph graph;
    Borrowed borrowed;
} GraphObject;

static const Graph *graph_of(PyObject *self) { return &((GraphObject *)self)->graph; }

static void read_graph(Graph *graph, Borrowed *held, PyObject *arrays) {
    const Grid *grid = graph->grid;
    if (!require(held, grid->mean && grid->metric <= DOT && grid->count, "this segment can have no graph")) return;
    graph->shuffles = borrow_entry(held, arrays, "graph_shuffles", "i4", ANY_COUNT);
    size_t width = graph->width = held->items;
    require(held, width >= grid->dimension && width <= 65536 && width % WORD == 0, "graph_shuffles has a wrong size");
    require(held, shuffles_fit(graph->shuffles, width, width), "graph_shuffles points outside a vector");
    graph->flips = borrow_entry(held, arrays, "graph_flips", "f4", 2 * width);
    graph->nodes = borrow_entry(held, arrays, "graph_nodes", "u1", ANY_COUNT);
    size_t bytes = graph->node_bytes = held->items / grid->count;
    bool whole = held->items % grid->count == 0 && bytes % LINE == 0 && bytes > sizeof(Node) + width;
    size_t words = graph->words = whole ? (bytes - sizeof(Node) - width) / (2 * WORD_BYTES) : 0;
    if (!require(held, words && words <= MAX_WORDS && words * WORD <= width, "graph_nodes has a wrong size")) return;
    graph->entries = borrow_entry(held, arrays, "graph_entries", "u1", ANY_COUNT);
    graph->entry_count = held->items / bytes;
    require(held, graph->entry_count && graph->entry_count <= 1024 && held->items % bytes == 0,
            "graph_entries has a wrong size");
    require(held, ((uintptr_t)graph->nodes | (uintptr_t)graph->entries) % _Alignof(Node) == 0, "a node is misaligned");
}

static PyObject *graph_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *grid, *arrays;
    if (!PyArg_ParseTuple(args, "O!O!", grid_type, &grid, &PyDict_Type, &arrays)) return NULL;
    GraphObject *self = (GraphObject *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    self->grid = Py_NewRef(grid), self->graph.grid = &((GridObject *)grid)->grid;
    read_graph(&self->graph, &self->borrowed, arrays);
    if (self->borrowed.failed) Py_CLEAR(self);
    return (PyObject *)self;
}

static void graph_dealloc(PyObject *object) {
    GraphObject *self = (GraphObject *)object;
    PyObject *type = (PyObject *)Py_TYPE(object);
    release(&self->borrowed);
    Py_XDECREF(self->grid);
    PyObject_Free(self);
    Py_DECREF(type);
}

/* Borrows row numbers, which must all be under `limit`. */
static const uint32_t *borrow_rows(Borrowed *held, PyObject *object, const char *name, size_t count, size_t limit) {
    const uint32_t *rows = borrow(held, object, name, "u4", count);
    uint32_t most = 0;
    for (size_t i = 0; i < held->items; i++) most = rows[i] > most ? rows[i] : most;
    require(held, most < limit, "no such row");
    return rows;
}

static PyObject *graph_walk(PyObject *self, PyObject *args) {
    Walks walks = {.kernels = kernels, .graph = graph_of(self)};
    const Grid *grid = walks.graph->grid;
    PyObject *queries, *mask, *keys, *rows, *distances, *counters, *paths = NULL, *needs = NULL;
    Py_ssize_t most_hops;
    if (!PyArg_ParseTuple(args, "OOOfnOOO|OO", &queries, &mask, &keys, &walks.effort, &most_hops, &rows, &distances,
                          &counters, &paths, &needs))
        return NULL;
    Borrowed held = {0};
    size_t shape[2];
    require(&held, most_hops > 0 && most_hops <= 1 << 28, "the number of hops is out of range");
    walks.rows = matrix(&held, rows, "rows", "wi8", shape);
    walks.count = shape[0], walks.k = shape[1], walks.most_hops = (size_t)most_hops;
    walks.distances = borrow(&held, distances, "distances", "wf8", walks.count * walks.k);
    walks.counters = borrow(&held, counters, "counters", "wf8", walks.count * COUNTERS);
    walks.queries = borrow(&held, queries, "queries", "f4", walks.count * grid->dimension);
    walks.keys = borrow(&held, keys, "keys", "i8", grid->count);
    if (mask != Py_None) walks.mask = borrow(&held, mask, "mask", "u1", (grid->count + 7) / 8);
    if (paths) walks.paths = borrow(&held, paths, "paths", "wu4", walks.count * walks.most_hops);
    if (needs) walks.needs = borrow(&held, needs, "needs", "wf4", walks.count * walks.most_hops);
    RUN(held, walks.count >= BRIEF_WALKS || walks.mask || walks.k > 100, run_walks(&walks))
    return done(&held);
}

static PyObject *graph_explore(PyObject *self, PyObject *args) {
    Walks walks = {.kernels = kernels, .graph = graph_of(self), .effort = INFINITY};
    PyObject *rows, *paths;
    if (!PyArg_ParseTuple(args, "OO", &rows, &paths)) return NULL;
    Borrowed held = {0};
    size_t shape[2];
    walks.paths = matrix(&held, paths, "paths", "wu4", shape);
    walks.count = shape[0], walks.most_hops = shape[1];
    walks.targets = borrow_rows(&held, rows, "rows", walks.count, walks.graph->grid->count);
    RUN(held, true, run_walks(&walks))
    return done(&held);
}

static PyObject *graph_prune(PyObject *self, PyObject *args) {
    const Graph *graph = graph_of(self);
    PyObject *rows_object, *starts_object, *candidates_object, *chosen_object;
    if (!PyArg_ParseTuple(args, "OOOO", &rows_object, &starts_object, &candidates_object, &chosen_object)) return NULL;
    Borrowed held = {0};
    size_t shape[2];
    uint32_t *chosen = matrix(&held, chosen_object, "chosen", "wu4", shape);
    size_t count = shape[0], degree = shape[1];
    require(&held, degree <= DEGREE, "a node has no room for so many edges");
    const uint32_t *rows = borrow_rows(&held, rows_object, "rows", count, graph->grid->count);
    const int64_t *starts = borrow(&held, starts_object, "starts", "i8", count + 1);
    bool rising = starts && starts[0] == 0;
    for (size_t i = 0; rising && i < count; i++) rising = starts[i] <= starts[i + 1];
    size_t offered = require(&held, rising, "starts must rise from 0") ? (size_t)starts[count] : 0;
    const uint32_t *candidates = borrow_rows(&held, candidates_object, "candidates", offered, graph->grid->count);
    RUN(held, true, prune(kernels, graph, rows, count, starts, candidates, degree, chosen))
    return done(&held);
}

static PyObject *graph_link(PyObject *self, PyObject *args) {
    const Graph *graph = graph_of(self);
    PyObject *rows_object, *neighbours_object, *nodes_object;
    if (!PyArg_ParseTuple(args, "OOO", &rows_object, &neighbours_object, &nodes_object)) return NULL;
    Borrowed held = {0};
    uint8_t *nodes = borrow(&held, nodes_object, "nodes", "wu1", ANY_COUNT);
    const uint32_t *rows = borrow_rows(&held, rows_object, "rows", ANY_COUNT, held.items / graph->node_bytes);
    size_t count = held.items;
    const uint32_t *neighbours =
        borrow_rows(&held, neighbours_object, "neighbours", count * DEGREE, graph->grid->count);
    require(&held, nodes == graph->nodes || nodes == graph->entries, "these nodes are not the graph's");
    RUN(held, true, link_nodes(kernels, graph, rows, count, neighbours, nodes))
    return done(&held);
}

static PyMethodDef methods[] = {
    {"walk", graph_walk, METH_VARARGS, NULL},
    {"explore", graph_explore, METH_VARARGS, NULL},
    {"prune", graph_prune, METH_VARARGS, NULL},
    {"link", graph_link, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {{Py_tp_new, graph_new}, {Py_tp_dealloc, graph_dealloc}, {Py_tp_methods, methods}, {0}};

PyType_Spec graph_spec = {"nearenough.kernels._native.Graph", sizeof(GraphObject), 0, Py_TPFLAGS_DEFAULT, slots};
