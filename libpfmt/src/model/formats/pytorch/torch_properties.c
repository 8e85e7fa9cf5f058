/* What a PyTorch checkpoint holds beside its weights: settings, counters, an optimizer's state. */
#include "model/formats/pytorch/torch_weights.h"

#include "model/formats/base/properties.h"
#include "model/formats/pickle/torch_objects.h"
#include "model/formats/pickle/torch_tensor.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_DEPTH 128

/* Shared values let a small pickle describe an enormous tree, so all work is counted in values. */
#define OBJECT_COST 8
#define BYTES_PER_VALUE 32

/* Views can overlap, but not so often that hashing them takes much longer than reading the file. */
#define MAX_STORAGE_PASSES 8

typedef struct {
    const pfmt_records *storages;
    const char *folder;
    const pfmt_py *ancestors[MAX_DEPTH];
    size_t depth;
    size_t work;
    uint64_t hashable_size;
    pfmt_job *job;
    pfmt_error *error;
} converter;

/*
 * `is_listed` says whether pfmt_torch_collect came to this value. `out` stays NULL for a value that
 * holds nothing but listed tensors. The caller releases `out`, even after a failure.
 */
static pfmt_status convert(json_t **out, converter *self, const pfmt_py *value, bool is_listed);

static pfmt_status fail_too_large(const converter *self)
{
    return pfmt_fail(self->error, PFMT_ERR_LIMIT, "the pickle describes too many values");
}

static pfmt_status give(json_t **out, const converter *self, json_t *value)
{
    *out = value;
    return value ? PFMT_OK : pfmt_fail_memory(self->error);
}

/* Takes a span within the storage, or the whole storage if `span` is NULL. */
static pfmt_status convert_storage(json_t **out, converter *self, const char *what, pfmt_bytes key,
                                   const pfmt_extent *span)
{
    const pfmt_record *storage = pfmt_records_find(self->storages, self->folder, key);
    if (!storage || (span && pfmt_extent_end(*span) > storage->size))
        return pfmt_fail(self->error, PFMT_ERR_MALFORMED, "a storage is missing or too short");
    const pfmt_extent part = span ? *span : (pfmt_extent){0, storage->size};
    if (part.size > self->hashable_size)
        return fail_too_large(self);
    self->hashable_size -= part.size;
    const pfmt_place place = {storage->place.input, storage->place.offset + part.offset};
    return pfmt_property_of_data(out, what, place, part.size, self->job, self->error);
}

static pfmt_status convert_tensor(json_t **out, converter *self, const pfmt_torch_view *view,
                                  bool is_listed)
{
    const pfmt_record *storage = pfmt_records_find(self->storages, self->folder, view->storage_key);
    const pfmt_tensor tensor = pfmt_torch_view_tensor(view);
    char what[32 + PFMT_MAX_RANK * 48];
    if (is_listed && storage && (storage->used > 0 || tensor.count == 0))
        return PFMT_OK;
    char *end = what + sprintf(what, "%s [", pfmt_dtype_name(tensor.dtype));
    for (unsigned axis = 0; axis < tensor.rank; axis++) {
        end += sprintf(end, "%s%" PRIu64, axis ? ", " : "", tensor.shape[axis]);
        if (!view->contiguous)
            end += sprintf(end, " by %" PRIu64, view->strides[axis]);
    }
    sprintf(end, "]");
    return convert_storage(out, self, what, view->storage_key, &view->span);
}

/* A listed tensor leaves a null, so that the other items keep their indices. */
static pfmt_status convert_items(json_t **out, converter *self, const pfmt_py *list, bool is_listed)
{
    bool has_content = list->count == 0;
    PFMT_TRY(give(out, self, json_array()));
    for (size_t index = 0; index < list->count; index++) {
        json_t *item = NULL;
        pfmt_status status = convert(&item, self, list->items[index], is_listed);
        has_content |= item != NULL;
        if (status == PFMT_OK)
            status = pfmt_json_append(*out, item ? json_incref(item) : json_null(), self->error);
        json_decref(item);
        PFMT_TRY(status);
    }
    if (!has_content) {
        json_decref(*out);
        *out = NULL;
    }
    return PFMT_OK;
}

static pfmt_status add_member(json_t *object, converter *self, pfmt_bytes name,
                              const pfmt_py *value, bool is_listed)
{
    json_t *member = NULL;
    pfmt_status status = value ? convert(&member, self, value, is_listed) : PFMT_OK;
    if (status == PFMT_OK && member)
        status = pfmt_properties_add(object, name, json_incref(member), self->error);
    json_decref(member);
    return status;
}

/* A key that is no string, such as the number of a parameter, is named by its JSON. */
static pfmt_status add_keyed_member(json_t *object, converter *self, pfmt_py_member member,
                                    bool is_listed)
{
    json_t *key = NULL;
    char *text = NULL;
    pfmt_status status = convert(&key, self, member.key, false);
    if (status == PFMT_OK && !json_is_string(key))
        text = pfmt_json_format(key, JSON_ENCODE_ANY);
    const char *name = json_is_string(key) ? json_string_value(key) : text;
    if (status == PFMT_OK)
        status = name ? add_member(object, self, pfmt_bytes_of(name), member.value, is_listed)
                      : pfmt_fail_memory(self->error);
    free(text);
    json_decref(key);
    return status;
}

/* Every state dict has this attribute, with the versions of its modules, and no other format has.
 */
static bool has_own_attributes(const pfmt_py *mapping)
{
    const pfmt_py *state = mapping->kind == PFMT_PY_CALL ? mapping->state : NULL;
    return state && !(state->count == 2 && pfmt_py_get(state, "_metadata"));
}

static pfmt_status convert_mapping(json_t **out, converter *self, const pfmt_py *mapping,
                                   bool is_listed)
{
    pfmt_py_member member;
    size_t count = 0;
    PFMT_TRY(give(out, self, json_object()));
    for (; pfmt_py_member_at(&member, mapping, count); count++)
        PFMT_TRY(add_keyed_member(*out, self, member,
                                  is_listed && (pfmt_torch_is_tensor(member.value) ||
                                                !pfmt_py_is_training_key(member.key))));
    if (has_own_attributes(mapping))
        PFMT_TRY(add_member(*out, self, pfmt_bytes_of("(state)"), mapping->state, false));
    if (count > 0 && json_object_size(*out) == 0) {
        json_decref(*out);
        *out = NULL;
    }
    return PFMT_OK;
}

/* An object's attributes become its members, so that they read as "args.lr". */
static pfmt_status convert_object(json_t **out, converter *self, const pfmt_py *object)
{
    const pfmt_py items = {PFMT_PY_SEQUENCE, object->count, object->items};
    const bool has_attributes = pfmt_py_is(object->state, PFMT_PY_DICT);
    const bool has_arguments =
        !pfmt_py_is(object->arguments, PFMT_PY_SEQUENCE) || object->arguments->count > 0;
    PFMT_TRY(has_attributes ? convert_mapping(out, self, object->state, false)
                            : give(out, self, json_object()));
    PFMT_TRY(add_member(*out, self, pfmt_bytes_of("(class)"), object->callee, false));
    PFMT_TRY(add_member(*out, self, pfmt_bytes_of("(arguments)"),
                        has_arguments ? object->arguments : NULL, false));
    PFMT_TRY(add_member(*out, self, pfmt_bytes_of("(items)"), items.count ? &items : NULL, false));
    return add_member(*out, self, pfmt_bytes_of("(state)"), has_attributes ? NULL : object->state,
                      false);
}

static pfmt_status convert_container(json_t **out, converter *self, const pfmt_py *value,
                                     bool is_listed)
{
    pfmt_torch_storage storage;
    pfmt_torch_view view;
    if (value->kind == PFMT_PY_SEQUENCE)
        return convert_items(out, self, value, is_listed);
    if (pfmt_torch_is_tensor(value) && pfmt_torch_parse_view(&view, value, NULL) == PFMT_OK)
        return convert_tensor(out, self, &view, is_listed);
    self->work += OBJECT_COST;
    if (pfmt_py_is_mapping(value))
        return convert_mapping(out, self, value, is_listed);
    if (value->kind == PFMT_PY_CALL)
        return convert_object(out, self, value);
    if (!pfmt_torch_is_storage(value))
        return convert(out, self, value->arguments, false);
    PFMT_TRY(pfmt_torch_parse_storage(&storage, value, self->error));
    return convert_storage(out, self, storage.has_dtype ? pfmt_dtype_name(storage.dtype) : "bytes",
                           storage.key, NULL);
}

static pfmt_status descend(json_t **out, converter *self, const pfmt_py *value, bool is_listed)
{
    for (size_t up = 1; up <= self->depth; up++)
        if (self->ancestors[self->depth - up] == value)
            return give(out, self, json_sprintf("the object %zu up", up));
    if (self->depth == MAX_DEPTH)
        return fail_too_large(self);
    self->ancestors[self->depth++] = value;
    const pfmt_status status = convert_container(out, self, value, is_listed);
    self->depth--;
    return status;
}

static pfmt_status convert(json_t **out, converter *self, const pfmt_py *value, bool is_listed)
{
    if (++self->work > PFMT_MAX_PROPERTY_VALUES)
        return fail_too_large(self);
    switch (value ? value->kind : PFMT_PY_NONE) {
    case PFMT_PY_NONE:
        return give(out, self, json_null());
    case PFMT_PY_INTEGER:
        return give(out, self, json_integer(value->integer));
    case PFMT_PY_FLOAT:
        return give(out, self, pfmt_property_of_real(value->real));
    case PFMT_PY_OPAQUE:
    case PFMT_PY_STRING:
    case PFMT_PY_IMPORT:
        self->work += value->text.size / BYTES_PER_VALUE;
        return give(out, self, pfmt_property_of_bytes(value->text));
    case PFMT_PY_STORED:
        return fail_too_large(self);
    default:
        return descend(out, self, value, is_listed);
    }
}

/* A call runs when it is unpickled, even if its result is dropped and is no part of any value. */
static pfmt_status add_imports(json_t *properties, const pfmt_py *imports, pfmt_error *error)
{
    json_t *names = json_object();
    pfmt_status status = names ? PFMT_OK : pfmt_fail_memory(error);
    for (size_t index = 0; status == PFMT_OK && index < imports->count; index++)
        if (!pfmt_torch_is_plain_import(imports->items[index]->text))
            status = pfmt_properties_add(names, imports->items[index]->text, json_true(), error);
    if (status == PFMT_OK && json_object_size(names) > 0)
        status =
            pfmt_properties_add(properties, pfmt_bytes_of("(imports)"), json_incref(names), error);
    json_decref(names);
    return status;
}

static pfmt_status add_root(json_t *properties, json_t *root, pfmt_error *error)
{
    const char *name;
    json_t *member;
    if (root && !json_is_object(root))
        return pfmt_properties_add(properties, pfmt_bytes_of("(items)"), json_incref(root), error);
    json_object_foreach (root, name, member)
        PFMT_TRY(pfmt_properties_add(properties, pfmt_bytes_of(name), json_incref(member), error));
    return PFMT_OK;
}

pfmt_status pfmt_torch_add_properties(pfmt_checkpoint *checkpoint, const pfmt_py *root,
                                      const pfmt_pickles *pickles, const pfmt_records *storages,
                                      const char *folder, pfmt_job *job, pfmt_error *error)
{
    converter self = {storages, folder, .job = job, .error = error};
    json_t *converted = NULL;
    if (!checkpoint->properties || checkpoint->found_state_dict)
        return PFMT_OK;
    for (size_t index = 0; index < storages->count; index++)
        self.hashable_size += MAX_STORAGE_PASSES * storages->records[index].size;
    pfmt_status status = convert(&converted, &self, root, true);
    if (status == PFMT_OK) {
        status = add_root(checkpoint->properties, converted, error);
    } else if (pfmt_is_input_error(status)) {
        checkpoint->lacks_properties = true;
        pfmt_name_list_add(&checkpoint->unlisted, pfmt_bytes_of("the other members"));
        status = PFMT_OK;
    }
    json_decref(converted);
    return status == PFMT_OK ? add_imports(checkpoint->properties, &pickles->imports, error)
                             : status;
}
