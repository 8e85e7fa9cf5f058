#include "git/entry_set.h"

pfmt_status pfmt_entry_set_put(pfmt_entry_set *set, pfmt_entry *entry, pfmt_error *error)
{
    const size_t known = pfmt_name_map_get(&set->indices, entry->info.path);
    if (known != PFMT_NONE) {
        set->items[known] = entry;
        return PFMT_OK;
    }
    if (!pfmt_array_append(&set->items, &set->count, sizeof(pfmt_entry *)))
        return pfmt_fail_memory(error);
    set->items[set->count - 1] = entry;
    return pfmt_name_map_set(&set->indices, entry->info.path, set->count - 1, error);
}

pfmt_entry *pfmt_entry_set_find(const pfmt_entry_set *set, const char *path)
{
    const size_t index = pfmt_name_map_get(&set->indices, path);
    return index != PFMT_NONE ? set->items[index] : NULL;
}

void pfmt_entry_set_release(pfmt_entry_set *set)
{
    pfmt_name_map_release(&set->indices);
    free(set->items);
    *set = (pfmt_entry_set){0};
}
