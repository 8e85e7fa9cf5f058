/* The options that say how a classifier's pictures are prepared, and what its classes are called.
 */
#ifndef PFMT_TOOL_IMAGES_H
#define PFMT_TOOL_IMAGES_H

#include "session.h"

#define IMAGE_OPTIONS                                                                     \
    (OPTION(SIZE) | OPTION(RESIZE) | OPTION(INTERPOLATION) | OPTION(MEAN) | OPTION(STD) | \
     OPTION(LABELS))

/* Holds the options, and the numbers that they point to. */
typedef struct {
    pfmt_image_options options;
    double mean[3], deviation[3];
} image_settings;

/* Points `given` into `settings`, or sets it to NULL if none of these options was given. */
PFMT_MUST_CHECK pfmt_status images_read_options(session *run, const pfmt_image_options **given,
                                                image_settings *settings);

#endif
