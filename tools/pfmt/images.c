#include "images.h"

#include <math.h>

#define MAX_SIDE 8192

static pfmt_status read_colours(session *run, const double **chosen, double numbers[3],
                                option which)
{
    size_t count;
    TRY(option_reals(numbers, &count, 3, &run->line, which, &run->error));
    if (count == 2)
        return usage_error(&run->error, "--mean and --std take one number, or three");
    if (count == 1)
        numbers[1] = numbers[2] = numbers[0];
    *chosen = count ? numbers : NULL;
    return PFMT_OK;
}

pfmt_status images_read_options(session *run, const pfmt_image_options **given,
                                image_settings *settings)
{
    pfmt_image_options *images = &settings->options;
    double sides[2];
    size_t count;
    *given = NULL;
    for (option which = 0; which < OPTION_COUNT; which++)
        if (IMAGE_OPTIONS >> which & 1 && session_option(run, which))
            *given = images;
    *images = (pfmt_image_options){sizeof *images,
                                   .interpolation = session_option(run, OPTION_INTERPOLATION),
                                   .labels = session_option(run, OPTION_LABELS)};
    TRY(option_reals(sides, &count, 2, &run->line, OPTION_SIZE, &run->error));
    for (size_t index = 0; index < count; index++)
        if (sides[index] < 1 || sides[index] > MAX_SIDE || sides[index] != floor(sides[index]))
            return usage_error(&run->error, "--size takes whole numbers from 1 to %d", MAX_SIDE);
    images->height = count ? (size_t)sides[0] : 0;
    images->width = count ? (size_t)sides[count - 1] : 0;
    TRY(option_integer(&images->shorter_side, &run->line, OPTION_RESIZE, 1, MAX_SIDE, &run->error));
    TRY(read_colours(run, &images->mean, settings->mean, OPTION_MEAN));
    return read_colours(run, &images->deviation, settings->deviation, OPTION_STD);
}
