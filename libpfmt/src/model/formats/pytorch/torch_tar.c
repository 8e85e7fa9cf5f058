/*
 * The first format of torch.save, in which torchvision's early weights are still published: a tar.
 *
 * Where a file can name code, another file or a pickle, in torch.load (PyTorch 2.16):
 * - the member "pickle": judged as a pickle;
 * - the members "storages" and "tensors", which have a count and then a pickle before each record's
 *   raw bytes: walked as the loader walks them, and each pickle is judged;
 * - the list of views that ends "storages": judged as a pickle.
 */
#include "core/base/stream.h"
#include "model/formats/format.h"
#include "model/formats/pickle/torch_tensor.h"

#include <inttypes.h>
#include <stdio.h>

#define NUMBER_SIZE 8

typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    const pfmt_member *member;
    pfmt_input input;
    uint64_t offset;
    pfmt_pickles pickles;
    pfmt_stream stream;
} walker;

/* Reads what follows a record's pickle. */
typedef pfmt_status record_reader(walker *self, const pfmt_py *description);

static const pfmt_member *find(const pfmt_archive *tar, const char *name)
{
    for (size_t index = 0; !tar->is_zip && index < tar->count; index++)
        if (strcmp(tar->members[index].name, name) == 0)
            return &tar->members[index];
    return NULL;
}

static bool has_members(const pfmt_archive *tar)
{
    return find(tar, "storages") && find(tar, "tensors") && find(tar, "pickle");
}

static pfmt_member_role member_role(const pfmt_archive *tar, size_t index)
{
    const char *name = tar->members[index].name;
    if (strcmp(name, "storages") == 0 || strcmp(name, "tensors") == 0)
        return PFMT_MEMBER_AS_DATA;
    return strcmp(name, "pickle") == 0 ? PFMT_MEMBER_AS_PICKLE : PFMT_MEMBER_AS_FILE;
}

static pfmt_status fail_unusual(const walker *self)
{
    return pfmt_fail(self->auditor->error, PFMT_ERR_MALFORMED,
                     "a record is not described as PyTorch does");
}

static pfmt_status check_pickle(walker *self, uint64_t size)
{
    char name[64];
    snprintf(name, sizeof name, "%s/at byte %" PRIu64, self->member->name, self->offset);
    const pfmt_input bytes =
        pfmt_input_window(&self->input, (pfmt_extent){self->offset, size}, name);
    self->offset += size;
    return self->auditor->check(self->auditor, (pfmt_embedded){.inner_pickle = &bytes});
}

/* The value is valid until the stream moves. These pickles are far shorter than its reach. */
static pfmt_status read_pickle(const pfmt_py **value, walker *self)
{
    pfmt_cursor cursor;
    pfmt_arena_release(&self->pickles.arena);
    self->pickles = (pfmt_pickles){0};
    PFMT_TRY(pfmt_stream_view(&cursor, &self->stream, self->offset, self->auditor->error));
    PFMT_TRY(pfmt_pickle_read(value, &self->pickles, &cursor, self->auditor->error));
    return check_pickle(self, pfmt_stream_offset(&self->stream, &cursor) - self->offset);
}

static pfmt_status read_number(uint64_t *number, walker *self)
{
    const pfmt_extent place = {self->offset, NUMBER_SIZE};
    self->offset += NUMBER_SIZE;
    PFMT_TRY(pfmt_input_require_size(&self->input, self->offset, self->auditor->error));
    return pfmt_input_read(&self->input, place, number, self->auditor->error);
}

/* A storage is described as (key, device, class), and has a count and its elements. */
static pfmt_status read_storage(walker *self, const pfmt_py *description)
{
    pfmt_error *error = self->auditor->error;
    const pfmt_py *key = pfmt_py_item(description, 0), *class = pfmt_py_item(description, 2);
    char name[48];
    pfmt_tensor tensor = {name, .rank = 1};
    if (!pfmt_py_is(key, PFMT_PY_INTEGER) || !pfmt_py_is(class, PFMT_PY_IMPORT) ||
        !pfmt_torch_storage_dtype(&tensor.dtype, class->text))
        return fail_unusual(self);
    snprintf(name, sizeof name, "storage %" PRId64, key->integer);
    PFMT_TRY(read_number(tensor.shape, self));
    PFMT_TRY(pfmt_tensor_measure(&tensor, error));
    const pfmt_place place = {self->member->place.input, self->member->place.offset + self->offset};
    self->offset += tensor.size;
    PFMT_TRY(pfmt_input_require_size(&self->input, self->offset, error));
    return pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor, place, tensor.size);
}

/* A tensor has its rank in 4 bytes of 8, then its sizes, its strides and its offset. */
static pfmt_status skip_tensor(walker *self, const pfmt_py *description)
{
    (void)description;
    uint64_t rank;
    PFMT_TRY(read_number(&rank, self));
    self->offset += (2 * (rank & UINT32_MAX) + 1) * NUMBER_SIZE;
    return pfmt_input_require_size(&self->input, self->offset, self->auditor->error);
}

static pfmt_status read_records(walker *self, record_reader *read_record)
{
    const pfmt_py *value;
    PFMT_TRY(read_pickle(&value, self));
    if (!pfmt_py_is(value, PFMT_PY_INTEGER))
        return fail_unusual(self);
    if (value->integer > PFMT_MAX_TENSORS)
        return pfmt_fail(self->auditor->error, PFMT_ERR_LIMIT, "there are more than %d tensors",
                         PFMT_MAX_TENSORS);
    for (int64_t left = value->integer; left > 0; left--) {
        PFMT_TRY(read_pickle(&value, self));
        PFMT_TRY(read_record(self, value));
    }
    return check_pickle(self, self->input.size - self->offset);
}

static pfmt_status walk(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint, const char *name,
                        record_reader *read_record)
{
    const pfmt_member *member = find(auditor->members, name);
    if (member->kind != PFMT_MEMBER_FILE)
        return pfmt_fail(auditor->error, PFMT_ERR_MALFORMED, "its member \"%s\" is not a file",
                         name);
    walker self = {auditor, checkpoint, member,
                   pfmt_input_window(member->place.input,
                                     (pfmt_extent){member->place.offset, member->size}, name)};
    self.stream.input = &self.input;
    const pfmt_status status = read_records(&self, read_record);
    pfmt_arena_release(&self.pickles.arena);
    return pfmt_error_about(auditor->error, status, "member", name);
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    PFMT_TRY(walk(auditor, checkpoint, "storages", read_storage));
    return walk(auditor, checkpoint, "tensors", skip_tensor);
}

/* This row has no name patterns, because pfmt_format_torch_zip's patterns cover it. */
const pfmt_format pfmt_format_torch_tar = {
    .name = "pytorch",
    .content = PFMT_HOLDS_TENSORS,
    .has_members = has_members,
    .member_role = member_role,
    .audit = audit,
};
