/* What the binding files share. Every buffer that Python hands over is checked here, for its type and its size. */
#ifndef NEARENOUGH_BINDING_H
#define NEARENOUGH_BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "search.h"

#define ANY_COUNT SIZE_MAX

/* Buffers that stay borrowed until `release`. After a failure, further borrowing does nothing. */
typedef struct {
    Py_buffer views[24];
    int count;
    bool failed;
    size_t items; /* in the last one borrowed */
} Borrowed;

/* `type` is f4, f8, i1, i4, i8, u1, u2, u4 or u8, after a "w" if the buffer will be written. NULL, with an exception
 * set, if the object is not a C-ordered, aligned array of `count` such items. */
void *borrow(Borrowed *borrowed, PyObject *object, const char *name, const char *type, size_t count);
/* The same for an entry of a dict. */
void *borrow_entry(Borrowed *borrowed, PyObject *arrays, const char *name, const char *type, size_t count);
/* Fails with this message unless `condition` holds. Returns whether all is still well. */
bool require(Borrowed *borrowed, bool condition, const char *message);
void release(Borrowed *borrowed);
/* Releases, and returns None, or NULL after a failure. */
PyObject *done(Borrowed *borrowed);
/* Borrows a matrix, and gives its shape. */
void *matrix(Borrowed *borrowed, PyObject *object, const char *name, const char *type, size_t shape[2]);

/* Runs `call` unless a check has failed, without the GIL if it is `lengthy`. It returns false if memory ran out. */
#define RUN(held, lengthy, call)                                                                                       \
    if (!(held).failed) {                                                                                              \
        PyThreadState *thread = (lengthy) ? PyEval_SaveThread() : NULL;                                                \
        (held).failed = !(call);                                                                                       \
        if (thread) PyEval_RestoreThread(thread);                                                                      \
        if ((held).failed) PyErr_NoMemory();                                                                           \
    }

bool shuffles_fit(const int32_t *shuffles, size_t count, size_t width);

typedef struct {
    PyObject_HEAD
    Grid grid;
    Borrowed borrowed;
} GridObject;

extern const Kernels *kernels;
extern PyObject *grid_type;
extern PyType_Spec grid_spec, search_spec, graph_spec, postings_spec;
PyObject *bind_number_words(PyObject *module, PyObject *args);

#endif
