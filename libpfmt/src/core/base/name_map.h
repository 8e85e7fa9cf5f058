/* A hash map from names to numbers such as array indices, or a set. Names need not be UTF-8. */
#ifndef PFMT_CORE_BASE_NAME_MAP_H
#define PFMT_CORE_BASE_NAME_MAP_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#include <jansson.h>

/* Stands for a missing number or index. */
#define PFMT_NONE SIZE_MAX

/* A zeroed map is empty. */
typedef struct {
    json_t *numbers;
} pfmt_name_map;

void pfmt_name_map_release(pfmt_name_map *map);

/* The name is copied. */
PFMT_MUST_CHECK pfmt_status pfmt_name_map_set(pfmt_name_map *map, const char *name, size_t number,
                                              pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_name_map_add(pfmt_name_map *map, const char *name,
                                              pfmt_error *error);
void pfmt_name_map_remove(pfmt_name_map *map, const char *name);

/* Returns PFMT_NONE if `name` is NULL or is not in the map. */
size_t pfmt_name_map_get(const pfmt_name_map *map, const char *name);
bool pfmt_name_map_has(const pfmt_name_map *map, const char *name);
size_t pfmt_name_map_count(const pfmt_name_map *map);

/* Iterates in insertion order. Pass NULL for the first name. Returns NULL after the last. */
const char *pfmt_name_map_next(const pfmt_name_map *map, const char *previous);

#endif
