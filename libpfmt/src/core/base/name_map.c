#include "core/base/name_map.h"

void pfmt_name_map_release(pfmt_name_map *map)
{
    json_decref(map->numbers);
    map->numbers = NULL;
}

static pfmt_status put(pfmt_name_map *map, const char *name, json_t *value, pfmt_error *error)
{
    if (!map->numbers)
        map->numbers = json_object();
    if (json_object_set_new_nocheck(map->numbers, name, value) != 0)
        return pfmt_fail_memory(error);
    return PFMT_OK;
}

pfmt_status pfmt_name_map_set(pfmt_name_map *map, const char *name, size_t number,
                              pfmt_error *error)
{
    return put(map, name, json_integer((json_int_t)number), error);
}

pfmt_status pfmt_name_map_add(pfmt_name_map *map, const char *name, pfmt_error *error)
{
    return put(map, name, json_true(), error);
}

void pfmt_name_map_remove(pfmt_name_map *map, const char *name)
{
    json_object_del(map->numbers, name);
}

size_t pfmt_name_map_get(const pfmt_name_map *map, const char *name)
{
    const json_t *number = json_object_get(map->numbers, name);
    return number ? (size_t)json_integer_value(number) : PFMT_NONE;
}

bool pfmt_name_map_has(const pfmt_name_map *map, const char *name)
{
    return json_object_get(map->numbers, name) != NULL;
}

size_t pfmt_name_map_count(const pfmt_name_map *map)
{
    return json_object_size(map->numbers);
}

const char *pfmt_name_map_next(const pfmt_name_map *map, const char *previous)
{
    return json_object_iter_key(
        previous ? json_object_iter_next(map->numbers, json_object_key_to_iter(previous))
                 : json_object_iter(map->numbers));
}
