#include "harden/survey.h"

/* Elements in one task, and in one read, which then stays in the L2 cache. */
#define PIECE_COUNT PFMT_MIB
#define BATCH_COUNT (32 * PFMT_KIB)

typedef struct {
    size_t tensor;
    pfmt_extent elements;
} piece;

typedef struct {
    pfmt_survey *survey;
    const pfmt_checkpoint *checkpoint;
    pfmt_job *job;
    pfmt_tensor_kernels kernels;
    piece *pieces;
    size_t piece_count;
    pthread_mutex_t lock; /* over the ranges and the traits */
} surveyor;

typedef struct {
    double elements[BATCH_COUNT]; /* the widest type */
    float wide[BATCH_COUNT];
    pfmt_range ranges[BATCH_COUNT];
} buffers;

static uint64_t range_count(const pfmt_tensor *tensor, const pfmt_quantization *quantization)
{
    return quantization->per_tensor ? 1 : pfmt_tensor_view(tensor).rows;
}

static void measure(surveyor *self, size_t index, pfmt_extent batch, buffers *room)
{
    const pfmt_tensor *tensor = &self->checkpoint->tensors[index];
    const pfmt_surveyed *surveyed = &self->survey->tensors[index];
    const uint64_t length = tensor->count / range_count(tensor, &surveyed->quantization);
    const float *wide =
        pfmt_floats_widen(room->wide, room->elements, tensor->dtype, batch.size, &self->kernels);
    const uint64_t first = batch.offset / length;
    const uint64_t count = pfmt_divide_up(pfmt_extent_end(batch), length) - first;
    for (uint64_t at = 0; at < count; at++) {
        const pfmt_extent run =
            pfmt_extent_overlap(batch, (pfmt_extent){(first + at) * length, length});
        room->ranges[at] = PFMT_EMPTY_RANGE;
        self->kernels.survey(&room->ranges[at], wide + (run.offset - batch.offset), run.size);
    }
    pthread_mutex_lock(&self->lock);
    for (uint64_t at = 0; at < count; at++)
        pfmt_range_merge(&surveyed->ranges[first + at], &room->ranges[at]);
    pthread_mutex_unlock(&self->lock);
}

static pfmt_status survey_piece(surveyor *self, const piece *work, buffers *room, pfmt_error *error)
{
    const pfmt_dtype dtype = self->checkpoint->tensors[work->tensor].dtype;
    for (uint64_t index = 0; index * BATCH_COUNT < work->elements.size; index++) {
        const pfmt_extent batch = pfmt_extent_piece(work->elements, BATCH_COUNT, index);
        PFMT_TRY(
            pfmt_checkpoint_read(self->checkpoint, work->tensor, batch, room->elements, error));
        if (self->survey->tensors[work->tensor].ranges) {
            measure(self, work->tensor, batch, room);
        } else if (!pfmt_floats_have_headroom(room->elements, dtype, batch.size)) {
            pthread_mutex_lock(&self->lock);
            self->survey->traits[work->tensor].scalable = false;
            pthread_mutex_unlock(&self->lock);
        }
    }
    return pfmt_job_advance(self->job, 0, error);
}

/* One hash cannot be shared out, so it starts first, and the other threads take the pieces. */
static pfmt_status run_task(void *context, size_t index, void *scratch, pfmt_error *error)
{
    surveyor *self = context;
    const pfmt_input *input = &self->checkpoint->input;
    if (index == 0)
        return pfmt_sha256_input(&self->survey->digest, input, (pfmt_extent){0, input->size},
                                 self->job, error);
    return survey_piece(self, &self->pieces[index - 1], scratch, error);
}

static pfmt_status prepare_tensor(surveyor *self, size_t index, const pfmt_quantization *wanted,
                                  bool for_kcr, pfmt_error *error)
{
    const pfmt_tensor *tensor = &self->checkpoint->tensors[index];
    pfmt_surveyed *surveyed = &self->survey->tensors[index];
    pfmt_tensor_traits *traits = &self->survey->traits[index];
    traits->owner = self->checkpoint->homes[index].owner;
    if (traits->owner != index || !pfmt_dtype_is_weight(tensor->dtype) || tensor->count == 0)
        return PFMT_OK;

    /* Small F16 weights are subnormal already, and would lose bits if they were scaled down. */
    traits->scalable = for_kcr && tensor->dtype != PFMT_F16;
    if (pfmt_tensor_view(tensor).rows > 1 &&
        pfmt_tensor_parts_of(tensor, wanted).size < tensor->size) {
        const uint64_t count = range_count(tensor, wanted);
        *surveyed = (pfmt_surveyed){
            *wanted, pfmt_arena_allocate(&self->survey->arena, count, sizeof(pfmt_range))};
        if (!surveyed->ranges)
            return pfmt_fail_memory(error);
        for (uint64_t row = 0; row < count; row++)
            surveyed->ranges[row] = PFMT_EMPTY_RANGE;
    }
    const pfmt_extent all = {0, surveyed->ranges || traits->scalable ? tensor->count : 0};
    for (uint64_t number = 0; number * PIECE_COUNT < all.size; number++) {
        piece *added = PFMT_APPEND(self->pieces, self->piece_count);
        if (!added)
            return pfmt_fail_memory(error);
        *added = (piece){index, pfmt_extent_piece(all, PIECE_COUNT, number)};
    }
    return PFMT_OK;
}

static void keep_exact_if_unfit(pfmt_survey *survey, size_t index, const pfmt_tensor *tensor)
{
    pfmt_surveyed *surveyed = &survey->tensors[index];
    if (!surveyed->ranges)
        return;
    pfmt_range whole = PFMT_EMPTY_RANGE;
    const uint64_t count = range_count(tensor, &surveyed->quantization);
    for (uint64_t row = 0; row < count; row++)
        pfmt_range_merge(&whole, &surveyed->ranges[row]);
    if (whole.low == whole.high || !pfmt_range_is_moderate(&whole)) {
        *surveyed = (pfmt_surveyed){0};
        survey->traits[index].scalable = false;
    }
}

pfmt_status pfmt_survey_run(pfmt_survey *survey, const pfmt_checkpoint *checkpoint,
                            const pfmt_quantization *wanted, bool for_kcr, pfmt_job *job,
                            pfmt_error *error)
{
    *survey = (pfmt_survey){0};
    survey->tensors = pfmt_arena_allocate(&survey->arena, checkpoint->count, sizeof(pfmt_surveyed));
    survey->traits =
        pfmt_arena_allocate(&survey->arena, checkpoint->count, sizeof(pfmt_tensor_traits));
    surveyor self = {survey, checkpoint, job, pfmt_tensor_kernels_for(job->cpu),
                     .lock = PTHREAD_MUTEX_INITIALIZER};
    pfmt_status status = survey->tensors && survey->traits ? PFMT_OK : pfmt_fail_memory(error);
    for (size_t index = 0; status == PFMT_OK && index < checkpoint->count; index++)
        status = prepare_tensor(&self, index, wanted, for_kcr, error);

    pfmt_job_begin_stage(job, "reading", checkpoint->input.size);
    if (status == PFMT_OK)
        status = pfmt_job_run(job, run_task, &self, 1 + self.piece_count, sizeof(buffers), error);
    for (size_t index = 0; status == PFMT_OK && index < checkpoint->count; index++)
        keep_exact_if_unfit(survey, index, &checkpoint->tensors[index]);
    free(self.pieces);
    return status;
}

void pfmt_survey_release(pfmt_survey *survey)
{
    pfmt_arena_release(&survey->arena);
    *survey = (pfmt_survey){0};
}
