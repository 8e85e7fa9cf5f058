/* PNG and JPEG files as pixels, the right way up. */
#ifndef PFMT_MODEL_IMAGE_PICTURE_H
#define PFMT_MODEL_IMAGE_PICTURE_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#define PFMT_MAX_PIXELS ((uint64_t)1 << 28)

/* Rows of pixels, each with one byte of grey or three of RGB. A zeroed one is empty. */
typedef struct {
    uint8_t *pixels;
    size_t height, width, colours;
} pfmt_picture;

/* `head` is the start of a file. */
bool pfmt_is_png(pfmt_bytes head);
bool pfmt_is_jpeg(pfmt_bytes head);

/* Transparency is dropped, as training pipelines do. Free the pixels even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_picture_decode(pfmt_picture *picture, pfmt_bytes file,
                                                pfmt_error *error);

/* For the decoders: gives a picture of this size its pixels. */
PFMT_MUST_CHECK pfmt_status pfmt_picture_allocate(pfmt_picture *picture, pfmt_error *error);

/* The decoders. They leave `orientation` as it is, or set it to what pfmt_exif_orientation finds.
 */
PFMT_MUST_CHECK pfmt_status pfmt_png_decode(pfmt_picture *picture, unsigned *orientation,
                                            pfmt_bytes file, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_jpeg_decode(pfmt_picture *picture, unsigned *orientation,
                                             pfmt_bytes file, pfmt_error *error);

/* From 1 to 8; 1, for upright, if the data has none or is broken. It starts with TIFF's header. */
unsigned pfmt_exif_orientation(pfmt_bytes exif);

#endif
