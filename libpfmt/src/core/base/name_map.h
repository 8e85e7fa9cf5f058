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
} pfmt_name_map;

void pfmt_name_map_release(pfmt_name_map *lookup);

/* The name is copied. */
PFMT_MUST_CHECK pfmt_status pfmt_name_map_set(pfmt_name_map *lookup, const char *name,
                                              size_t number, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_name_map_add(pfmt_name_map *lookup, const char *name,
                                              pfmt_error *error);
void pfmt_name_map_remove(pfmt_name_map *lookup, const char *name);

/* PFMT_NONE for a name that is not there, or is NULL. */
size_t pfmt_name_map_get(const pfmt_name_map *lookup, const char *name);
bool pfmt_name_map_has(const pfmt_name_map *lookup, const char *name);
size_t pfmt_name_map_count(const pfmt_name_map *lookup);

/* The names in the order in which they came, starting from NULL, and NULL past the last. */
const char *pfmt_name_map_next(const pfmt_name_map *lookup, const char *previous);

#endif
