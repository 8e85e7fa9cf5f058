/* Decodes PNG and JPEG files to pixels, and applies their EXIF orientation. */
#ifndef PFMT_MODEL_IMAGE_PICTURE_H
#define PFMT_MODEL_IMAGE_PICTURE_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#define PFMT_MAX_PIXELS ((uint64_t)1 << 28)

/* Rows of pixels, each with one byte of grey or three of RGB. A zeroed picture is empty. */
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

/* Allocates the pixels of a picture whose dimensions are set. The decoders call this. */
PFMT_MUST_CHECK pfmt_status pfmt_picture_allocate(pfmt_picture *picture, pfmt_error *error);

/* Each decoder sets `orientation` if the file has EXIF data, and otherwise leaves it unchanged. */
PFMT_MUST_CHECK pfmt_status pfmt_png_decode(pfmt_picture *picture, unsigned *orientation,
                                            pfmt_bytes file, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_jpeg_decode(pfmt_picture *picture, unsigned *orientation,
                                             pfmt_bytes file, pfmt_error *error);

/*
 * Returns the EXIF orientation, from 1 to 8, or 1 (upright) if the tag is missing or broken. `exif`
 * starts with the TIFF header.
 */
unsigned pfmt_exif_orientation(pfmt_bytes exif);

#endif
