/* The format table's rows for the archive formats that archive.h reads. */
#include "model/formats/table.h"
#include "model/formats/zip_end.h"
#include "model/formats/zlib_stream.h"

static bool is_zip(pfmt_file_head head)
{
    return pfmt_is_zip(head.bytes);
}

const pfmt_format pfmt_format_zip = {
    .name = "archive",
    .content = PFMT_HOLDS_FILES,
    .has_signature = is_zip,
    .list_members = pfmt_archive_read,
};

static pfmt_status find_zip(pfmt_extent *found, const pfmt_input *input, pfmt_error *error)
{
    pfmt_zip_place zip;
    PFMT_TRY(pfmt_zip_find(&zip, input, error));
    *found = zip.extent;
    return PFMT_OK;
}

const pfmt_format pfmt_format_inner_zip = {
    .name = "archive",
    .content = PFMT_HOLDS_FILES,
    .find = find_zip,
    .list_members = pfmt_archive_read_inner_zip,
};

static bool is_tar(pfmt_file_head head)
{
    return pfmt_is_tar(head.bytes);
}

const pfmt_format pfmt_format_tar = {
    .name = "archive",
    .content = PFMT_HOLDS_FILES,
    .has_signature = is_tar,
    .list_members = pfmt_archive_read,
};

static bool is_compressed(pfmt_file_head head)
{
    return pfmt_is_compressed(head.bytes);
}

static pfmt_status detect_zlib(bool *matches, const pfmt_input *input,
                               const pfmt_text_summary *text, pfmt_error *error)
{
    return pfmt_zlib_detect(matches, input, text->is_text, error);
}

const pfmt_format pfmt_format_compressed = {
    .name = "archive",
    .content = PFMT_HOLDS_FILES,
    .has_signature = is_compressed,
    .detect = detect_zlib,
    .list_members = pfmt_archive_read,
};
