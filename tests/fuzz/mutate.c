/* Changed bytes rarely leave JSON valid, so this changes its values. */
#include "fuzz/harness.h"

#include <xxhash.h>

typedef struct {
    json_t *parent;
    const char *name; /* or NULL, in an array */
    size_t index;
    json_t *value;
} position;

static uint64_t draw(unsigned *seed, uint64_t limit)
{
    ++*seed;
    return XXH3_64bits(seed, sizeof *seed) % limit;
}

/* Each value below `parent` is as likely as any other. */
static void choose(position *chosen, json_t *parent, size_t *seen, unsigned *seed)
{
    const char *name;
    size_t index;
    json_t *value;
    json_object_foreach (parent, name, value) {
        if (draw(seed, ++*seen) == 0)
            *chosen = (position){parent, name, 0, value};
        choose(chosen, value, seen, seed);
    }
    json_array_foreach (parent, index, value) {
        if (draw(seed, ++*seen) == 0)
            *chosen = (position){parent, NULL, index, value};
        choose(chosen, value, seen, seed);
    }
}

static json_t *nearby(const json_t *value, unsigned *seed)
{
    if (json_is_string(value)) {
        uint8_t text[256];
        const size_t size = pfmt_min(json_string_length(value), sizeof text);
        memcpy(text, json_string_value(value), size);
        return json_stringn((char *)text, LLVMFuzzerMutate(text, size, sizeof text));
    }
    const uint64_t bases[] = {0, (uint64_t)json_integer_value(value), 1ULL << draw(seed, 64),
                              -(1ULL << draw(seed, 64))};
    return json_integer((json_int_t)(bases[draw(seed, PFMT_COUNT_OF(bases))] + draw(seed, 5) - 2));
}

static void change(json_t *root, unsigned *seed)
{
    position target = {0}, donor = {0};
    choose(&target, root, &(size_t){0}, seed);
    choose(&donor, root, &(size_t){0}, seed);
    const uint64_t way = draw(seed, 8);
    if (!target.parent || !donor.parent)
        return;
    if (way == 0 && target.name)
        json_object_del(target.parent, target.name);
    else if (way == 0)
        json_array_remove(target.parent, target.index);
    else if (way == 1 && !target.name)
        json_array_insert_new(target.parent, target.index, json_deep_copy(target.value));
    else if (way == 1 && donor.name)
        json_object_set_new(target.parent, donor.name, json_deep_copy(donor.value));
    else if (target.name)
        json_object_set_new(target.parent, target.name,
                            way < 4 ? json_deep_copy(donor.value) : nearby(target.value, seed));
    else
        json_array_set_new(target.parent, target.index,
                           way < 4 ? json_deep_copy(donor.value) : nearby(target.value, seed));
}

size_t mutate_json(uint8_t *data, size_t size, size_t capacity, pfmt_extent text, unsigned seed)
{
    if (text.offset > size || text.size > size - text.offset || draw(&seed, 4) == 0)
        return 0;
    json_t *root = json_loadb((const char *)data + text.offset, text.size, 0, NULL);
    change(root, &seed);
    char *changed = json_dumps(root, JSON_COMPACT);
    const size_t length = changed ? strlen(changed) : 0, rest = size - pfmt_extent_end(text);
    const bool fits = changed && text.offset + length + rest <= capacity;
    if (fits) {
        memmove(data + text.offset + length, data + pfmt_extent_end(text), rest);
        memcpy(data + text.offset, changed, length);
    }
    free(changed);
    json_decref(root);
    return fits ? text.offset + length + rest : 0;
}
