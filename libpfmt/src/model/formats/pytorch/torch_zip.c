/*
 * The format of torch.save since PyTorch 1.6: a zip of FOLDER/data.pkl and FOLDER/data/KEY.
 *
 * Where a file can name code, another file or a pickle, in torch.load and torch.jit.load (2.16):
 * - data.pkl, and TorchScript's constants.pkl and debug records: judged as pickles;
 * - a storage's key, which names a member: must exist. A storage is tried as a pickle too, because
 *   zip readers can disagree on a member's name;
 * - a tensor named "_extra_state", a BytesIO, and a tensor that pickle.dump wrote: judged as
 * further pickles (see pickle_calls.c);
 * - TorchScript's source under code/: its operators are judged by torch_code.c;
 * - TorchScript's extra files, which the loader hands to its caller: audited as files;
 * - bytecode.pkl, for the lite interpreter: not read, so the file is not-checked.
 */
#include "model/formats/base/name_pattern.h"
#include "model/formats/base/properties.h"
#include "model/formats/base/word_list.h"
#include "model/formats/pytorch/torch_code.h"
#include "model/formats/pytorch/torch_weights.h"
#include "model/formats/table.h"

#include <strings.h>

#define PICKLE "data.pkl"
#define STORAGES "data/"
#define OWN_MEMBERS                                                               \
    PICKLE " version byteorder .format_version .storage_alignment .data/version " \
           ".data/serialization_id "

/* TorchScript adds these. */
#define CONSTANTS_PICKLE "constants.pkl"
#define CONSTANTS "constants/"
#define CODE "code/"

typedef struct {
    pfmt_checkpoint *checkpoint;
    bool is_audit;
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

static bool is_within(const pfmt_archive *zip, size_t index, const char *folder)
{
    const char *name = inner_name(zip, index);
    return name && strncasecmp(name, folder, strlen(folder)) == 0;
}

static bool is_source(const pfmt_archive *zip, size_t index)
{
    return zip->members[index].kind == PFMT_MEMBER_FILE && is_within(zip, index, CODE) &&
           PFMT_NAME_IS(zip->members[index].name, "*.py");
}

static pfmt_member_role member_role(const pfmt_archive *zip, size_t index)
{
    if (PFMT_NAME_IS(zip->members[index].name, "*.pkl", "*.debug_pkl"))
        return PFMT_MEMBER_AS_PICKLE;
    return is_within(zip, index, STORAGES) || is_within(zip, index, CONSTANTS) ||
                   is_source(zip, index)
               ? PFMT_MEMBER_AS_DATA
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
    if (find_member(self, CONSTANTS_PICKLE) && !self->is_audit)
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

static pfmt_status read_weights(zip_reader *self, const char *name, const char *storages,
                                pfmt_job *job, pfmt_error *error)
{
    const pfmt_record *pickle = find_member(self, name);
    if (pickle->size > PFMT_MAX_PICKLE_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the pickle is larger than 256 MiB");
    uint8_t *bytes;
    PFMT_TRY(pfmt_input_load(&bytes, pickle->place.input,
                             (pfmt_extent){pickle->place.offset, pickle->size}, error));
    pfmt_cursor cursor = {{bytes, pickle->size}, false};
    pfmt_pickles pickles = {0};
    const pfmt_py *root;
    pfmt_status status = pfmt_pickle_read(&root, &pickles, &cursor, error);
    if (status == PFMT_OK)
        status = pfmt_torch_collect(self->checkpoint, root, &pickles, &self->members, storages, job,
                                    error);
    pfmt_arena_release(&pickles.arena);
    free(bytes);
    return status;
}

/* Members that torch.save does not write itself are properties too. */
static pfmt_status add_extra_members(pfmt_checkpoint *checkpoint, const pfmt_archive *zip,
                                     pfmt_job *job, pfmt_error *error)
{
    for (size_t index = 0; !checkpoint->found_state_dict && index < zip->count; index++) {
        const pfmt_member *member = &zip->members[index];
        const char *name = inner_name(zip, index) ? inner_name(zip, index) : member->name;
        if (member->kind == PFMT_MEMBER_FILE && !is_within(zip, index, STORAGES) &&
            !pfmt_word_list_has(OWN_MEMBERS, name))
            PFMT_TRY(pfmt_properties_add_data(checkpoint->properties, name, member->place,
                                              member->size, job, error));
    }
    return PFMT_OK;
}

static pfmt_status read_members(zip_reader self, const pfmt_archive *zip, pfmt_job *job,
                                pfmt_error *error)
{
    pfmt_status status = list_members(&self, zip, error);
    if (status == PFMT_OK)
        status = check_kind(&self, error);
    if (status == PFMT_OK)
        status = read_weights(&self, PICKLE, STORAGES, job, error);
    if (status == PFMT_OK && find_member(&self, CONSTANTS_PICKLE)) {
        status = read_weights(&self, CONSTANTS_PICKLE, CONSTANTS, job, error);
        self.checkpoint->has_plain_weights = false;
    }
    if (status == PFMT_OK && self.checkpoint->properties)
        status = add_extra_members(self.checkpoint, zip, job, error);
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
        status = read_members((zip_reader){checkpoint}, &zip, job, error);
    pfmt_archive_release(&zip);
    return status;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    const pfmt_archive *zip = auditor->members;
    for (size_t index = 0; index < zip->count; index++)
        if (is_source(zip, index))
            PFMT_TRY(pfmt_torchscript_check(auditor, &zip->members[index]));
    if (pfmt_archive_find(zip, "*/bytecode.pkl"))
        pfmt_auditor_add_finding(auditor, PFMT_RULE_UNSUPPORTED, PFMT_ANYWHERE,
                                 "its bytecode for the lite interpreter was not checked");
    return read_members((zip_reader){checkpoint, true}, zip, auditor->job, auditor->error);
}

const pfmt_format pfmt_format_torch_zip = {
    .name = "pytorch",
    .content = PFMT_HOLDS_TENSORS,
    .names =
        PFMT_NAMES({"*.bin", PFMT_NAME_PICKLE, 2}, {"*.pt", PFMT_NAME_MODEL | PFMT_NAME_PICKLE, 2},
                   {"*.pth", PFMT_NAME_MODEL | PFMT_NAME_PICKLE, 2},
                   {"*.th", PFMT_NAME_MODEL | PFMT_NAME_PICKLE, 2},
                   {"*.ckpt", PFMT_NAME_MODEL | PFMT_NAME_PICKLE, 2},
                   {"*.pth.tar", PFMT_NAME_MODEL, 2}, {"*.ot", PFMT_NAME_MODEL}),
    .has_members = has_members,
    .member_role = member_role,
    .list_tensors = list_tensors,
    .audit = audit,
};
