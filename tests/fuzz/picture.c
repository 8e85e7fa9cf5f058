/* PNG and JPEG: their EXIF, turning them upright, and resizing them in each way. */
#include "fuzz/harness.h"

#include "model/image/prepare.h"

#define HEIGHT 6
#define WIDTH 9
#define MAX_PREPARED_PIXELS (64 * PFMT_KIB)

static void prepare(const pfmt_picture *picture, pfmt_preparation preparation, size_t colours)
{
    float input[3 * HEIGHT * WIDTH] = {0};
    if (succeeds(pfmt_prepare(input, colours, false, picture, &preparation, &here.error)))
        for (size_t index = 0; index < PFMT_COUNT_OF(input); index++)
            REQUIRE(input[index] >= 0 && input[index] <= 1);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const pfmt_bytes file = {data, size};
    const unsigned orientation = pfmt_exif_orientation(file);
    REQUIRE(orientation >= 1 && orientation <= 8);

    pfmt_picture picture;
    if (succeeds(pfmt_picture_decode(&picture, file, &here.error)) &&
        picture.height * picture.width <= MAX_PREPARED_PIXELS) {
        for (pfmt_interpolation way = PFMT_NEAREST; way <= PFMT_BICUBIC; way++) {
            prepare(&picture,
                    (pfmt_preparation){HEIGHT, WIDTH, 7, 0, 0, way, .deviation = {1, 1, 1}}, 3);
            prepare(&picture,
                    (pfmt_preparation){HEIGHT, WIDTH, 0, 8, 5, way, .deviation = {1, 1, 1}}, 1);
        }
    }
    free(picture.pixels);
    return 0;
}
