#include "publish/harden/survey.h"

#include "core/hash/batch.h"

/* The number of elements per task, and per read. One read fits in the L2 cache. */
#define PIECE_COUNT PFMT_MIB
#define BATCH_COUNT (32 * PFMT_KIB)

typedef struct {
    size_t tensor;
    pfmt_extent elements;
} piece;

typedef struct {
    pfmt_survey *survey;
    const pfmt_checkpoint *checkpoint;
    pfmt_source_observer observer;
    pfmt_job *job;
    pfmt_tensor_kernels kernels;
    piece *pieces;
    size_t piece_count;
    size_t files_per_task, hashing_tasks;
    pthread_mutex_t lock; /* guards the survey */
} survey_state;

typedef struct {
    double elements[BATCH_COUNT]; /* double is the widest element type */
    float wide[BATCH_COUNT];
    pfmt_range ranges[BATCH_COUNT];
} buffers;

/*
 * measure_runs and measure_columns fill the scratch's ranges for consecutive grids, and return the
 * extent of those grids' indices. The extent may wrap around past the last grid.
 */
static pfmt_extent measure_runs(const survey_state *self, buffers *scratch, pfmt_dtype dtype,
                                pfmt_extent batch, uint64_t length)
{
    const uint64_t first = batch.offset / length, width = pfmt_dtype_bits(dtype) / 8;
    const uint64_t count = pfmt_divide_up(pfmt_extent_end(batch), length) - first;
    for (uint64_t at = 0; at < count; at++) {
        const pfmt_extent run =
            pfmt_extent_overlap(batch, (pfmt_extent){(first + at) * length, length});
        const uint8_t *elements =
            (uint8_t *)scratch->elements + (run.offset - batch.offset) * width;
        scratch->ranges[at] =
            pfmt_floats_range(scratch->wide, elements, dtype, run.size, &self->kernels);
    }
    return (pfmt_extent){first, count};
}

static pfmt_extent measure_columns(const survey_state *self, buffers *scratch, pfmt_dtype dtype,
                                   pfmt_extent batch, uint64_t columns)
{
    const uint64_t count = pfmt_min(columns, batch.size);
    const float *values =
        pfmt_floats_widen(scratch->wide, scratch->elements, dtype, batch.size, &self->kernels);
    for (uint64_t at = 0; at < count; at++)
        scratch->ranges[at] = PFMT_EMPTY_RANGE;
    for (uint64_t done = 0; done < batch.size; done += count)
        pfmt_ranges_widen(scratch->ranges, values + done, pfmt_min(count, batch.size - done));
    return (pfmt_extent){batch.offset % columns, count};
}

static void measure(survey_state *self, size_t index, pfmt_extent batch, buffers *scratch)
{
    const pfmt_tensor *tensor = &self->checkpoint->tensors[index];
    const pfmt_tensor_survey *surveyed = &self->survey->tensors[index];
    const uint64_t count = pfmt_grid_count(tensor, &surveyed->quantization);
    const pfmt_extent grids =
        surveyed->quantization.per_column
            ? measure_columns(self, scratch, tensor->dtype, batch, count)
            : measure_runs(self, scratch, tensor->dtype, batch, tensor->count / count);
    pthread_mutex_lock(&self->lock);
    for (uint64_t at = 0, grid = grids.offset; at < grids.size;
         at++, grid = grid + 1 < count ? grid + 1 : 0)
        pfmt_range_merge(&surveyed->ranges[grid], &scratch->ranges[at]);
    pthread_mutex_unlock(&self->lock);
}

static pfmt_status survey_piece(survey_state *self, const piece *work, buffers *scratch,
                                pfmt_error *error)
{
    const pfmt_dtype dtype = self->checkpoint->tensors[work->tensor].dtype;
    for (uint64_t index = 0; index * BATCH_COUNT < work->elements.size; index++) {
        const pfmt_extent batch = pfmt_extent_piece(work->elements, BATCH_COUNT, index);
        PFMT_TRY(
            pfmt_checkpoint_read(self->checkpoint, work->tensor, batch, scratch->elements, error));
        if (self->survey->tensors[work->tensor].ranges) {
            measure(self, work->tensor, batch, scratch);
        } else if (!pfmt_floats_have_headroom(scratch->elements, dtype, batch.size)) {
            pthread_mutex_lock(&self->lock);
            self->survey->scalable[work->tensor] = false;
            pthread_mutex_unlock(&self->lock);
        }
    }
    return pfmt_job_advance(self->job, 0, error);
}

typedef struct {
    const survey_state *state;
    const pfmt_tree_entry *file;
    pfmt_input input;
} hashed_file;

static pfmt_status read_for_hash(const pfmt_input *input, pfmt_extent range, void *bytes,
                                 pfmt_error *error)
{
    const hashed_file *self = input->context;
    const pfmt_source_observer *observer = &self->state->observer;
    PFMT_TRY(pfmt_input_read(self->file->held, range, bytes, error));
    if (observer->see)
        observer->see(observer->context, self->file->name, range, bytes);
    return pfmt_job_advance(self->state->job, range.size, error);
}

static pfmt_status hash_files(const survey_state *self, pfmt_extent files, uint8_t *buffer,
                              pfmt_error *error)
{
    _Static_assert(sizeof(buffers) >= PFMT_SHA256_BUFFER_SIZE,
                   "both kinds of task share a scratch");
    static const pfmt_input_kind kind = {read_for_hash};
    hashed_file inputs[PFMT_SHA256_MAX_LANES];
    pfmt_sha256_message messages[PFMT_SHA256_MAX_LANES];
    for (size_t index = 0; index < files.size; index++) {
        const pfmt_tree_entry *file = self->survey->files[files.offset + index];
        inputs[index] = (hashed_file){
            self, file, pfmt_input_of_kind(&kind, &inputs[index], file->held->size, file->path)};
        messages[index] = (pfmt_sha256_message){file->held->size, .input = &inputs[index].input};
    }
    PFMT_TRY(pfmt_sha256_batch(messages, files.size, buffer, self->job, error));
    for (size_t index = 0; index < files.size; index++)
        self->survey->digests[files.offset + index] = messages[index].digest;
    return PFMT_OK;
}

/*
 * A file's hash cannot be split among threads, so the hashing tasks come first, and the other
 * threads take the tensor pieces meanwhile.
 */
static pfmt_status run_task(void *context, size_t index, void *scratch, pfmt_error *error)
{
    survey_state *self = context;
    if (index >= self->hashing_tasks)
        return survey_piece(self, &self->pieces[index - self->hashing_tasks], scratch, error);
    const pfmt_extent all = {0, self->survey->file_count};
    return hash_files(self, pfmt_extent_piece(all, self->files_per_task, index), scratch, error);
}

static int compare_names(const void *left, const void *right)
{
    return strcmp((*(const pfmt_tree_entry *const *)left)->name,
                  (*(const pfmt_tree_entry *const *)right)->name);
}

static pfmt_status prepare(pfmt_survey *survey, const pfmt_source *source, pfmt_job *job,
                           pfmt_error *error)
{
    const pfmt_tree *tree = &source->tree;
    pfmt_arena *arena = &survey->arena;
    survey->tensors = pfmt_arena_allocate(arena, source->checkpoint.count, sizeof *survey->tensors);
    survey->scalable = pfmt_arena_allocate(arena, source->checkpoint.count, sizeof(bool));
    survey->files = pfmt_arena_allocate(arena, tree->file_count, sizeof(pfmt_tree_entry *));
    survey->digests = pfmt_arena_allocate(arena, tree->file_count, sizeof *survey->digests);
    if (!survey->tensors || !survey->scalable || !survey->files || !survey->digests)
        return pfmt_fail_memory(error);
    uint64_t size = 0;
    for (size_t index = 0; index < tree->file_count; index++) {
        survey->files[survey->file_count++] = &tree->files[index];
        size += tree->files[index].held->size;
    }
    qsort(survey->files, survey->file_count, sizeof(pfmt_tree_entry *), compare_names);
    pfmt_job_begin_stage(job, "reading", size);
    return PFMT_OK;
}

static pfmt_status prepare_tensor(survey_state *self, size_t index, const pfmt_quantization *wanted,
                                  bool scales, pfmt_error *error)
{
    const pfmt_tensor *tensor = &self->checkpoint->tensors[index];
    pfmt_tensor_survey *surveyed = &self->survey->tensors[index];
    bool *scalable = &self->survey->scalable[index];
    if (self->checkpoint->locations[index].owner != index || !pfmt_dtype_is_weight(tensor->dtype) ||
        tensor->count == 0)
        return PFMT_OK;

    /* Small F16 weights are subnormal already, and would lose bits if they were scaled down. */
    *scalable = scales && tensor->dtype != PFMT_F16;
    if (pfmt_tensor_view(tensor).rows > 1 &&
        pfmt_tensor_parts_of(tensor, wanted).size < tensor->size) {
        const uint64_t count = pfmt_grid_count(tensor, wanted);
        *surveyed = (pfmt_tensor_survey){
            *wanted, pfmt_arena_allocate(&self->survey->arena, count, sizeof(pfmt_range))};
        if (!surveyed->ranges)
            return pfmt_fail_memory(error);
        for (uint64_t row = 0; row < count; row++)
            surveyed->ranges[row] = PFMT_EMPTY_RANGE;
    }
    const pfmt_extent all = {0, surveyed->ranges || *scalable ? tensor->count : 0};
    for (uint64_t number = 0; number * PIECE_COUNT < all.size; number++)
        PFMT_TRY(PFMT_PUSH(self->pieces, self->piece_count, error,
                           (piece){index, pfmt_extent_piece(all, PIECE_COUNT, number)}));
    return PFMT_OK;
}

static void keep_exact_if_constant_or_mask(pfmt_survey *survey, size_t index,
                                           const pfmt_tensor *tensor)
{
    pfmt_tensor_survey *surveyed = &survey->tensors[index];
    if (!surveyed->ranges)
        return;
    pfmt_range whole = PFMT_EMPTY_RANGE;
    const uint64_t count = pfmt_grid_count(tensor, &surveyed->quantization);
    for (uint64_t row = 0; row < count; row++)
        pfmt_range_merge(&whole, &surveyed->ranges[row]);
    if (whole.low == whole.high || !pfmt_range_is_moderate(&whole)) {
        *surveyed = (pfmt_tensor_survey){0};
        survey->scalable[index] = false;
    }
}

pfmt_status pfmt_survey_run(pfmt_survey *survey, const pfmt_source *source,
                            const pfmt_quantization *wanted, bool scales, pfmt_job *job,
                            pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &source->checkpoint;
    *survey = (pfmt_survey){0};
    PFMT_TRY(prepare(survey, source, job, error));
    survey_state self = {survey,
                         checkpoint,
                         source->observer,
                         job,
                         pfmt_tensor_kernels_for(job->cpu),
                         .lock = PTHREAD_MUTEX_INITIALIZER};
    /* With the SHA extensions, a pair of files is hashed as fast as one. */
    const size_t share = pfmt_divide_up(survey->file_count, job->runtime.threads);
    self.files_per_task = pfmt_max(
        1, pfmt_min(job->has_sha ? pfmt_round_up(share, 2) : share, pfmt_sha256_batch_lanes(job)));
    self.hashing_tasks = pfmt_divide_up(survey->file_count, self.files_per_task);
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < checkpoint->count; index++)
        status = prepare_tensor(&self, index, &wanted[index], scales, error);
    if (status == PFMT_OK)
        status = pfmt_job_run(job, run_task, &self, self.hashing_tasks + self.piece_count,
                              sizeof(buffers), error);
    for (size_t index = 0; status == PFMT_OK && index < checkpoint->count; index++)
        keep_exact_if_constant_or_mask(survey, index, &checkpoint->tensors[index]);
    free(self.pieces);
    return status;
}

void pfmt_survey_release(pfmt_survey *survey)
{
    pfmt_arena_release(&survey->arena);
    *survey = (pfmt_survey){0};
}
