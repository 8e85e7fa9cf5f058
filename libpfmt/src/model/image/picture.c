#include "model/image/picture.h"

#include "core/base/cursor.h"

#include <stdlib.h>

#define ORIENTATION_TAG 0x112

pfmt_status pfmt_picture_allocate(pfmt_picture *picture, pfmt_error *error)
{
    if (picture->height == 0 || picture->width == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the image is empty");
    if (picture->height > PFMT_MAX_PIXELS / picture->width)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the image has more than 268 million pixels");
    picture->pixels = malloc(picture->height * picture->width * picture->colours);
    return picture->pixels ? PFMT_OK : pfmt_fail_memory(error);
}

static uint64_t take_number(pfmt_cursor *cursor, size_t width, bool is_big_endian)
{
    const uint64_t number = pfmt_cursor_integer(cursor, width);
    return is_big_endian ? __builtin_bswap64(number) >> (64 - 8 * width) : number;
}

unsigned pfmt_exif_orientation(pfmt_bytes exif)
{
    pfmt_cursor header = {exif, false}, cursor = header;
    const bool is_big_endian = pfmt_bytes_start_with(pfmt_cursor_take(&header, 4), "MM");
    pfmt_cursor_take(&cursor, take_number(&header, 4, is_big_endian));
    for (uint64_t left = take_number(&cursor, 2, is_big_endian); left > 0; left--) {
        const uint64_t tag = take_number(&cursor, 2, is_big_endian);
        pfmt_cursor_take(&cursor, 6); /* the type and the count */
        const uint64_t value = take_number(&cursor, 2, is_big_endian);
        pfmt_cursor_take(&cursor, 2);
        if (tag == ORIENTATION_TAG && value >= 1 && value <= 8)
            return (unsigned)value;
    }
    return 1;
}

static pfmt_status apply_orientation(pfmt_picture *picture, unsigned orientation, pfmt_error *error)
{
    const pfmt_picture stored = *picture;
    const bool transposes = orientation >= 5;
    const bool mirrors_x = orientation == 2 || orientation == 3 || orientation >= 7;
    const bool mirrors_y =
        orientation == 3 || orientation == 4 || orientation == 6 || orientation == 7;
    *picture = (pfmt_picture){NULL, transposes ? stored.width : stored.height,
                              transposes ? stored.height : stored.width, stored.colours};
    const pfmt_status status = pfmt_picture_allocate(picture, error);
    for (size_t row = 0; status == PFMT_OK && row < stored.height; row++) {
        for (size_t column = 0; column < stored.width; column++) {
            const size_t y = mirrors_y ? stored.height - 1 - row : row;
            const size_t x = mirrors_x ? stored.width - 1 - column : column;
            memcpy(picture->pixels +
                       (transposes ? x * stored.height + y : y * stored.width + x) * stored.colours,
                   stored.pixels + (row * stored.width + column) * stored.colours, stored.colours);
        }
    }
    free(stored.pixels);
    return status;
}

pfmt_status pfmt_picture_decode(pfmt_picture *picture, pfmt_bytes file, pfmt_error *error)
{
    unsigned orientation = 1;
    *picture = (pfmt_picture){0};
    PFMT_TRY((pfmt_is_png(file) ? pfmt_png_decode : pfmt_jpeg_decode)(picture, &orientation, file,
                                                                      error));
    return orientation == 1 ? PFMT_OK : apply_orientation(picture, orientation, error);
}
