/* The format table's rows for the archive formats that archive.h reads. */
#include "model/formats/archive/zip_end.h"
#include "model/formats/archive/zlib_stream.h"
#include "model/formats/table.h"

#define TAR_HEADER_SIZE 512
#define TAR_CHECKSUM_OFFSET 148
#define TAR_CHECKSUM_SIZE 8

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

/* Reads a number of a tar's header as Python does: in base 256, or with int() in base 8. */
static uint64_t read_tar_number(const uint8_t field[static TAR_CHECKSUM_SIZE])
{
    const bool is_binary = field[0] == 0x80;
    uint64_t number = 0;
    for (size_t at = is_binary; at < TAR_CHECKSUM_SIZE && (is_binary || field[at]); at++) {
        if (is_binary || (field[at] >= '0' && field[at] <= '7'))
            number = is_binary ? number << 8 | field[at] : number << 3 | (field[at] & 7U);
        else if (field[at] > ' ' && !strchr("+_oO", field[at]))
            return UINT64_MAX;
    }
    return number;
}

/*
 * torch.load tries tarfile first, which asks only for a header's checksum. The header starts with a
 * member's name, which can spell any other signature.
 */
static pfmt_status find_tar(pfmt_extent *found, const pfmt_input *input, pfmt_error *error)
{
    uint8_t header[TAR_HEADER_SIZE];
    uint64_t sum = 0, signed_sum = 0;
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof header}, header, error));
    const uint64_t stated = read_tar_number(header + TAR_CHECKSUM_OFFSET);
    memset(header + TAR_CHECKSUM_OFFSET, ' ', TAR_CHECKSUM_SIZE);
    for (size_t at = 0; at < sizeof header; at++) {
        sum += header[at];
        signed_sum += header[at] - (header[at] < 0x80 ? 0 : UINT64_C(256));
    }
    const bool is_header =
        stated > 0 && stated != UINT64_MAX && (stated == sum || stated == signed_sum);
    *found = (pfmt_extent){0, is_header && input->size > sizeof header ? input->size : 0};
    return PFMT_OK;
}

const pfmt_format pfmt_format_tar = {
    .name = "archive",
    .content = PFMT_HOLDS_FILES,
    .has_signature = is_tar,
    .find = find_tar,
    .list_members = pfmt_archive_read,
};

static bool is_compressed(pfmt_file_head head)
{
    return pfmt_is_compressed(head.bytes);
}

static pfmt_status detect_zlib(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    return pfmt_zlib_detect(matches, file->input, file->text.is_text, error);
}

const pfmt_format pfmt_format_compressed = {
    .name = "archive",
    .content = PFMT_HOLDS_FILES,
    .has_signature = is_compressed,
    .detect = detect_zlib,
    .list_members = pfmt_archive_read,
};
