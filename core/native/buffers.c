/* Borrowing Python's buffers safely. */
#include "binding.h"

bool require(Borrowed *borrowed, bool condition, const char *message) {
    if (!borrowed->failed && !condition) {
        PyErr_SetString(PyExc_ValueError, message);
        borrowed->failed = true;
    }
    return !borrowed->failed;
}

static bool has_type(const Py_buffer *view, const char *type) {
    const char *format = view->format + (view->format[0] == '<' || view->format[0] == '=' || view->format[0] == '@');
    const char *codes = type[0] == 'f' ? "fd" : type[0] == 'i' ? "bhilq" : "BHILQ";
    return format[0] && !format[1] && strchr(codes, format[0]) && view->itemsize == type[1] - '0' &&
           (uintptr_t)view->buf % (uintptr_t)view->itemsize == 0;
}

void *borrow(Borrowed *borrowed, PyObject *object, const char *name, const char *type, size_t count) {
    borrowed->items = 0;
    if (!require(borrowed, (size_t)borrowed->count < sizeof borrowed->views / sizeof(Py_buffer), "too many buffers"))
        return NULL;
    bool writing = type[0] == 'w';
    Py_buffer *view = &borrowed->views[borrowed->count];
    if (PyObject_GetBuffer(object, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writing ? PyBUF_WRITABLE : 0))) {
        borrowed->failed = true;
        return NULL;
    }
    borrowed->count++;
    if (!has_type(view, type + writing) || (count != ANY_COUNT && (size_t)(view->len / view->itemsize) != count)) {
        PyErr_Format(PyExc_ValueError, "%s has the wrong type or size: %zd bytes of format %s, where %s is expected",
                     name, view->len, view->format, type + writing);
        borrowed->failed = true;
        return NULL;
    }
    borrowed->items = (size_t)(view->len / view->itemsize);
    return view->buf;
}

void *borrow_entry(Borrowed *borrowed, PyObject *arrays, const char *name, const char *type, size_t count) {
    borrowed->items = 0;
    if (borrowed->failed) return NULL;
    PyObject *entry = PyDict_GetItemString(arrays, name);
    if (entry) return borrow(borrowed, entry, name, type, count);
    PyErr_Format(PyExc_ValueError, "%s is missing", name);
    borrowed->failed = true;
    return NULL;
}

void release(Borrowed *borrowed) {
    while (borrowed->count) PyBuffer_Release(&borrowed->views[--borrowed->count]);
}

PyObject *done(Borrowed *borrowed) {
    release(borrowed);
    return borrowed->failed ? NULL : Py_NewRef(Py_None);
}

void *matrix(Borrowed *borrowed, PyObject *object, const char *name, const char *type, size_t shape[2]) {
    void *values = borrow(borrowed, object, name, type, ANY_COUNT);
    shape[0] = shape[1] = 0;
    if (borrowed->failed) return NULL;
    const Py_buffer *view = &borrowed->views[borrowed->count - 1];
    if (!require(borrowed, view->ndim == 2 && view->shape[1] > 0, "a matrix with at least one column is expected"))
        return NULL;
    shape[0] = (size_t)view->shape[0], shape[1] = (size_t)view->shape[1];
    return values;
}

bool shuffles_fit(const int32_t *shuffles, size_t count, size_t width) {
    bool fit = true;
    for (size_t i = 0; i < count; i++) fit &= (uint32_t)shuffles[i] < width;
    return fit;
}
