#include "core/guard/rows.h"

#include "core/base/memory.h"

#include <sodium.h>

/* With shorter rows, the checks would take too large a share of the memory. */
#define MIN_ROW_SIZE 64

static void drop_redundancy(pfmt_rows *rows)
{
    free(rows->checks[0]);
    free(rows->checks[1]);
    free(rows->parity);
    rows->checks[0] = rows->checks[1] = NULL;
    rows->parity = NULL;
}

void pfmt_rows_release(pfmt_rows *rows)
{
    drop_redundancy(rows);
    free(rows->regions);
    *rows = (pfmt_rows){0};
}

pfmt_status pfmt_rows_add(pfmt_rows *rows, void *bytes, size_t size, pfmt_error *error)
{
    if ((!bytes && size > 0) || size > 256 * PFMT_TIB - rows->size)
        return pfmt_fail(error, PFMT_ERR_USAGE, "a region of %zu bytes cannot be there", size);
    PFMT_TRY(PFMT_PUSH(rows->regions, rows->region_count, error,
                       (pfmt_region){bytes, {rows->size, size}}));
    rows->size += size;
    return PFMT_OK;
}

pfmt_status pfmt_rows_lay_out(pfmt_rows *rows, pfmt_cpu_level cpu, pfmt_error *error)
{
    pfmt_code code;
    uint64_t seed;
    if (!pfmt_code_choose(&code, PFMT_CODE_DEFAULT_BLOCK, PFMT_CODE_DEFAULT_RATE) ||
        sodium_init() < 0)
        return pfmt_fail(error, PFMT_ERR_IO, "the system gives no random numbers");
    randombytes_buf(&seed, sizeof seed);
    randombytes_buf(rows->secret, sizeof rows->secret);
    rows->hash = pfmt_row_hash_for(cpu);
    rows->interleaver = pfmt_interleaver_spread(
        &code, rows->size, pfmt_interleaver_fit_rows(&code, rows->size, MIN_ROW_SIZE), seed);

    const pfmt_interleaver *layout = &rows->interleaver;
    drop_redundancy(rows);
    for (size_t copy = 0; copy < 2; copy++)
        rows->checks[copy] =
            pfmt_allocate(layout->data_rows + layout->parity_rows, sizeof(uint64_t));
    rows->parity = pfmt_allocate(layout->parity_rows, layout->row_size);
    return rows->checks[0] && rows->checks[1] && rows->parity ? PFMT_OK : pfmt_fail_memory(error);
}

uint64_t pfmt_rows_overhead(const pfmt_rows *rows)
{
    const pfmt_interleaver *layout = &rows->interleaver;
    return layout->parity_rows * layout->row_size +
           2 * (layout->data_rows + layout->parity_rows) * sizeof(uint64_t) +
           rows->region_count * sizeof *rows->regions;
}

/* Returns the region that holds this byte, which is the last one that starts at or before it. */
static size_t find_region(const pfmt_rows *rows, uint64_t offset)
{
    size_t low = 0;
    for (size_t count = rows->region_count; count > 1; count -= count / 2)
        low += rows->regions[low + count / 2].extent.offset <= offset ? count / 2 : 0;
    return low;
}

bool pfmt_rows_next_piece(pfmt_row_piece *piece, const pfmt_rows *rows, uint64_t row)
{
    const size_t row_size = rows->interleaver.row_size, start = piece->start + piece->size;
    const uint64_t offset = row * row_size + start;
    if (start == row_size || offset >= rows->size)
        return false;
    const size_t index = find_region(rows, offset);
    const pfmt_region *region = &rows->regions[index];
    const size_t inside = offset - region->extent.offset;
    *piece = (pfmt_row_piece){index, inside, start,
                              pfmt_min(row_size - start, region->extent.size - inside),
                              region->bytes + inside};
    return true;
}

uint8_t *pfmt_rows_parity(const pfmt_rows *rows, uint64_t row)
{
    return rows->parity + (row - rows->interleaver.data_rows) * rows->interleaver.row_size;
}

const uint8_t *pfmt_rows_read(const pfmt_rows *rows, uint64_t row, uint8_t spare[PFMT_MAX_ROW_SIZE])
{
    if (row >= rows->interleaver.data_rows)
        return pfmt_rows_parity(rows, row);
    pfmt_row_piece piece = {0};
    while (pfmt_rows_next_piece(&piece, rows, row)) {
        if (piece.size == rows->interleaver.row_size)
            return piece.bytes;
        memcpy(spare + piece.start, piece.bytes, piece.size);
    }
    const size_t filled = piece.start + piece.size;
    memset(spare + filled, 0, rows->interleaver.row_size - filled);
    return spare;
}

static uint64_t check_of(const pfmt_rows *rows, const uint8_t *bytes)
{
    return rows->hash(bytes, rows->interleaver.row_size, rows->secret);
}

bool pfmt_rows_confirm(const pfmt_rows *rows, uint64_t row, const uint8_t *bytes)
{
    const uint64_t check = check_of(rows, bytes);
    if (check != rows->checks[0][row] && check != rows->checks[1][row])
        return false;
    rows->checks[0][row] = rows->checks[1][row] = check;
    return true;
}

void pfmt_rows_accept(const pfmt_rows *rows, uint64_t row, const uint8_t *bytes)
{
    rows->checks[0][row] = rows->checks[1][row] = check_of(rows, bytes);
}

bool pfmt_rows_are_whole(const pfmt_rows *rows, pfmt_extent range)
{
    uint8_t spare[PFMT_MAX_ROW_SIZE];
    uint64_t differences = 0;
    for (uint64_t row = range.offset; row < pfmt_extent_end(range); row++) {
        const uint64_t check = check_of(rows, pfmt_rows_read(rows, row, spare));
        differences |= (check ^ rows->checks[0][row]) | (check ^ rows->checks[1][row]);
    }
    return differences == 0;
}
