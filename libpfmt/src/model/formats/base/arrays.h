/*
 * Where arrays of numbers lie in files. The writer cuts compressed chunks there, so that elements
 * line up and a tensor can be read alone. A missing or wrong entry can only cost some bytes.
 */
#ifndef PFMT_MODEL_FORMATS_BASE_ARRAYS_H
#define PFMT_MODEL_FORMATS_BASE_ARRAYS_H

#include "core/base/bytes.h"
#include "core/base/error.h"

typedef struct {
    size_t file;
    pfmt_extent extent;
    unsigned width; /* the size of an element, in bytes */
} pfmt_stored_array;

/* A zeroed list is empty. */
typedef struct {
    pfmt_stored_array *items;
    size_t count;
    size_t file; /* the file that is being read */
} pfmt_array_list;

PFMT_MUST_CHECK pfmt_status pfmt_array_list_add(pfmt_array_list *list, pfmt_extent extent,
                                                size_t width, pfmt_error *error);
void pfmt_array_list_release(pfmt_array_list *list);

#endif
