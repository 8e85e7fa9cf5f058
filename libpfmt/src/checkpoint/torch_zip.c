/* The format of torch.save since PyTorch 1.6: a zip of FOLDER/data.pkl and FOLDER/data/KEY. */
#include "checkpoint/torch.h"

#include "checkpoint/torch_weights.h"

#include <archive.h>
#include <archive_entry.h>
#include <locale.h>

#define BLOCK_SIZE (16 * PFMT_KIB)
#define PROBE_SIZE 64

typedef struct {
    pfmt_checkpoint *checkpoint;
    struct archive *archive;
    char *folder; /* of the first member, with its slash */
    pfmt_records members;
} zip_reader;

bool pfmt_is_torch_zip(pfmt_bytes head)
{
    return pfmt_bytes_start_with(head, "PK\3\4");
}

static pfmt_status fail_zip(const zip_reader *self, pfmt_error *error)
{
    const char *cause = archive_error_string(self->archive);
    return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "download or copy it again",
                          "the zip is damaged or cut short: %s",
                          cause ? cause : "a member is not as long as it says");
}

static pfmt_status inflate_member(zip_reader *self, pfmt_record *record, pfmt_error *error)
{
    pfmt_spill *spill = &self->checkpoint->spill;
    uint8_t buffer[4 * BLOCK_SIZE];
    PFMT_TRY(pfmt_spill_charge(spill, record->size, error));
    record->place = pfmt_spill_end(spill);
    for (uint64_t left = record->size; left > 0;) {
        const la_ssize_t count =
            archive_read_data(self->archive, buffer, pfmt_min(sizeof buffer, left));
        if (count <= 0)
            return fail_zip(self, error);
        PFMT_TRY(pfmt_spill_append(spill, (pfmt_bytes){buffer, (size_t)count}, error));
        left -= (uint64_t)count;
    }
    return PFMT_OK;
}

/*
 * A stored member is used where it lies. libarchive does not promise that it has consumed exactly
 * the member's header by now, so the first bytes that it gives are compared with the file's.
 */
static pfmt_status locate_member(zip_reader *self, pfmt_record *record, pfmt_error *error)
{
    record->place =
        (pfmt_place){&self->checkpoint->input, (uint64_t)archive_filter_bytes(self->archive, 0)};
    PFMT_TRY(pfmt_checkpoint_need(self->checkpoint, record->place.offset + record->size, error));
    uint8_t given[PROBE_SIZE], found[PROBE_SIZE];
    const size_t size = pfmt_min(PROBE_SIZE, record->size);
    PFMT_TRY(pfmt_place_read(record->place, (pfmt_extent){0, size}, found, error));
    if (size > 0 && (archive_read_data(self->archive, given, size) != (la_ssize_t)size ||
                     memcmp(given, found, size) != 0))
        return fail_zip(self, error);
    return PFMT_OK;
}

static pfmt_status add_member(zip_reader *self, struct archive_entry *entry, pfmt_error *error)
{
    const char *name = archive_entry_pathname(entry);
    if (!name || archive_entry_size(entry) < 0)
        return fail_zip(self, error);
    if (!self->folder)
        self->folder = strndup(name, strcspn(name, "/") + 1);
    if (!self->folder)
        return pfmt_fail_memory(error);
    if (strncmp(name, self->folder, strlen(self->folder)) != 0)
        return PFMT_OK;

    pfmt_record record = {.size = (uint64_t)archive_entry_size(entry)};
    const bool is_stored = strstr(archive_format_name(self->archive), "uncompressed") != NULL;
    PFMT_TRY(is_stored ? locate_member(self, &record, error)
                       : inflate_member(self, &record, error));
    name += strlen(self->folder);
    return pfmt_records_add(&self->members, (pfmt_bytes){(const uint8_t *)name, strlen(name)},
                            record, error);
}

static pfmt_status list_members(zip_reader *self, pfmt_error *error)
{
    /* PyTorch can leave the checksums at zero, and does not check them either. */
    if (archive_read_support_format_zip_seekable(self->archive) != ARCHIVE_OK ||
        archive_read_set_options(self->archive, "zip:ignorecrc32") != ARCHIVE_OK)
        return pfmt_fail_memory(error);
    if (archive_read_open_fd(self->archive, self->checkpoint->input.descriptor, BLOCK_SIZE) !=
        ARCHIVE_OK)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "download or copy it again",
                              "the zip is cut short: the directory at its end is missing");
    for (;;) {
        struct archive_entry *entry;
        const int result = archive_read_next_header(self->archive, &entry);
        if (result == ARCHIVE_EOF)
            return PFMT_OK;
        PFMT_TRY(result >= ARCHIVE_WARN ? add_member(self, entry, error) : fail_zip(self, error));
    }
}

/* libarchive converts names to the thread's locale, and drops those that it cannot. */
static pfmt_status list_members_as_utf8(zip_reader *self, pfmt_error *error)
{
    locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    locale_t previous = uselocale(utf8);
    const pfmt_status status = list_members(self, error);
    uselocale(previous);
    if (utf8)
        freelocale(utf8);
    return status;
}

static const pfmt_record *find_member(const zip_reader *self, const char *name)
{
    return pfmt_records_find(&self->members, "", (pfmt_bytes){(const uint8_t *)name, strlen(name)});
}

static pfmt_status check_kind(const zip_reader *self, pfmt_error *error)
{
    if (!find_member(self, "data.pkl"))
        return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                              "extract the checkpoint, or protect the zip with `pfmt pack`",
                              "this zip is not from torch.save");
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
    const pfmt_record *pickle = find_member(self, "data.pkl");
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
        status = pfmt_torch_collect(self->checkpoint, root, &pickles, &self->members, "data/", job,
                                    error);
    pfmt_arena_release(&pickles.arena);
    free(bytes);
    return status;
}

pfmt_status pfmt_torch_read_zip(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    zip_reader self = {checkpoint, archive_read_new()};
    pfmt_status status =
        self.archive ? list_members_as_utf8(&self, error) : pfmt_fail_memory(error);
    archive_read_free(self.archive);
    if (status == PFMT_OK)
        status = check_kind(&self, error);
    if (status == PFMT_OK)
        status = read_weights(&self, job, error);
    pfmt_records_release(&self.members);
    free(self.folder);
    return status;
}
