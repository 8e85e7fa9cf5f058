#include "core/container/row_search.h"

#include "core/base/memory.h"

/* How far a row may lie from a guess, where its checksum depends on its number. */
#define SLIDE_REACH PFMT_MIB

#define BATCH_ROWS 8192
#define TABLE_SIZE (8 * PFMT_MAX_ROW_SIZE)

/* Some row starts within the first row_size bytes of any intact window of twice that size. */
typedef struct {
    const pfmt_row_finder *finder;
    uint64_t offset;
    uint8_t bytes[2 * PFMT_MAX_ROW_SIZE];
    uint64_t stored[PFMT_CHECKSUM_COPIES][BATCH_ROWS]; /* the checksums of `rows` */
    pfmt_extent rows;
    uint64_t sums[PFMT_MAX_ROW_SIZE]; /* for a lookup: the checksum at each start in the window */
    uint16_t table[TABLE_SIZE];       /* a hash table of those starts, each plus one */
    uint64_t slid[PFMT_MAX_ROW_SIZE]; /* for a slide: the row that matches each start, plus one */
} window;

static uint64_t row_count(const pfmt_row_finder *finder)
{
    return finder->layout->interleaver.data_rows + finder->layout->interleaver.parity_rows;
}

int64_t pfmt_row_near(const pfmt_row_finder *finder, uint64_t offset, int64_t distance)
{
    const int64_t published = (int64_t)offset - distance - (int64_t)finder->layout->data.offset;
    return published / (int64_t)finder->layout->interleaver.row_size;
}

bool pfmt_row_exists(const pfmt_row_finder *finder, int64_t row)
{
    return row >= 0 && (uint64_t)row < row_count(finder);
}

static pfmt_status read_checks(uint64_t *checks, const pfmt_row_finder *finder, unsigned copy,
                               pfmt_extent rows, pfmt_error *error)
{
    const pfmt_extent place = {finder->layout->checks[copy].offset +
                                   rows.offset * PFMT_ROW_CHECKSUM_SIZE,
                               rows.size * PFMT_ROW_CHECKSUM_SIZE};
    return pfmt_copy_read_shifted(finder->copy, place, finder->check_distances[copy], checks,
                                  error);
}

pfmt_status pfmt_row_test(bool *is_there, const pfmt_row_finder *finder, pfmt_found_row guess,
                          pfmt_error *error)
{
    const pfmt_interleaver *interleaver = &finder->layout->interleaver;
    const pfmt_extent place = {finder->layout->data.offset + guess.row * interleaver->row_size,
                               interleaver->row_size};
    uint8_t bytes[PFMT_MAX_ROW_SIZE];
    *is_there = false;
    PFMT_TRY(pfmt_copy_read_shifted(finder->copy, place, guess.distance, bytes, error));
    const uint64_t sum = pfmt_interleaver_checksum(interleaver, guess.row, bytes);
    for (unsigned copy = 0; !*is_there && copy < PFMT_CHECKSUM_COPIES; copy++) {
        uint64_t stored;
        PFMT_TRY(read_checks(&stored, finder, copy, (pfmt_extent){guess.row, 1}, error));
        *is_there = pfmt_checksums_agree(sum, stored);
    }
    return PFMT_OK;
}

pfmt_status pfmt_chunk_test(bool *is_there, const pfmt_row_finder *finder,
                            const pfmt_digest *digests, uint64_t chunk, int64_t distance,
                            pfmt_error *error)
{
    const pfmt_extent place = pfmt_layout_chunk(finder->layout, chunk);
    uint8_t *bytes = malloc(place.size);
    pfmt_digest digest = {0};
    pfmt_status status = bytes ? pfmt_copy_read_shifted(finder->copy, place, distance, bytes, error)
                               : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = pfmt_sha256_bytes(&digest, (pfmt_bytes){bytes, place.size}, error);
    *is_there = pfmt_digest_equal(&digest, &digests[pfmt_layout_digest_of(finder->layout, chunk)]);
    free(bytes);
    return status;
}

static pfmt_status load_checks(window *self, pfmt_extent rows, pfmt_error *error)
{
    self->rows = rows;
    for (unsigned copy = 0; copy < PFMT_CHECKSUM_COPIES; copy++)
        PFMT_TRY(read_checks(self->stored[copy], self->finder, copy, rows, error));
    return PFMT_OK;
}

static void add_match(pfmt_row_matches *matches, const window *self, uint64_t row, size_t start)
{
    const pfmt_layout *layout = self->finder->layout;
    const uint64_t published = layout->data.offset + row * layout->interleaver.row_size;
    if (matches->count < PFMT_COUNT_OF(matches->rows))
        matches->rows[matches->count++] =
            (pfmt_found_row){row, (int64_t)(self->offset + start) - (int64_t)published};
}

/* Returns the table's entry for a checksum, which is 0 if no start in the window has it. */
static uint16_t *table_entry(window *self, uint64_t sum)
{
    size_t at = sum % TABLE_SIZE;
    while (self->table[at] && self->sums[self->table[at] - 1] != sum)
        at = (at + 1) % TABLE_SIZE;
    return &self->table[at];
}

static pfmt_status look_up(pfmt_row_matches *matches, window *self, pfmt_error *error)
{
    const pfmt_interleaver *interleaver = &self->finder->layout->interleaver;
    const pfmt_extent all = {0, row_count(self->finder)};
    for (size_t start = 0; start < interleaver->row_size; start++) {
        self->sums[start] = pfmt_interleaver_checksum(interleaver, 0, self->bytes + start);
        *table_entry(self, self->sums[start]) = (uint16_t)(start + 1);
    }
    for (uint64_t batch = 0; batch * BATCH_ROWS < all.size; batch++) {
        PFMT_TRY(load_checks(self, pfmt_extent_piece(all, BATCH_ROWS, batch), error));
        for (size_t index = 0; index < self->rows.size; index++) {
            uint16_t entry = *table_entry(self, self->stored[0][index]);
            if (!entry && self->stored[1][index] != self->stored[0][index])
                entry = *table_entry(self, self->stored[1][index]);
            if (entry)
                add_match(matches, self, self->rows.offset + index, entry - 1U);
        }
    }
    return PFMT_OK;
}

static pfmt_status try_start(void *context, size_t start, void *scratch, pfmt_error *error)
{
    (void)scratch, (void)error;
    window *self = context;
    for (size_t index = 0; index < self->rows.size; index++) {
        const uint64_t row = self->rows.offset + index;
        const uint64_t sum =
            pfmt_interleaver_checksum(&self->finder->layout->interleaver, row, self->bytes + start);
        if (sum == self->stored[0][index] || sum == self->stored[1][index])
            self->slid[start] = row + 1;
    }
    return PFMT_OK;
}

static pfmt_status slide(pfmt_row_matches *matches, window *self, int64_t guess, pfmt_error *error)
{
    const pfmt_row_finder *finder = self->finder;
    const size_t row_size = finder->layout->interleaver.row_size;
    const int64_t reach = (int64_t)pfmt_min(SLIDE_REACH / row_size + 2, BATCH_ROWS / 2);
    const int64_t middle = pfmt_row_near(finder, self->offset, guess);
    const int64_t first = middle > reach ? middle - reach : 0, end = middle + reach;
    if (end <= first)
        return PFMT_OK;
    const pfmt_extent rows = {(uint64_t)first, (uint64_t)(end - first)};
    PFMT_TRY(
        load_checks(self, pfmt_extent_overlap(rows, (pfmt_extent){0, row_count(finder)}), error));
    PFMT_TRY(pfmt_job_run(finder->job, try_start, self, row_size, 0, error));
    for (size_t start = 0; start < row_size; start++)
        if (self->slid[start])
            add_match(matches, self, self->slid[start] - 1, start);
    return PFMT_OK;
}

static pfmt_status search_window(pfmt_row_matches *matches, window *self, const int64_t guesses[2],
                                 pfmt_error *error)
{
    PFMT_TRY(pfmt_input_read_padded(&self->finder->copy->stored,
                                    (pfmt_extent){self->offset, sizeof self->bytes}, self->bytes,
                                    error));
    if (self->finder->layout->interleaver.is_spread)
        return look_up(matches, self, error);
    PFMT_TRY(slide(matches, self, guesses[0], error));
    const bool is_near = llabs(guesses[1] - guesses[0]) < PFMT_MAX_ROW_SIZE;
    return matches->count > 0 || is_near ? PFMT_OK : slide(matches, self, guesses[1], error);
}

pfmt_status pfmt_row_search(pfmt_row_matches *matches, const pfmt_row_finder *finder,
                            uint64_t offset, const int64_t guesses[2], pfmt_error *error)
{
    window *self = calloc(1, sizeof *self);
    matches->count = 0;
    if (!self)
        return pfmt_fail_memory(error);
    self->finder = finder;
    self->offset = offset;
    const pfmt_status status = search_window(matches, self, guesses, error);
    free(self);
    return status;
}
