/* Postings(arrays, text), which checks the sizes of posting lists once, and number_words. kernels/twin_postings.py says
 * what they do. */
#include <stdlib.h>

#include "binding.h"
#include "postings.h"

enum {
    BRIEF_WORK = 1 << 20
}; /* rows times terms, or bytes of text. Taking the GIL back can cost a whole switch interval */

typedef struct {
    PyObject_HEAD
    Postings postings;
    Borrowed borrowed;
} PostingsObject;

static const Postings *postings_of(PyObject *self) { return &((PostingsObject *)self)->postings; }

static void read_postings(Postings *postings, Borrowed *held, PyObject *arrays) {
    postings->slabs = borrow_entry(held, arrays, "slabs", "i8", ANY_COUNT);
    postings->slab_count = held->items / 2 - 1;
    require(held, held->items && held->items % 2 == 0, "slabs has a wrong size");
    postings->terms = borrow_entry(held, arrays, "terms", postings->text ? "u8" : "u4", ANY_COUNT);
    postings->list_count = held->items;
    postings->starts = borrow_entry(held, arrays, "starts", "i8", postings->list_count + 1);
    postings->rows = borrow_entry(held, arrays, "postings", "u2", ANY_COUNT);
    postings->posting_count = held->items;
    postings->values = borrow_entry(held, arrays, "weights", "f4", postings->posting_count);
    postings->lengths = borrow_entry(held, arrays, "lengths", "u4", ANY_COUNT);
    postings->row_count = held->items;
    RUN(*held, false, postings->extremes = calloc(postings->list_count + 1, sizeof *postings->extremes))
}

static PyObject *postings_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *arrays;
    int text;
    if (!PyArg_ParseTuple(args, "O!p", &PyDict_Type, &arrays, &text)) return NULL;
    PostingsObject *self = (PostingsObject *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    self->postings.text = text;
    read_postings(&self->postings, &self->borrowed, arrays);
    if (self->borrowed.failed) Py_CLEAR(self);
    return (PyObject *)self;
}

static void postings_dealloc(PyObject *object) {
    PostingsObject *self = (PostingsObject *)object;
    PyObject *type = (PyObject *)Py_TYPE(object);
    release(&self->borrowed);
    free(self->postings.extremes);
    PyObject_Free(self);
    Py_DECREF(type);
}

static const uint8_t *borrow_mask(Borrowed *held, PyObject *mask, const Postings *postings) {
    return mask == Py_None ? NULL : borrow(held, mask, "mask", "u1", (postings->row_count + 7) / 8);
}

/* A new array of a list's `count` integers, with room after it for as many other numbers of 64 bits, all zero.
 * A query is so short that making NumPy's arrays of it would be much of a search. */
static uint64_t *read_terms(Borrowed *held, PyObject *list, size_t count) {
    uint64_t *terms = NULL;
    RUN(*held, false, terms = calloc(2 * count + 1, sizeof *terms))
    for (size_t i = 0; !held->failed && i < count; i++) {
        terms[i] = PyLong_AsUnsignedLongLong(PyList_GetItem(list, (Py_ssize_t)i));
        held->failed = PyErr_Occurred();
    }
    return terms;
}

static PyObject *postings_count(PyObject *self, PyObject *args) {
    const Postings *postings = postings_of(self);
    PyObject *list, *mask_object;
    if (!PyArg_ParseTuple(args, "O!O", &PyList_Type, &list, &mask_object)) return NULL;
    Borrowed held = {0};
    const uint8_t *mask = borrow_mask(&held, mask_object, postings);
    size_t count = (size_t)PyList_Size(list);
    uint64_t *terms = read_terms(&held, list, count);
    RUN(held, mask && count * postings->row_count > BRIEF_WORK, count_rows(postings, terms, count, mask, terms + count))
    PyObject *counts = held.failed ? NULL : PyList_New((Py_ssize_t)count);
    for (size_t i = 0; counts && i < count; i++) {
        PyObject *number = PyLong_FromUnsignedLongLong(terms[count + i]);
        if (!number || PyList_SetItem(counts, (Py_ssize_t)i, number)) Py_CLEAR(counts);
    }
    release(&held), free(terms);
    return counts;
}

static PyObject *postings_top(PyObject *self, PyObject *args) {
    const Postings *postings = postings_of(self);
    Ranking ranking = {0};
    PyObject *term_list, *weight_list, *mask, *keys, *rows, *scores;
    if (!PyArg_ParseTuple(args, "O!O!(dd)OOdOO", &PyList_Type, &term_list, &PyList_Type, &weight_list, &ranking.base,
                          &ranking.slope, &mask, &keys, &ranking.floor, &rows, &scores))
        return NULL;
    Borrowed held = {0};
    ranking.mask = borrow_mask(&held, mask, postings);
    ranking.keys = borrow(&held, keys, "keys", "i8", postings->row_count);
    ranking.rows = borrow(&held, rows, "rows", "wi8", ANY_COUNT);
    ranking.k = held.items;
    ranking.scores = borrow(&held, scores, "scores", "wf8", ranking.k);
    size_t count = ranking.term_count = (size_t)PyList_Size(term_list);
    uint64_t *terms = read_terms(&held, term_list, count);
    double *weights = terms ? (double *)(terms + count) : NULL;
    for (size_t i = 0; !held.failed && i < count; i++) {
        PyObject *weight = PyList_GetItem(weight_list, (Py_ssize_t)i);
        if (weight) weights[i] = PyFloat_AsDouble(weight);
        held.failed = PyErr_Occurred();
    }
    ranking.terms = terms, ranking.weights = weights;
    RUN(held, count * postings->row_count > BRIEF_WORK, !ranking.k || rank_rows(postings, &ranking))
    release(&held), free(terms);
    return held.failed ? NULL : Py_BuildValue("nn", (Py_ssize_t)ranking.found, (Py_ssize_t)ranking.scored);
}

PyObject *bind_number_words(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *text, *numbers, *vocabulary;
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "OKOO", &text, &seed, &numbers, &vocabulary)) return NULL;
    Borrowed held = {0};
    Numbering job = {.text = borrow(&held, text, "text", "u1", ANY_COUNT), .seed = seed};
    job.size = held.items;
    require(&held, job.size < UINT32_MAX, "the text is too long");
    job.numbers = borrow(&held, numbers, "numbers", "wu4", (job.size + 1) / 2);
    job.vocabulary = borrow(&held, vocabulary, "vocabulary", "wu1", job.size + 1);
    RUN(held, job.size > BRIEF_WORK, number_words(&job))
    release(&held);
    return held.failed ? NULL : Py_BuildValue("nn", (Py_ssize_t)job.count, (Py_ssize_t)job.written);
}

static PyMethodDef methods[] = {
    {"count", postings_count, METH_VARARGS, NULL},
    {"top", postings_top, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, postings_new}, {Py_tp_dealloc, postings_dealloc}, {Py_tp_methods, methods}, {0}};

PyType_Spec postings_spec = {"nearenough.kernels._native.Postings", sizeof(PostingsObject), 0, Py_TPFLAGS_DEFAULT,
                             slots};
