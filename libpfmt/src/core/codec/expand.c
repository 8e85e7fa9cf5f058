#include "core/codec/expand.h"

#include "core/base/cursor.h"

#include <zstd.h>
#include <zstd_errors.h>

/* libzstd would also take a series of frames, skippable frames, and its formats before 1.0. */
static bool is_one_frame(pfmt_bytes frame, size_t content_size)
{
    return pfmt_cursor_integer(&(pfmt_cursor){frame}, 4) == ZSTD_MAGICNUMBER &&
           ZSTD_getFrameContentSize(frame.data, frame.size) == content_size &&
           ZSTD_findFrameCompressedSize(frame.data, frame.size) == frame.size;
}

static pfmt_status expand_plane(uint8_t *plane, size_t size, pfmt_bytes frame, pfmt_error *error)
{
    if (frame.size > size || !is_one_frame(frame, size))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "a plane is not one zstd frame that states the plane's size");
    const size_t result = ZSTD_decompress(plane, size, frame.data, frame.size);
    if (ZSTD_getErrorCode(result) == ZSTD_error_memory_allocation)
        return pfmt_fail_memory(error);
    if (result != size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a plane does not expand to its stated size");
    return PFMT_OK;
}

static pfmt_status read_element(pfmt_element *element, pfmt_cursor *cursor, pfmt_error *error)
{
    const uint64_t width = pfmt_cursor_integer(cursor, 1), rotates = pfmt_cursor_integer(cursor, 1);
    *element = (pfmt_element){(unsigned)width, rotates != 0};
    if ((width != 1 && width != 2 && width != 4 && width != 8) || rotates > (width > 1))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its header is not valid");
    return PFMT_OK;
}

pfmt_status pfmt_expand(uint8_t *content, size_t size, pfmt_bytes chunk, uint8_t *scratch,
                        pfmt_error *error)
{
    pfmt_cursor cursor = {chunk, false};
    pfmt_element element;
    PFMT_TRY(read_element(&element, &cursor, error));
    const size_t count = size / element.width;
    pfmt_bytes stored[PFMT_MAX_PLANES];
    for (unsigned index = 0; index < element.width; index++)
        stored[index] = pfmt_cursor_counted(&cursor, PFMT_PLANE_LENGTH_SIZE);
    if (cursor.overrun || cursor.rest.size != size % element.width)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its planes do not fill it exactly");

    const uint8_t *planes[PFMT_MAX_PLANES];
    for (unsigned index = 0; index < element.width; index++) {
        const bool is_raw = stored[index].size == count;
        uint8_t *expanded = element.width > 1 ? scratch + index * count : content;
        planes[index] = is_raw ? stored[index].data : expanded;
        if (!is_raw)
            PFMT_TRY(expand_plane(expanded, count, stored[index], error));
    }
    if (element.width > 1)
        pfmt_planes_merge(content, planes, count, element);
    else if (planes[0] != content)
        memcpy(content, planes[0], count);
    memcpy(content + count * element.width, cursor.rest.data, cursor.rest.size);
    return PFMT_OK;
}
