#include "model/image/picture.h"

#include <setjmp.h>
#include <stdio.h>

#include <jerror.h>
#include <jpeglib.h>

#define EXIF_MARKER (JPEG_APP0 + 1)
#define EXIF_LABEL_SIZE 6

/*
 * Encoders write about ten scans. A scan can be just a few bytes, yet costs a pass over the whole
 * image.
 */
#define MAX_SCANS 200

typedef struct {
    struct jpeg_decompress_struct jpeg;
    struct jpeg_error_mgr errors;
    struct jpeg_progress_mgr progress;
    jmp_buf error_jump;
    pfmt_error *error;
} decoder;

bool pfmt_is_jpeg(pfmt_bytes head)
{
    return pfmt_bytes_start_with(head, "\xff\xd8\xff");
}

static void on_error(j_common_ptr common)
{
    decoder *self = (decoder *)common;
    char cause[JMSG_LENGTH_MAX];
    self->errors.format_message(common, cause);
    pfmt_error_set(self->error, PFMT_ERR_MALFORMED, "", "the JPEG cannot be decoded: %s", cause);
    longjmp(self->error_jump, 1);
}

/*
 * libjpeg fills missing data with grey and only warns, so treat those warnings as errors. Its other
 * warnings are common and harmless.
 */
static void on_warning(j_common_ptr common, int level)
{
    const int code = common->err->msg_code;
    if (level < 0 &&
        (code == JWRN_JPEG_EOF || code == JWRN_HIT_MARKER || code == JWRN_HUFF_BAD_CODE))
        on_error(common);
}

static void limit_scans(j_common_ptr common)
{
    decoder *self = (decoder *)common;
    if (self->jpeg.input_scan_number <= MAX_SCANS)
        return;
    pfmt_error_set(self->error, PFMT_ERR_MALFORMED, "", "the JPEG has more than %d scans",
                   MAX_SCANS);
    longjmp(self->error_jump, 1);
}

/* CMYK values are stored inverted, following Photoshop, so 255 means no ink. */
static void cmyk_to_rgb(uint8_t *pixels, const uint8_t *cmyk, size_t count)
{
    for (; count > 0; count--, cmyk += 4)
        for (size_t colour = 0; colour < 3; colour++)
            *pixels++ = (uint8_t)((cmyk[colour] * cmyk[3] + 127) / 255);
}

static pfmt_status decode(decoder *self, pfmt_picture *picture, unsigned *orientation,
                          pfmt_bytes file)
{
    j_decompress_ptr jpeg = &self->jpeg;
    jpeg_create_decompress(jpeg);
    jpeg->progress = &self->progress;
    jpeg_mem_src(jpeg, file.data, file.size);
    jpeg_save_markers(jpeg, EXIF_MARKER, UINT16_MAX);
    jpeg_read_header(jpeg, TRUE);
    for (jpeg_saved_marker_ptr marker = jpeg->marker_list; marker; marker = marker->next)
        if (marker->data_length > EXIF_LABEL_SIZE &&
            memcmp(marker->data, "Exif\0", EXIF_LABEL_SIZE) == 0)
            *orientation = pfmt_exif_orientation((pfmt_bytes){
                marker->data + EXIF_LABEL_SIZE, marker->data_length - EXIF_LABEL_SIZE});

    const bool is_cmyk = jpeg->out_color_space == JCS_CMYK,
               is_grey = jpeg->out_color_space == JCS_GRAYSCALE;
    if (!is_cmyk && !is_grey)
        jpeg->out_color_space = JCS_RGB;
    *picture = (pfmt_picture){NULL, jpeg->image_height, jpeg->image_width, is_grey ? 1 : 3};
    PFMT_TRY(pfmt_picture_allocate(picture, self->error));
    jpeg_start_decompress(jpeg);
    JSAMPARRAY cmyk =
        jpeg->mem->alloc_sarray((j_common_ptr)jpeg, JPOOL_IMAGE, 4 * jpeg->image_width, 1);
    for (size_t row = 0; row < picture->height; row++) {
        uint8_t *pixels = picture->pixels + row * picture->width * picture->colours;
        jpeg_read_scanlines(jpeg, is_cmyk ? cmyk : &pixels, 1);
        if (is_cmyk)
            cmyk_to_rgb(pixels, cmyk[0], picture->width);
    }
    return PFMT_OK;
}

static pfmt_status decode_guarded(decoder *self, pfmt_picture *picture, unsigned *orientation,
                                  pfmt_bytes file)
{
    if (setjmp(self->error_jump))
        return PFMT_ERR_MALFORMED;
    return decode(self, picture, orientation, file);
}

pfmt_status pfmt_jpeg_decode(pfmt_picture *picture, unsigned *orientation, pfmt_bytes file,
                             pfmt_error *error)
{
    decoder self = {.progress.progress_monitor = limit_scans, .error = error};
    self.jpeg.err = jpeg_std_error(&self.errors);
    self.errors.error_exit = on_error;
    self.errors.emit_message = on_warning;
    const pfmt_status status = decode_guarded(&self, picture, orientation, file);
    jpeg_destroy_decompress(&self.jpeg);
    return status;
}
