#include "core/base/cursor.h"
#include "model/image/picture.h"

#include <png.h>

bool pfmt_is_png(pfmt_bytes head)
{
    return pfmt_bytes_start_with(head, "\x89PNG\r\n\x1a\n");
}

static void on_error(png_structp png, const char *cause)
{
    pfmt_error_set(png_get_error_ptr(png), PFMT_ERR_MALFORMED, "", "the PNG is damaged: %s", cause);
    png_longjmp(png, 1);
}

static void ignore_warning(png_structp png, const char *warning)
{
    (void)png, (void)warning;
}

static void read_bytes(png_structp png, uint8_t *bytes, size_t size)
{
    pfmt_cursor *cursor = png_get_io_ptr(png);
    const pfmt_bytes taken = pfmt_cursor_take(cursor, size);
    if (cursor->overrun)
        png_error(png, "it is cut short");
    memcpy(bytes, taken.data, size);
}

static pfmt_status decode(png_structp png, png_infop info, pfmt_picture *picture,
                          unsigned *orientation, pfmt_error *error)
{
    png_read_info(png, info);
    png_set_expand(png);
    png_set_scale_16(png);
    png_set_strip_alpha(png);
    const int passes = png_set_interlace_handling(png);
    png_read_update_info(png, info);
    *picture = (pfmt_picture){NULL, png_get_image_height(png, info), png_get_image_width(png, info),
                              png_get_channels(png, info)};
    PFMT_TRY(pfmt_picture_allocate(picture, error));
    for (size_t row = 0; row < (size_t)passes * picture->height; row++)
        png_read_row(
            png, picture->pixels + row % picture->height * picture->width * picture->colours, NULL);
    png_read_end(png, info);

    png_uint_32 size;
    uint8_t *exif;
    if (png_get_eXIf_1(png, info, &size, &exif))
        *orientation = pfmt_exif_orientation((pfmt_bytes){exif, size});
    return PFMT_OK;
}

static pfmt_status decode_guarded(png_structp png, png_infop info, pfmt_picture *picture,
                                  unsigned *orientation, pfmt_error *error)
{
    if (setjmp(png_jmpbuf(png)))
        return PFMT_ERR_MALFORMED;
    return decode(png, info, picture, orientation, error);
}

pfmt_status pfmt_png_decode(pfmt_picture *picture, unsigned *orientation, pfmt_bytes file,
                            pfmt_error *error)
{
    pfmt_cursor cursor = {file, false};
    png_structp png =
        png_create_read_struct(PNG_LIBPNG_VER_STRING, error, on_error, ignore_warning);
    png_infop info = png_create_info_struct(png);
    png_set_read_fn(png, &cursor, read_bytes);
    const pfmt_status status =
        info ? decode_guarded(png, info, picture, orientation, error) : pfmt_fail_memory(error);
    png_destroy_read_struct(&png, &info, NULL);
    return status;
}
