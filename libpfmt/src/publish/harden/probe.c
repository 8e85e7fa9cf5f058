#include "publish/harden/probe.h"

#include "model/infer/compile.h"

#include <math.h>

/*
 * A different summation order changes outputs by about 1e-6 of the largest output. A wrong plan
 * changes them by far more.
 */
#define TOLERANCE 1e-3F

#define MAX_COUNT ((size_t)1 << 25)
#define MAX_COST 4e11
#define BATCH_COUNT (64 * PFMT_KIB)

/* The input sizes to try if a model accepts images of any size. Few networks need the second. */
static const size_t input_sides[] = {64, 224};

typedef struct pfmt_harden_probe {
    const pfmt_checkpoint *checkpoint;
    const pfmt_tensor_encoder *encoders;
    pfmt_survey *survey;
    pfmt_job *job;
    pfmt_name_map names; /* maps each tensor to its owner, for a caller's probe */
    pfmt_thread_pool *thread_pool;
    pfmt_compile_input blueprint;
    pfmt_array input;
    float *values; /* the input's elements */
    bool with_kcr;
    uint64_t stored[BATCH_COUNT], elements[BATCH_COUNT];
} probe_state;

static const pfmt_tensor *describe_tensor(void *context, size_t index)
{
    const probe_state *self = context;
    return &self->checkpoint->tensors[index];
}

/*
 * Encodes the tensor and decodes it again, so that the probe tests the bytes that the file will
 * hold.
 */
static pfmt_status load_tensor(void *context, size_t index, float *values, pfmt_error *error)
{
    probe_state *self = context;
    const pfmt_tensor *tensor = &self->checkpoint->tensors[index];
    pfmt_tensor_encoder encoder = self->encoders[index];
    if (!self->with_kcr) {
        const pfmt_view view = encoder.map.view;
        const pfmt_map plain = {tensor->dtype, view, {view.rows}, {view.columns}};
        PFMT_TRY(pfmt_tensor_encoder_init(&encoder, self->checkpoint, index, &plain, self->survey,
                                          self->job->cpu, error));
    }
    const unsigned bits = encoder.quantizer.quantization.bits;
    for (uint64_t number = 0; number * BATCH_COUNT < tensor->count; number++) {
        const pfmt_extent batch =
            pfmt_extent_piece((pfmt_extent){0, tensor->count}, BATCH_COUNT, number);
        PFMT_TRY(pfmt_tensor_encoder_encode(
            &encoder, pfmt_index_bytes(batch, bits ? bits : pfmt_dtype_bits(tensor->dtype)),
            (uint8_t *)(bits ? self->stored : self->elements), error));
        if (bits)
            pfmt_dequantize(&encoder.quantizer, batch, (uint8_t *)self->stored, self->elements);
        pfmt_floats_convert(values + batch.offset, self->elements, tensor->dtype, batch.size);
    }
    return pfmt_job_advance(self->job, tensor->size, error);
}

static pfmt_status make_input(probe_state *self, const pfmt_array *declared, size_t side,
                              pfmt_error *error)
{
    const bool has_colours_last = declared->shape[1] == 0 && declared->shape[3] != 0;
    const size_t usual[] = {2, has_colours_last ? side : 3, side, side};
    self->input = (pfmt_array){4, .count = 1};
    for (size_t axis = 0; axis < 4; axis++) {
        self->input.shape[axis] = declared->shape[axis] ? declared->shape[axis] : usual[axis];
        self->input.count *= self->input.shape[axis];
        if (self->input.count > MAX_COUNT)
            return pfmt_fail(error, PFMT_ERR_LIMIT, "its input is too large");
    }
    free(self->values);
    self->values = pfmt_allocate(self->input.count, sizeof *self->values);
    uint64_t state = 0;
    for (size_t at = 0; self->values && at < self->input.count; at++)
        self->values[at] = (float)(int32_t)pfmt_split_mix(&state) * 0x1p-30F;
    return self->values ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status run(pfmt_program *program, probe_state *self, bool with_kcr, pfmt_error *error)
{
    self->with_kcr = with_kcr;
    pfmt_program_release(program);
    return pfmt_compile(program, &self->blueprint, &self->input, self->values, self->thread_pool,
                        self->job, error);
}

static bool executor_cannot_run(pfmt_status status)
{
    return status == PFMT_ERR_UNSUPPORTED || status == PFMT_ERR_LIMIT;
}

static pfmt_status run_original(pfmt_program *program, probe_state *self, pfmt_error *error)
{
    pfmt_array declared;
    PFMT_TRY(pfmt_compile_check(&declared, &self->blueprint, error));
    pfmt_status status = PFMT_ERR_UNSUPPORTED;
    for (size_t index = 0; status == PFMT_ERR_UNSUPPORTED && index < PFMT_COUNT_OF(input_sides);
         index++) {
        PFMT_TRY(make_input(self, &declared, input_sides[index], error));
        status = run(program, self, false, error);
    }
    PFMT_TRY(status);
    for (size_t at = 0; at < program->outputs->count; at++)
        if (!isfinite(program->outputs->buffer->data[at]))
            return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                             "its outputs are not finite even without KCR");
    return PFMT_OK;
}

static pfmt_status fail_different(pfmt_error *error)
{
    return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "pass --no-kcr",
                          "with KCR, the model gives other outputs for a probe input");
}

static pfmt_status compare(const pfmt_array *before, const pfmt_array *after, pfmt_error *error)
{
    float largest = 1e-3F;
    for (size_t at = 0; at < before->count; at++)
        largest = fmaxf(largest, fabsf(before->buffer->data[at]));
    for (size_t at = 0; at < before->count; at++)
        if (after->count != before->count ||
            !(fabsf(after->buffer->data[at] - before->buffer->data[at]) <= TOLERANCE * largest))
            return fail_different(error);
    return PFMT_OK;
}

static pfmt_status probe(bool *has_run, probe_state *self, pfmt_program programs[2],
                         pfmt_error *error)
{
    pfmt_error problem;
    PFMT_TRY(pfmt_thread_pool_start(&self->thread_pool, self->job->runtime.threads, error));
    const pfmt_status status = run_original(&programs[0], self, &problem);
    if (executor_cannot_run(status)) {
        pfmt_job_notice(self->job, "the outputs with and without KCR were not compared: %s",
                        problem.message);
        return PFMT_OK;
    }
    PFMT_TRY(pfmt_error_pass_on(error, status, &problem));
    PFMT_TRY(run(&programs[1], self, true, error));
    *has_run = true;
    return compare(programs[0].outputs, programs[1].outputs, error);
}

pfmt_status pfmt_harden_probe_read(pfmt_harden_probe *weights, const char *name, bool with_kcr,
                                   float *values, size_t count, pfmt_error *error)
{
    const size_t index = pfmt_name_map_get(&weights->names, name);
    const pfmt_tensor *tensor = index == PFMT_NONE ? NULL : describe_tensor(weights, index);
    if (!tensor || !pfmt_dtype_is_weight(tensor->dtype) || tensor->count != count)
        return pfmt_fail(error, PFMT_ERR_USAGE, "there is no tensor \"%.200s\" of %zu floats",
                         name ? name : "", count);
    weights->with_kcr = with_kcr;
    return load_tensor(weights, index, values, error);
}

static pfmt_status ask_caller(bool *has_run, probe_state *self, const pfmt_harden_options *options,
                              pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = self->checkpoint;
    for (size_t index = 0; index < checkpoint->count; index++)
        PFMT_TRY(pfmt_name_map_set(&self->names, checkpoint->tensors[index].name,
                                   checkpoint->locations[index].owner, error));
    *has_run = true;
    return options->probe(options->user, self) ? PFMT_OK : fail_different(error);
}

static void begin_stage(const probe_state *self)
{
    uint64_t size = 0;
    for (size_t index = 0; index < self->checkpoint->count; index++)
        size += 2 * self->checkpoint->tensors[index].size;
    pfmt_job_begin_stage(self->job, "probing", size);
}

pfmt_status pfmt_probe(bool *has_run, const json_t *graph, const pfmt_harden_options *options,
                       const pfmt_checkpoint *checkpoint, const pfmt_tensor_encoder *encoders,
                       pfmt_survey *survey, pfmt_job *job, pfmt_error *error)
{
    *has_run = false;
    if (!options->probe && !json_object_get(graph, "values"))
        return PFMT_OK;
    probe_state *self = calloc(1, sizeof *self);
    if (!self)
        return pfmt_fail_memory(error);
    self->checkpoint = checkpoint;
    self->encoders = encoders;
    self->survey = survey;
    self->job = job;
    self->blueprint =
        (pfmt_compile_input){graph, describe_tensor, load_tensor, self, MAX_COUNT, MAX_COST, true};
    pfmt_program programs[2] = {0};
    begin_stage(self);
    const pfmt_status status = options->probe ? ask_caller(has_run, self, options, error)
                                              : probe(has_run, self, programs, error);
    pfmt_name_map_release(&self->names);
    pfmt_program_release(&programs[0]);
    pfmt_program_release(&programs[1]);
    pfmt_thread_pool_stop(self->thread_pool);
    free(self->values);
    free(self);
    return status;
}
