/* The format of torch.save since PyTorch 1.6: a zip of FOLDER/data.pkl and FOLDER/data/KEY. */
#include "model/formats/name_pattern.h"
#include "model/formats/table.h"
#include "model/formats/torch_weights.h"

#include <strings.h>

#define PICKLE "data.pkl"
#define STORAGES "data/"

typedef struct {
    pfmt_checkpoint *checkpoint;
    pfmt_records members;
} zip_reader;

/*
 * Returns a member's name within FOLDER, or NULL if the member is outside FOLDER. The first
 * member's name determines FOLDER.
 */
static const char *inner_name(const pfmt_archive *zip, size_t index)
{
    const char *first = zip->members[0].name, *name = zip->members[index].name;
    const size_t length = strcspn(first, "/") + 1;
    return first[length - 1] && strncmp(name, first, length) == 0 ? name + length : NULL;
}

static bool has_members(const pfmt_archive *zip)
{
    for (size_t index = 0; zip->is_zip && index < zip->count; index++)
        if (inner_name(zip, index) && strcasecmp(inner_name(zip, index), PICKLE) == 0)
            return true;
    return false;
}

static pfmt_member_role member_role(const pfmt_archive *zip, size_t index)
{
    const char *name = inner_name(zip, index);
    if (PFMT_NAME_IS(zip->members[index].name, "*.pkl", "*.debug_pkl"))
        return PFMT_MEMBER_AS_PICKLE;
    return name && strncasecmp(name, STORAGES, strlen(STORAGES)) == 0 ? PFMT_MEMBER_AS_DATA
                                                                      : PFMT_MEMBER_AS_FILE;
}

static pfmt_status list_members(zip_reader *self, const pfmt_archive *zip, pfmt_error *error)
{
    for (size_t index = 0; index < zip->count; index++) {
        const pfmt_member *member = &zip->members[index];
        if (inner_name(zip, index) && member->kind == PFMT_MEMBER_FILE)
            PFMT_TRY(pfmt_records_add(&self->members, pfmt_bytes_of(inner_name(zip, index)),
                                      (pfmt_record){member->place, member->size}, error));
    }
    return PFMT_OK;
}

static const pfmt_record *find_member(const zip_reader *self, const char *name)
{
    return pfmt_records_find(&self->members, "", pfmt_bytes_of(name));
}

static pfmt_status check_kind(const zip_reader *self, pfmt_error *error)
{
    if (!find_member(self, PICKLE))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, PICKLE " is not a file");
    if (find_member(self, "constants.pkl"))
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                              "save its state_dict() instead, or protect it with `pfmt pack`",
                              "this is a TorchScript program, not a set of weights");
    const pfmt_record *order = find_member(self, "byteorder");
    char text[8] = "little";
    if (order)
        PFMT_TRY(pfmt_place_read(
            order->place, (pfmt_extent){0, pfmt_min(order->size, sizeof text - 1)}, text, error));
    if (strcmp(text, "little") != 0)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                              "load it and save it again on a little-endian machine",
                              "the checkpoint is not little-endian");
    return PFMT_OK;
}

static pfmt_status read_weights(zip_reader *self, pfmt_job *job, pfmt_error *error)
{
    const pfmt_record *pickle = find_member(self, PICKLE);
    if (pickle->size > PFMT_MAX_PICKLE_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the pickle is larger than 256 MiB");
    uint8_t *bytes = pfmt_allocate(pickle->size, 1);
    pfmt_cursor cursor = {{bytes, pickle->size}, false};
    pfmt_pickles pickles = {0};
    const pfmt_py *root;
    pfmt_status status =
        bytes ? pfmt_place_read(pickle->place, (pfmt_extent){0, pickle->size}, bytes, error)
              : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = pfmt_pickle_read(&root, &pickles, &cursor, error);
    if (status == PFMT_OK)
        status = pfmt_torch_collect(self->checkpoint, root, &pickles, &self->members, STORAGES, job,
                                    error);
    pfmt_arena_release(&pickles.arena);
    free(bytes);
    return status;
}

static pfmt_status read_members(pfmt_checkpoint *checkpoint, const pfmt_archive *zip, pfmt_job *job,
                                pfmt_error *error)
{
    zip_reader self = {checkpoint};
    pfmt_status status = list_members(&self, zip, error);
    if (status == PFMT_OK)
        status = check_kind(&self, error);
    if (status == PFMT_OK)
        status = read_weights(&self, job, error);
    pfmt_records_release(&self.members);
    return status;
}

static pfmt_status list_tensors(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    pfmt_archive zip;
    /* PyTorch can write the checksums as zero, and never verifies them. */
    pfmt_status status = pfmt_archive_read(&zip, checkpoint->input, PFMT_ARCHIVE_UNCHECKED,
                                           &checkpoint->spill, job, error);
    if (status == PFMT_OK)
        status = read_members(checkpoint, &zip, job, error);
    pfmt_archive_release(&zip);
    return status;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    return read_members(checkpoint, auditor->members, auditor->job, auditor->error);
}

static const pfmt_name_pattern torch_zip_names[] = {
    {"*.bin", PFMT_NAME_PICKLE, 2},
    {"*.pt", PFMT_NAME_MODEL | PFMT_NAME_PICKLE, 2},
    {"*.pth", PFMT_NAME_MODEL | PFMT_NAME_PICKLE, 2},
    {"*.th", PFMT_NAME_MODEL | PFMT_NAME_PICKLE, 2},
    {"*.ckpt", PFMT_NAME_MODEL | PFMT_NAME_PICKLE, 2},
    {"*.pth.tar", PFMT_NAME_MODEL, 2},
    {0},
};

const pfmt_format pfmt_format_torch_zip = {
    .name = "pytorch",
    .content = PFMT_HOLDS_TENSORS,
    .names = torch_zip_names,
    .has_members = has_members,
    .member_role = member_role,
    .list_tensors = list_tensors,
    .audit = audit,
};
