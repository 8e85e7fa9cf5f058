#include "model/infer/guarding.h"

#include "core/guard/guard.h"

#include <math.h>
#include <stdatomic.h>

#define TASK_ROWS 128

static pfmt_status add_regions(pfmt_guard *guard, const pfmt_program *program, pfmt_error *error)
{
    for (const pfmt_buffer *buffer = program->buffers; buffer; buffer = buffer->next)
        if (buffer->is_constant && buffer->data)
            PFMT_TRY(pfmt_guard_add(guard, buffer->data, buffer->count * sizeof(float), error));
    void *bytes;
    size_t size;
    for (struct pfmt_arena_block *block = NULL;
         pfmt_arena_next_block(&block, &bytes, &size, &program->arena);)
        PFMT_TRY(pfmt_guard_add(guard, bytes, size, error));
    return pfmt_guard_update(guard, error);
}

pfmt_status pfmt_program_guard(pfmt_guard **out, const pfmt_program *program,
                               const pfmt_runtime *runtime, pfmt_error *error)
{
    PFMT_TRY(pfmt_guard_new(out, NULL, runtime, error));
    const pfmt_status status = add_regions(*out, program, error);
    if (status != PFMT_OK) {
        pfmt_guard_free(*out);
        *out = NULL;
    }
    return status;
}

typedef struct {
    const pfmt_rows *rows;
    atomic_bool is_whole;
} scan;

static void scan_part(void *context, size_t index, size_t worker)
{
    (void)worker;
    scan *self = context;
    const pfmt_extent all = {0, self->rows->interleaver.data_rows};
    if (!pfmt_rows_are_whole(self->rows, pfmt_extent_piece(all, TASK_ROWS, index)))
        self->is_whole = false;
}

pfmt_status pfmt_program_check(size_t *repaired, const pfmt_program *program, pfmt_guard *guard,
                               pfmt_error *error)
{
    scan self = {&guard->rows, true};
    *repaired = 0;
    pfmt_thread_pool_run(program->thread_pool, scan_part, &self,
                         pfmt_divide_up(guard->info.row_count, TASK_ROWS));
    return self.is_whole ? PFMT_OK : pfmt_guard_check(repaired, guard, error);
}

/* Returns how many bits to skip before the next flip. */
static uint64_t random_gap(uint64_t *state, double rate)
{
    const double uniform = (double)((pfmt_split_mix(state) >> 11) + 1) * 0x1p-53;
    return (uint64_t)fmin(log(uniform) / log1p(-rate), 0x1p60);
}

void pfmt_program_flip_weights(const pfmt_program *program, double rate, uint64_t seed)
{
    for (const pfmt_buffer *buffer = program->buffers; buffer; buffer = buffer->next) {
        const uint64_t count = buffer->is_weight && buffer->data ? 32 * buffer->count : 0;
        for (uint64_t bit = random_gap(&seed, rate); bit < count;
             bit += 1 + random_gap(&seed, rate))
            ((uint8_t *)buffer->data)[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
}
