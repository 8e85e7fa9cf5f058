/* The format of torch.save since PyTorch 1.6: a zip of FOLDER/data.pkl and FOLDER/data/KEY. */
#include "model/formats/torch.h"

#include "model/formats/torch_weights.h"

#include <strings.h>

#define PICKLE "data.pkl"
#define STORAGES "data/"

typedef struct {
    pfmt_checkpoint *checkpoint;
    pfmt_records members;
} zip_reader;

/* What follows FOLDER, which is the first member's, or NULL for a member outside it. */
static const char *inner_name(const pfmt_archive *zip, size_t index)
{
    const char *first = zip->members[0].name, *name = zip->members[index].name;
    const size_t length = strcspn(first, "/") + 1;
    return first[length - 1] && strncmp(name, first, length) == 0 ? name + length : NULL;
}

bool pfmt_is_torch_zip(const pfmt_archive *zip)
{
    for (size_t index = 0; index < zip->count; index++)
        if (inner_name(zip, index) && strcasecmp(inner_name(zip, index), PICKLE) == 0)
            return true;
    return false;
}

bool pfmt_torch_is_storage_member(const pfmt_archive *zip, size_t index)
{
    const char *name = inner_name(zip, index);
    return name && strncasecmp(name, STORAGES, strlen(STORAGES)) == 0;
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

pfmt_status pfmt_torch_read_members(pfmt_checkpoint *checkpoint, const pfmt_archive *zip,
                                    pfmt_job *job, pfmt_error *error)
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

pfmt_status pfmt_torch_read_zip(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    pfmt_archive zip;
    /* PyTorch can leave the checksums at zero, and does not check them either. */
    pfmt_status status = pfmt_archive_read(&zip, checkpoint->input, PFMT_ARCHIVE_UNCHECKED,
                                           &checkpoint->spill, job, error);
    if (status == PFMT_OK)
        status = pfmt_torch_read_members(checkpoint, &zip, job, error);
    pfmt_archive_release(&zip);
    return status;
}
