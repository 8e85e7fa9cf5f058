#include "core/ldpc/encoder.h"

#include "core/base/memory.h"
#include "core/ldpc/erasure.h"

typedef struct {
    pthread_mutex_t lock; /* guards the syndrome */
    pfmt_syndrome syndrome;
    uint16_t positions[PFMT_CODE_MAX_LENGTH];
} stripe_state;

struct pfmt_encoder {
    const pfmt_interleaver *interleaver;
    const pfmt_job *job;
    pfmt_ldpc_kernels kernels;
    pfmt_group group;
    pfmt_erasure *parity_solution;
    stripe_state *stripes;
    uint8_t *syndromes;
    uint8_t *parity;  /* the parity rows, in cell order from the first parity slot */
    uint64_t *checks; /* the row checksums, indexed by cell */
};

static void solve_for_parity(pfmt_erasure *solution, const pfmt_interleaver *interleaver)
{
    uint16_t positions[PFMT_CODE_MAX_CHECKS];
    for (unsigned index = 0; index < interleaver->code.parity_count; index++)
        positions[index] = (uint16_t)(interleaver->code.data_count + index);
    pfmt_erasure_solve(solution, &interleaver->code, interleaver->row_size, positions,
                       interleaver->code.parity_count);
}

pfmt_status pfmt_encoder_new(pfmt_encoder **out, const pfmt_interleaver *interleaver,
                             const pfmt_job *job, pfmt_error *error)
{
    *out = NULL;
    pfmt_encoder *encoder = malloc(sizeof *encoder);
    if (!encoder)
        return pfmt_fail_memory(error);

    const pfmt_code *code = &interleaver->code;
    const size_t max_stripes =
        pfmt_interleaver_group(interleaver, interleaver->group_count - 1).stripe_count;
    const size_t syndrome_size = pfmt_syndrome_size(code, interleaver->row_size);
    *encoder = (pfmt_encoder){
        .interleaver = interleaver,
        .job = job,
        .kernels = pfmt_ldpc_kernels_for(job->cpu),
        .parity_solution = malloc(pfmt_erasure_size(code)),
        .stripes = pfmt_allocate(max_stripes, sizeof(stripe_state)),
        .syndromes = pfmt_allocate_aligned(max_stripes * syndrome_size),
        .parity = pfmt_allocate_aligned(max_stripes * code->parity_count * interleaver->row_size),
        .checks = pfmt_allocate(max_stripes * code->length, sizeof(uint64_t)),
    };
    if (!encoder->parity_solution || !encoder->stripes || !encoder->syndromes || !encoder->parity ||
        !encoder->checks) {
        pfmt_encoder_free(encoder);
        return pfmt_fail_memory(error);
    }
    solve_for_parity(encoder->parity_solution, interleaver);
    for (size_t stripe = 0; stripe < max_stripes; stripe++) {
        encoder->stripes[stripe] = (stripe_state){
            .lock = PTHREAD_MUTEX_INITIALIZER,
            .syndrome = {code, &encoder->kernels, interleaver->row_size,
                         encoder->syndromes + stripe * syndrome_size},
        };
    }
    *out = encoder;
    return PFMT_OK;
}

void pfmt_encoder_free(pfmt_encoder *encoder)
{
    if (!encoder)
        return;
    free(encoder->checks);
    free(encoder->parity);
    free(encoder->syndromes);
    free(encoder->stripes);
    free(encoder->parity_solution);
    free(encoder);
}

void pfmt_encoder_begin(pfmt_encoder *encoder, uint64_t group)
{
    encoder->group = pfmt_interleaver_group(encoder->interleaver, group);
    for (size_t stripe = 0; stripe < encoder->group.stripe_count; stripe++) {
        stripe_state *state = &encoder->stripes[stripe];
        pfmt_interleaver_shuffle(encoder->interleaver, encoder->group.first_stripe + stripe,
                                 state->positions);
        pfmt_syndrome_clear(&state->syndrome);
    }
}

void pfmt_encoder_add(pfmt_encoder *encoder, uint64_t first_row, size_t count, const uint8_t *rows)
{
    const size_t stripe_count = encoder->group.stripe_count;
    const size_t first_cell = first_row - encoder->group.first_row;
    for (size_t start = 0; start < pfmt_min(count, stripe_count); start++) {
        stripe_state *state = &encoder->stripes[(first_cell + start) % stripe_count];
        pthread_mutex_lock(&state->lock);
        for (size_t index = start; index < count; index += stripe_count) {
            const uint8_t *row = rows + index * encoder->interleaver->row_size;
            const size_t cell = first_cell + index;
            encoder->checks[cell] =
                pfmt_interleaver_checksum(encoder->interleaver, first_row + index, row);
            pfmt_syndrome_add(&state->syndrome, state->positions[cell / stripe_count], row);
        }
        pthread_mutex_unlock(&state->lock);
    }
}

static uint8_t *parity_row(const pfmt_encoder *encoder, size_t stripe, unsigned slot)
{
    const size_t parity = slot - encoder->interleaver->code.data_count;
    return encoder->parity +
           (parity * encoder->group.stripe_count + stripe) * encoder->interleaver->row_size;
}

static pfmt_status finish_stripe(void *context, size_t stripe, void *scratch, pfmt_error *error)
{
    (void)scratch, (void)error;
    pfmt_encoder *encoder = context;
    const pfmt_interleaver *interleaver = encoder->interleaver;
    const stripe_state *state = &encoder->stripes[stripe];

    uint8_t *by_position[PFMT_CODE_MAX_CHECKS];
    for (unsigned slot = interleaver->code.data_count; slot < interleaver->code.length; slot++)
        by_position[state->positions[slot] - interleaver->code.data_count] =
            parity_row(encoder, stripe, slot);
    pfmt_erasure_apply(encoder->parity_solution, &state->syndrome, by_position);

    for (unsigned slot = interleaver->code.data_count; slot < interleaver->code.length; slot++) {
        const uint64_t row = pfmt_interleaver_row(interleaver, &encoder->group, stripe, slot);
        encoder->checks[slot * encoder->group.stripe_count + stripe] =
            pfmt_interleaver_checksum(interleaver, row, parity_row(encoder, stripe, slot));
    }
    return PFMT_OK;
}

pfmt_status pfmt_encoder_finish(pfmt_encoder *encoder, pfmt_row_sink *sink, void *context,
                                pfmt_error *error)
{
    const pfmt_interleaver *interleaver = encoder->interleaver;
    const pfmt_group *group = &encoder->group;
    PFMT_TRY(pfmt_job_run(encoder->job, finish_stripe, encoder, group->stripe_count, 0, error));
    PFMT_TRY(sink(context, group->first_row, group->data_rows, NULL, encoder->checks, error));
    for (unsigned slot = interleaver->code.data_count; slot < interleaver->code.length; slot++)
        PFMT_TRY(sink(context, pfmt_interleaver_row(interleaver, group, 0, slot),
                      group->stripe_count, parity_row(encoder, 0, slot),
                      encoder->checks + slot * group->stripe_count, error));
    return PFMT_OK;
}
