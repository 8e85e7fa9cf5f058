/*
 * Zips concatenated in one file. PyTorch's distributed checkpoints have one zip per tensor. An
 * ordinary zip reader shows only one of the zips, or reports the file as damaged.
 */
#include "model/formats/archive/zip_end.h"
#include "model/formats/table.h"

#include <inttypes.h>

typedef struct {
    pfmt_extent *zips; /* from the last to the first */
    size_t count;      /* 0 unless the zips fill the whole file */
} zip_series;

/* The caller frees `zips`, even if this fails. */
static pfmt_status find_zips(zip_series *series, const pfmt_input *input, pfmt_error *error)
{
    *series = (zip_series){0};
    for (uint64_t end = input->size, size; end > 0; end -= size) {
        PFMT_TRY(pfmt_zip_measure(&size, input, end, error));
        if (size == 0) {
            series->count = 0;
            break;
        }
        if (series->count == PFMT_MAX_MEMBERS)
            return pfmt_fail(error, PFMT_ERR_LIMIT, "it holds more than %d zips", PFMT_MAX_MEMBERS);
        PFMT_TRY(PFMT_PUSH(series->zips, series->count, error, (pfmt_extent){end - size, size}));
    }
    return PFMT_OK;
}

static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    zip_series series;
    const pfmt_status status = find_zips(&series, file->input, error);
    *matches = series.count > 1;
    free(series.zips);
    return status;
}

/* Each zip is a member, named after its offset. */
static pfmt_status list_members(pfmt_archive *archive, const pfmt_input *input,
                                pfmt_archive_mode mode, pfmt_spill *spill, pfmt_job *job,
                                pfmt_error *error)
{
    (void)mode;
    (void)spill;
    (void)job;
    zip_series series;
    *archive = (pfmt_archive){0};
    pfmt_status status = find_zips(&series, input, error);
    for (size_t index = series.count; status == PFMT_OK && index-- > 0;) {
        const pfmt_extent zip = series.zips[index];
        const char *name = pfmt_arena_format(&archive->names, "at byte %" PRIu64, zip.offset);
        const pfmt_member member = {name, PFMT_MEMBER_FILE, .place = {input, zip.offset}, zip.size};
        status = name ? PFMT_PUSH(archive->members, archive->count, error, member)
                      : pfmt_fail_memory(error);
    }
    free(series.zips);
    return status;
}

const pfmt_format pfmt_format_zip_series = {
    .name = "archive",
    .content = PFMT_HOLDS_FILES,
    .names = PFMT_NAMES({"*.distcp", PFMT_NAME_MODEL}),
    .detect = detect,
    .base = &pfmt_format_zip,
    .list_members = list_members,
};
