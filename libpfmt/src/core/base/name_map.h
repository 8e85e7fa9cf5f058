/* From names to numbers, such as places in an array; or a set of names. They need not be UTF-8. */
#ifndef PFMT_CORE_BASE_NAME_MAP_H
#define PFMT_CORE_BASE_NAME_MAP_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#include <jansson.h>

/* In place of a number. */
#define PFMT_NONE SIZE_MAX

/* A zeroed lookup is empty. */
typedef struct {
    json_t *numbers;
} pfmt_lookup;

void pfmt_lookup_release(pfmt_lookup *lookup);

/* The name is copied. */
PFMT_MUST_CHECK pfmt_status pfmt_lookup_set(pfmt_lookup *lookup, const char *name, size_t number,
                                            pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_lookup_add(pfmt_lookup *lookup, const char *name,
                                            pfmt_error *error);
void pfmt_lookup_remove(pfmt_lookup *lookup, const char *name);

/* PFMT_NONE for a name that is not there, or is NULL. */
size_t pfmt_lookup_get(const pfmt_lookup *lookup, const char *name);
bool pfmt_lookup_has(const pfmt_lookup *lookup, const char *name);
size_t pfmt_lookup_count(const pfmt_lookup *lookup);

/* The names in the order in which they came, starting from NULL, and NULL past the last. */
const char *pfmt_lookup_next(const pfmt_lookup *lookup, const char *previous);

#endif
