#include "review/audit/other_formats.h"

#include "model/formats/file_names.h"
#include "model/formats/syntax/flatbuffer.h"

/*
 * A compressor copies what it cannot shrink, so the end of a compressed zip can show through, with
 * the rest garbled. No loader opens that.
 */
static pfmt_status is_garbled_zip(bool *is_garbled, const pfmt_subject *subject)
{
    pfmt_archive zip;
    const pfmt_status status = pfmt_archive_read_inner_zip(
        &zip, subject->input, PFMT_ARCHIVE_NAMES, NULL, &subject->audit->job, subject->error);
    pfmt_archive_release(&zip);
    *is_garbled = status == PFMT_ERR_MALFORMED;
    return *is_garbled ? PFMT_OK : status;
}

static pfmt_status find_as(pfmt_extent *extent, const pfmt_subject *subject,
                           const pfmt_format *first, const pfmt_format *other)
{
    const bool is_zip = other == &pfmt_format_inner_zip;
    bool is_garbled = false;
    *extent = (pfmt_extent){0};
    if ((!other->find && !other->identifiers) || other == first ||
        (is_zip && (first == &pfmt_format_zip || first->base == &pfmt_format_zip)))
        return PFMT_OK;
    PFMT_TRY(other->find
                 ? other->find(extent, subject->input, subject->error)
                 : pfmt_flat_find(extent, subject->input, other->identifiers, subject->error));
    if (extent->size > 0 && is_zip && first == &pfmt_format_compressed &&
        pfmt_name_length_uncompressed(subject->name) < strlen(subject->name))
        PFMT_TRY(is_garbled_zip(&is_garbled, subject));
    if (is_garbled)
        extent->size = 0;
    return PFMT_OK;
}

pfmt_status pfmt_other_formats_find(pfmt_other_formats *others, const pfmt_subject *subject,
                                    const pfmt_format *first)
{
    others->count = 0;
    for (const pfmt_format *const *row = pfmt_formats; *row; row++) {
        others->found[others->count].format = *row;
        PFMT_TRY(find_as(&others->found[others->count].extent, subject, first, *row));
        others->count += others->found[others->count].extent.size > 0;
    }
    return PFMT_OK;
}

void pfmt_other_formats_drop_member(pfmt_other_formats *others, pfmt_extent member)
{
    for (size_t index = 0; index < others->count; index++)
        if (others->found[index].extent.offset == member.offset &&
            others->found[index].extent.size <= member.size)
            others->found[index].format = NULL;
}
