#include "review/audit/screen.h"

#include "review/audit/bit_histogram.h"

/* A multiple of every width, and wide enough for the compiler to fill its vectors. */
#define LANES 64

static bool has_zero_block(pfmt_extent range, const uint8_t *bytes)
{
    for (uint64_t done = 0, size; done < range.size; done += size) {
        const uint64_t within = (range.offset + done) % PFMT_ZERO_BLOCK_SIZE;
        size = pfmt_min(PFMT_ZERO_BLOCK_SIZE - within, range.size - done);
        if (bytes[done] == 0 && pfmt_is_uniform(bytes + done, size))
            return true;
    }
    return false;
}

static inline void raise_to(uint8_t *restrict highest, const uint8_t *restrict bytes, uint8_t mask,
                            size_t count)
{
    for (size_t lane = 0; lane < count; lane++) {
        const uint8_t masked = bytes[lane] & mask;
        highest[lane] = masked > highest[lane] ? masked : highest[lane];
    }
}

bool pfmt_screen_passes(pfmt_screen screen, pfmt_extent range, const uint8_t *bytes)
{
    uint8_t highest[LANES] = {0};
    const size_t whole = range.size - range.size % LANES;
    for (size_t at = 0; at < whole; at += LANES)
        raise_to(highest, bytes + at, screen.mask, LANES);
    raise_to(highest, bytes + whole, screen.mask, range.size - whole);

    const size_t first_top = screen.width - 1 - range.offset % screen.width;
    for (size_t lane = first_top; lane < LANES; lane += screen.width)
        if (highest[lane] >= screen.limit)
            return false;
    return !has_zero_block(range, bytes);
}
