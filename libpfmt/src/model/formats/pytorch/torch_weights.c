#include "model/formats/pytorch/torch_weights.h"

#include "model/formats/pickle/torch_objects.h"
#include "model/formats/pickle/torch_tensor.h"
#include "text/utf8.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_NAME_SIZE 65536
#define MAX_DEPTH 32

/* Shared values let a small pickle describe an enormous tree. */
#define MAX_VISITS 10000000
#define MAX_TOTAL_NAME_SIZE (64 * PFMT_MIB)

typedef struct {
    pfmt_checkpoint *checkpoint;
    const pfmt_records *storages;
    const char *folder;
    pfmt_name_map views; /* maps a view's description to the first tensor with that view */
    pfmt_name_list left_out;
    pfmt_name_list other_state_dicts; /* names of the state dicts that were not chosen */
    const char *beside; /* the top-level key being listed; NULL in the chosen state dict */
    bool skipped_tensor;
    bool has_extra_state; /* which may be a pickle that harden refuses */
    size_t visits;
    size_t searched; /* the work spent searching for weights */
    char name[MAX_NAME_SIZE + 1];
} collector;

/* Writes the number so that it ends at `end`. snprintf would take most of a long walk's time. */
static pfmt_bytes write_decimal(uint8_t *end, int64_t number)
{
    uint8_t *start = end;
    for (int64_t rest = number; rest != 0 || start == end; rest /= 10)
        *--start = (uint8_t)('0' + abs((int)(rest % 10)));
    if (number < 0)
        *--start = '-';
    return (pfmt_bytes){start, (size_t)(end - start)};
}

/* Appends a member's name to its container's name, the first `length` bytes of self->name. */
static pfmt_status append_member_name(collector *self, size_t *length, pfmt_py_member named,
                                      size_t index, pfmt_error *error)
{
    uint8_t digits[24];
    const pfmt_py_kind kind = named.key ? named.key->kind : PFMT_PY_NONE;
    const int64_t number = kind == PFMT_PY_INTEGER ? named.key->integer : (int64_t)index;
    const pfmt_bytes part =
        kind == PFMT_PY_STRING ? named.key->text : write_decimal(digits + sizeof digits, number);
    self->visits += 1 + part.size / 64;
    if (self->visits > MAX_VISITS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the pickle describes more than %d objects",
                         MAX_VISITS);
    if (*length + 1 + part.size > MAX_NAME_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "a name is longer than 64 KiB");
    if (*length > 0)
        self->name[(*length)++] = '.';
    memcpy(self->name + *length, part.data, part.size);
    *length += part.size;
    self->name[*length] = '\0';
    return PFMT_OK;
}

static pfmt_status locate_tensor(collector *self, const pfmt_torch_view *view,
                                 pfmt_tensor_location *location, pfmt_error *error)
{
    pfmt_checkpoint *checkpoint = self->checkpoint;
    const pfmt_tensor *tensor = &view->tensor;
    pfmt_record *storage = pfmt_records_find(self->storages, self->folder, view->storage_key);
    if (!storage || pfmt_extent_end(view->span) > storage->size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its storage is missing or too short");
    *location =
        (pfmt_tensor_location){{storage->place.input, storage->place.offset + view->span.offset},
                               checkpoint->count,
                               .beside = self->beside};
    if (tensor->count == 0)
        return PFMT_OK;

    char description[64 + PFMT_MAX_RANK * 44];
    int length = sprintf(description, "%td %" PRIu64 " %d", storage - self->storages->records,
                         view->span.offset, view->is_packed_f4 ? PFMT_F4 : (int)tensor->dtype);
    for (unsigned axis = 0; axis < tensor->rank; axis++)
        length += sprintf(description + length, " %" PRIu64 "*%" PRIu64, tensor->shape[axis],
                          view->strides[axis]);
    const size_t owner = pfmt_name_map_get(&self->views, description);
    if (owner != PFMT_NONE) {
        *location = checkpoint->locations[owner];
        location->beside = self->beside;
        return PFMT_OK;
    }
    PFMT_TRY(pfmt_name_map_set(&self->views, description, location->owner, error));
    PFMT_TRY(pfmt_spill_charge(&checkpoint->spill, tensor->size, error));
    storage->used = pfmt_min(storage->size, storage->used + tensor->size);
    if (view->contiguous)
        return PFMT_OK;
    return pfmt_spill_gather(&checkpoint->spill, &location->place, tensor, view->strides,
                             view->span.size, error);
}

static pfmt_status add_tensor(collector *self, const pfmt_py *value, size_t length,
                              pfmt_error *error)
{
    pfmt_torch_view view;
    pfmt_tensor_location location;
    if (!pfmt_is_text((pfmt_bytes){(uint8_t *)self->name, length}))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its name is not UTF-8, or holds a NUL");
    if (self->checkpoint->names.total_size > MAX_TOTAL_NAME_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the names take more than 64 MiB");
    const pfmt_status status = pfmt_torch_parse_view(&view, value, error);
    if (status == PFMT_ERR_UNSUPPORTED && self->checkpoint->take == PFMT_TAKE_EVERYTHING) {
        self->skipped_tensor = true;
        return PFMT_OK;
    }
    PFMT_TRY(status);
    PFMT_TRY(locate_tensor(self, &view, &location, error));
    pfmt_tensor tensor = pfmt_torch_view_tensor(&view);
    tensor.name = self->name;
    self->has_extra_state |= strstr(self->name, PFMT_EXTRA_STATE) != NULL;
    return pfmt_checkpoint_add(self->checkpoint, &tensor, location, error);
}

static pfmt_bytes name_of(const collector *self, size_t length)
{
    return (pfmt_bytes){(const uint8_t *)self->name, length};
}

static pfmt_status record_unlisted_object(collector *self, const pfmt_py *value, size_t length,
                                          pfmt_error *error)
{
    bool holds_weights = false;
    if (self->checkpoint->take == PFMT_TAKE_ALL_WEIGHTS && value->kind == PFMT_PY_CALL)
        PFMT_TRY(pfmt_py_holds_weights(&holds_weights, value, &self->searched, error));
    if (holds_weights)
        pfmt_name_list_add(&self->checkpoint->unlisted, name_of(self, length));
    return PFMT_OK;
}

static bool is_optimizer(pfmt_py_member member)
{
    return pfmt_py_is(member.key, PFMT_PY_STRING) &&
           pfmt_bytes_start_with(member.key->text, "optim") && !pfmt_torch_is_tensor(member.value);
}

/* Adds every tensor below `value`, whose name is the first `length` bytes of self->name. */
static pfmt_status flatten(collector *self, const pfmt_py *value, size_t length, int depth,
                           pfmt_error *error)
{
    if (pfmt_torch_is_tensor(value))
        return pfmt_error_about(error, add_tensor(self, value, length, error), "tensor",
                                self->name);
    if (!pfmt_py_is_mapping(value) && value->kind != PFMT_PY_SEQUENCE)
        return record_unlisted_object(self, value, length, error);
    if (depth == MAX_DEPTH)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the pickle nests deeper than %d", MAX_DEPTH);

    pfmt_py_member child;
    for (size_t index = 0; pfmt_py_member_at(&child, value, index); index++) {
        const size_t tensors_before = self->checkpoint->count;
        const pfmt_name_list *left_out = &self->left_out;
        const size_t count_before = left_out->count, text_before = strlen(left_out->text);
        size_t child_length = length;
        PFMT_TRY(append_member_name(self, &child_length, child, index, error));
        if (depth > 0 || !is_optimizer(child) || self->checkpoint->take == PFMT_TAKE_EVERYTHING)
            PFMT_TRY(flatten(self, child.value, child_length, depth + 1, error));

        /* A member with no tensors is reported once by its own name, not by its children's. */
        if (self->checkpoint->count == tensors_before) {
            self->left_out.count = count_before;
            self->left_out.text[text_before] = '\0';
            pfmt_name_list_add(&self->left_out, name_of(self, child_length));
        }
    }
    return PFMT_OK;
}

static pfmt_status add_weights(collector *self, const pfmt_py *weights, pfmt_error *error)
{
    pfmt_checkpoint *checkpoint = self->checkpoint;
    const size_t count_before = checkpoint->count;
    const bool is_tensor = pfmt_torch_is_tensor(weights);
    if (weights->kind == PFMT_PY_CALL && !pfmt_py_is_mapping(weights) && !is_tensor)
        return checkpoint->take == PFMT_TAKE_EVERYTHING
                   ? PFMT_OK
                   : pfmt_fail_hint(
                         error, PFMT_ERR_UNSUPPORTED,
                         "save model.state_dict() instead, or protect the file with `pfmt pack`",
                         "the model is a Python object, which only running its code could rebuild");
    const int length = sprintf(self->name, "%s", is_tensor ? "tensor" : "");
    PFMT_TRY(flatten(self, weights, (size_t)length, 0, error));
    checkpoint->has_plain_weights =
        checkpoint->count > count_before && !self->skipped_tensor && !self->has_extra_state;
    return PFMT_OK;
}

static pfmt_status flatten_beside(collector *self, const pfmt_py *value, size_t length,
                                  pfmt_error *error)
{
    self->beside = pfmt_arena_copy(&self->checkpoint->names, self->name);
    return self->beside ? flatten(self, value, length, 1, error) : pfmt_fail_memory(error);
}

/*
 * An unreadable member is recorded as unlisted, so that the chosen weights can still be compared.
 */
static pfmt_status add_other_weights(collector *self, const pfmt_py *value, size_t length,
                                     pfmt_error *error)
{
    const pfmt_status status = flatten_beside(self, value, length, error);
    if (status != PFMT_ERR_UNSUPPORTED && status != PFMT_ERR_LIMIT)
        return status;
    pfmt_name_list_add(&self->checkpoint->unlisted, pfmt_bytes_of(self->beside));
    return PFMT_OK;
}

static pfmt_status add_other_member(collector *self, pfmt_py_member member, size_t index,
                                    pfmt_error *error)
{
    const bool is_training_state = pfmt_py_is_training_key(member.key);
    bool is_state_dict = false;
    size_t length = 0;
    PFMT_TRY(append_member_name(self, &length, member, index, error));
    if (self->checkpoint->take == PFMT_TAKE_EVERYTHING)
        return flatten_beside(self, member.value, length, error);
    if (self->checkpoint->take == PFMT_TAKE_ALL_WEIGHTS)
        return is_training_state ? PFMT_OK : add_other_weights(self, member.value, length, error);
    if (!is_training_state && pfmt_py_is_mapping(member.value))
        PFMT_TRY(pfmt_py_holds_weights(&is_state_dict, member.value, &self->searched, error));
    pfmt_name_list_add(is_state_dict ? &self->other_state_dicts : &self->left_out,
                       name_of(self, length));
    return PFMT_OK;
}

/*
 * Called when the requested state dict is missing. Fails if the root has dictionaries to choose
 * from. A flat state dict has none, and the caller decides whether to accept it.
 */
static pfmt_status check_flat_state_dict(const collector *self, const pfmt_py *root,
                                         pfmt_error *error)
{
    pfmt_name_list choices = {0};
    pfmt_py_member member;
    for (size_t index = 0; pfmt_py_is_mapping(root) && pfmt_py_member_at(&member, root, index);
         index++)
        if (pfmt_py_is(member.key, PFMT_PY_STRING) && pfmt_py_is_mapping(member.value))
            pfmt_name_list_add(&choices, member.key->text);
    if (choices.count == 0)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_USAGE, "give --state-dict one of those",
                          "it has no state dict \"%.200s\"; its dictionaries are: %s",
                          self->checkpoint->state_dict, choices.text);
}

/* The loaders of Lightning and MMEngine take "state_dict", whatever else the file holds. */
static bool has_one_loader(const pfmt_py *root)
{
    return pfmt_py_find(root, "state_dict") &&
           (pfmt_py_find(root, "pytorch-lightning_version") || pfmt_py_find(root, "message_hub"));
}

/*
 * With a second network in the file, the usual key may be the wrong one. timm's load_checkpoint
 * takes "state_dict_ema", for example, and its validation script takes "state_dict".
 */
static pfmt_status check_only_network(collector *self, const pfmt_py *root, pfmt_py_member chosen,
                                      pfmt_error *error)
{
    pfmt_name_list networks = {0};
    pfmt_py_member member;
    pfmt_name_list_add(&networks, chosen.key->text);
    for (size_t index = 0; pfmt_py_member_at(&member, root, index); index++) {
        bool is_network = false;
        if (member.value != chosen.value && pfmt_py_is(member.key, PFMT_PY_STRING) &&
            !pfmt_py_is_training_key(member.key) && !pfmt_torch_is_tensor(member.value))
            PFMT_TRY(pfmt_py_holds_network(&is_network, member.value, &self->searched, error));
        if (is_network)
            pfmt_name_list_add(&networks, member.key->text);
    }
    if (networks.count == 1)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                          "choose one with --state-dict NAME, or protect all with `pfmt pack`",
                          "any of these state dicts could be the model: %s", networks.text);
}

static pfmt_status collect(collector *self, const pfmt_py *root, pfmt_error *error)
{
    const char *wanted = self->checkpoint->state_dict;
    const pfmt_py *named = wanted ? pfmt_py_find(root, wanted) : NULL;
    pfmt_py_member member;
    size_t chosen;
    if (named) {
        self->checkpoint->found_state_dict = true;
        return add_weights(self, named, error);
    }
    if (wanted)
        PFMT_TRY(check_flat_state_dict(self, root, error));
    PFMT_TRY(pfmt_py_choose_weights(&chosen, root, &self->searched, error));
    if (chosen == PFMT_NONE || !pfmt_py_member_at(&member, root, chosen))
        return add_weights(self, root, error);
    PFMT_TRY(add_weights(self, member.value, error));
    if (self->checkpoint->take == PFMT_TAKE_STATE_DICT && !self->checkpoint->takes_any_state_dict &&
        !has_one_loader(root))
        PFMT_TRY(check_only_network(self, root, member, error));
    for (size_t index = 0; pfmt_py_member_at(&member, root, index); index++)
        if (index != chosen)
            PFMT_TRY(add_other_member(self, member, index, error));
    return PFMT_OK;
}

/*
 * Sparse tensors and tensors inside objects have no usable names, so their storages are listed
 * instead.
 */
static pfmt_status add_storage(collector *self, const pfmt_py *reference, pfmt_error *error)
{
    pfmt_torch_storage described;
    PFMT_TRY(pfmt_torch_parse_storage(&described, reference, error));
    pfmt_record *storage = pfmt_records_find(self->storages, self->folder, described.key);
    if (!storage)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a storage is missing");
    if (storage->used > 0 || storage->size == 0)
        return PFMT_OK;
    storage->used = storage->size;
    snprintf(self->name, sizeof self->name, "storage %.*s", (int)described.key.size,
             described.key.data);
    pfmt_tensor tensor = {self->name, described.has_dtype ? described.dtype : PFMT_U8, 1};
    tensor.shape[0] = storage->size / (pfmt_dtype_bits(tensor.dtype) / 8);
    PFMT_TRY(pfmt_tensor_measure(&tensor, error));
    return pfmt_checkpoint_add(self->checkpoint, &tensor,
                               (pfmt_tensor_location){storage->place, self->checkpoint->count},
                               error);
}

static pfmt_status add_remaining_storages(collector *self, const pfmt_py *references,
                                          pfmt_error *error)
{
    const pfmt_name_map *indices = &self->storages->indices;
    for (size_t at = 0; at < references->count; at++)
        if (pfmt_torch_is_storage(references->items[at]))
            PFMT_TRY(add_storage(self, references->items[at], error));
    for (const char *name = NULL; (name = pfmt_name_map_next(indices, name));) {
        const pfmt_record *storage = &self->storages->records[pfmt_name_map_get(indices, name)];
        if (pfmt_bytes_start_with(pfmt_bytes_of(name), self->folder))
            self->checkpoint->unused_size += storage->size - storage->used;
    }
    return PFMT_OK;
}

static pfmt_status report_imports(pfmt_checkpoint *checkpoint, const pfmt_py *imports,
                                  pfmt_job *job, pfmt_error *error)
{
    pfmt_name_list unusual = {0};
    pfmt_records seen = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < imports->count; index++) {
        const pfmt_bytes name = imports->items[index]->text;
        if (!pfmt_torch_is_plain_import(name) && !pfmt_records_find(&seen, "", name)) {
            pfmt_name_list_add(&unusual, name);
            status = pfmt_records_add(&seen, name, (pfmt_record){0}, error);
        }
    }
    pfmt_records_release(&seen);
    checkpoint->has_unusual_imports |= unusual.count > 0;
    pfmt_name_list_report(job, "not imported, although the pickle asks for it", &unusual);
    return status;
}

pfmt_status pfmt_torch_collect(pfmt_checkpoint *checkpoint, const pfmt_py *root,
                               const pfmt_pickles *pickles, const pfmt_records *storages,
                               const char *folder, pfmt_job *job, pfmt_error *error)
{
    if (checkpoint->take != PFMT_TAKE_EVERYTHING)
        PFMT_TRY(report_imports(checkpoint, &pickles->imports, job, error));

    /* Hugging Face's loaders check which framework a safetensors file came from. */
    if (!checkpoint->metadata)
        checkpoint->metadata = json_pack("{s:s}", "format", "pt");
    collector *self = checkpoint->metadata ? malloc(sizeof *self) : NULL;
    if (!self)
        return pfmt_fail_memory(error);
    *self = (collector){checkpoint, storages, folder};
    pfmt_status status = collect(self, root, error);
    if (status == PFMT_OK && checkpoint->take == PFMT_TAKE_EVERYTHING)
        status = add_remaining_storages(self, &pickles->references, error);
    if (status == PFMT_OK && checkpoint->take == PFMT_TAKE_STATE_DICT) {
        pfmt_name_list_report(job, "left out, because it is not among the weights",
                              &self->left_out);
        pfmt_name_list_report(job,
                              "other weights are left out, which --state-dict NAME takes instead",
                              &self->other_state_dicts);
    }
    pfmt_name_map_release(&self->views);
    free(self);
    PFMT_TRY(status);
    return pfmt_torch_add_properties(checkpoint, root, pickles, storages, folder, job, error);
}
