#include "model/formats/table.h"

#include "model/formats/syntax/flatbuffer.h"

#define ADDRESS(name) &pfmt_format_##name,
const pfmt_format *const pfmt_formats[] = {PFMT_FORMAT_TABLE(ADDRESS) NULL};

const pfmt_format pfmt_format_unknown = {.name = "other", .content = PFMT_HOLDS_UNKNOWN};

static bool has_signature(const pfmt_format *format, pfmt_file_head head)
{
    return format->identifiers
               ? pfmt_flat_has_identifier(head.bytes.data, head.file_size, format->identifiers)
               : format->has_signature && format->has_signature(head);
}

pfmt_status pfmt_format_by_signature(const pfmt_format **format, const pfmt_input *input,
                                     pfmt_error *error)
{
    uint8_t start[PFMT_HEAD_SIZE];
    const pfmt_file_head head = {{start, pfmt_min(input->size, sizeof start)}, input->size};
    const pfmt_format *const *row = pfmt_formats;
    *format = &pfmt_format_unknown;
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof start}, start, error));
    while (*row && !has_signature(*row, head))
        row++;
    if (*row)
        *format = *row;
    return PFMT_OK;
}

pfmt_status pfmt_format_sniff(const pfmt_format **format, const pfmt_input *input, pfmt_job *job,
                              pfmt_error *error)
{
    pfmt_candidate file = {input};
    PFMT_TRY(pfmt_format_by_signature(format, input, error));
    const pfmt_format *base = *format == &pfmt_format_unknown ? NULL : *format;
    if (!base || base->content == PFMT_HOLDS_NO_WEIGHTS)
        PFMT_TRY(pfmt_text_detect(&file.text, input, job, error));
    /* Text can spell a picture's or a sound's signature, as the YAML "RIFF: 1" does. */
    if (file.text.is_text)
        base = NULL;
    bool matches = false;
    for (const pfmt_format *const *row = pfmt_formats; *row && !matches; row++) {
        if ((*row)->detect && (*row)->base == base)
            PFMT_TRY((*row)->detect(&matches, &file, error));
        if (matches)
            *format = *row;
    }
    return PFMT_OK;
}

const pfmt_format *pfmt_format_by_members(const pfmt_archive *archive, const pfmt_format *after)
{
    const pfmt_format *const *row = pfmt_formats;
    while (after && *row++ != after)
        continue;
    while (*row && !((*row)->has_members && (*row)->has_members(archive)))
        row++;
    return *row;
}

pfmt_status pfmt_format_find(const pfmt_format **format, const pfmt_input *input, pfmt_job *job,
                             pfmt_error *error)
{
    pfmt_archive zip;
    PFMT_TRY(pfmt_format_sniff(format, input, job, error));
    if (*format != &pfmt_format_zip)
        return PFMT_OK;
    const pfmt_status status = pfmt_archive_read(&zip, input, PFMT_ARCHIVE_NAMES, NULL, job, error);
    const pfmt_format *inner = status == PFMT_OK ? pfmt_format_by_members(&zip, NULL) : NULL;
    if (inner)
        *format = inner;
    pfmt_archive_release(&zip);
    return status;
}
