#include "model/infer/program.h"

#define NOISE_BLOCK_COUNT (16 * PFMT_KIB)
#define MAX_WORKSPACE_SIZE (16 * PFMT_GIB)

typedef struct pfmt_noise_block {
    const pfmt_buffer *weight;
    size_t offset;
} noise_block;

typedef struct {
    const pfmt_program *program;
    const pfmt_action *action;
    float sigma;
    uint64_t seed;
} task_context;

static size_t with_slack(size_t count)
{
    return pfmt_round_up(count + PFMT_SLACK, PFMT_CACHE_LINE / sizeof(float));
}

static float *allocate_floats(size_t count)
{
    float *data = pfmt_allocate_aligned(with_slack(count) * sizeof *data);
    if (data)
        memset(data + count, 0, PFMT_SLACK * sizeof *data);
    return data;
}

void pfmt_program_release(pfmt_program *program)
{
    for (const pfmt_buffer *buffer = program->buffers; buffer; buffer = buffer->next) {
        free(buffer->noisy_copy);
        if (buffer->is_constant)
            free(buffer->data);
    }
    free(program->noise_blocks);
    free(program->workspace);
    free(program->scratch);
    free(program->actions);
    pfmt_arena_release(&program->arena);
    *program = (pfmt_program){0};
}

pfmt_buffer *pfmt_program_add_buffer(pfmt_program *program, size_t count, bool is_constant)
{
    pfmt_buffer *buffer = pfmt_arena_allocate(&program->arena, 1, sizeof *buffer);
    if (!buffer)
        return NULL;
    *buffer = (pfmt_buffer){is_constant ? allocate_floats(count) : NULL, count, is_constant,
                            .next = program->buffers};
    program->buffers = buffer;
    return !is_constant || buffer->data ? buffer : NULL;
}

void pfmt_buffer_release(pfmt_buffer *buffer)
{
    if (--buffer->ref_count == 0 && buffer->is_constant) {
        free(buffer->data);
        buffer->data = NULL;
    }
}

static void run_task(void *context, size_t index, size_t worker)
{
    const task_context *work = context;
    work->action->run(work->action, index,
                      work->program->scratch + worker * with_slack(work->program->scratch_count));
}

static void run_action(const pfmt_program *program, const pfmt_action *action)
{
    pfmt_thread_pool_run(program->thread_pool, run_task, &(task_context){program, action},
                         action->task_count);
}

pfmt_status pfmt_program_add_action(pfmt_program *program, pfmt_action action, pfmt_error *error)
{
    if (!program->scratch || action.scratch_count > program->scratch_count) {
        const size_t count =
            pfmt_thread_pool_size(program->thread_pool) * with_slack(action.scratch_count);
        free(program->scratch);
        program->scratch = allocate_floats(count);
        program->scratch_count = action.scratch_count;
        if (!program->scratch)
            return pfmt_fail_memory(error);
        memset(program->scratch, 0, count * sizeof(float));
    }
    action.kernels = &program->kernels;
    action.wanted_rows = action.row_count;
    if (action.output->is_constant) {
        run_action(program, &action);
        return PFMT_OK;
    }
    PFMT_TRY(PFMT_PUSH(program->actions, program->action_count, error, action));
    for (size_t index = 0; index < PFMT_MAX_OPERANDS; index++)
        if (action.inputs[index])
            action.inputs[index]->ref_count++;
    return PFMT_OK;
}

static void note_use(pfmt_buffer *buffer, size_t action)
{
    if (!buffer || buffer->is_constant)
        return;
    if (!buffer->first_action)
        buffer->first_action = action;
    buffer->last_action = pfmt_max(buffer->last_action, action);
}

/* Puts a buffer into the first gap that fits among the live buffers, which are sorted by offset. */
static void place_buffer(pfmt_buffer *buffer, pfmt_buffer **live, size_t *live_count)
{
    size_t kept = 0, at = 0;
    for (size_t index = 0; index < *live_count; index++)
        if (live[index]->last_action >= buffer->first_action)
            live[kept++] = live[index];
    for (; at < kept && live[at]->offset - buffer->offset < with_slack(buffer->count); at++)
        buffer->offset = live[at]->offset + with_slack(live[at]->count);
    memmove(live + at + 1, live + at, (kept - at) * sizeof(pfmt_buffer *));
    live[at] = buffer;
    *live_count = kept + 1;
}

static size_t place_all(pfmt_program *program, pfmt_buffer **live)
{
    size_t live_count = 0, end = 0;
    for (size_t number = 1; number <= program->action_count + 1; number++) {
        pfmt_buffer *made =
            number == 1 ? program->input.buffer : program->actions[number - 2].output;
        if (made && made->first_action == number) {
            place_buffer(made, live, &live_count);
            end = pfmt_max(end, made->offset + with_slack(made->count));
        }
    }
    return end;
}

/*
 * Works backwards to find the rows that nothing reads. A vision transformer classifies by its first
 * token alone, so most of its last block is such rows.
 */
static void drop_unread_rows(pfmt_program *program)
{
    for (size_t index = 0; index < program->output_count; index++)
        program->outputs[index].buffer->wanted_count = program->outputs[index].buffer->count;
    for (size_t number = program->action_count; number-- > 0;) {
        pfmt_action *action = &program->actions[number];
        const bool has_rows = action->row_count > 0 && action->output->count > 0;
        if (has_rows)
            action->wanted_rows = pfmt_divide_up(action->output->wanted_count,
                                                 action->output->count / action->row_count);
        for (size_t index = 0; index < PFMT_MAX_OPERANDS; index++) {
            pfmt_buffer *input = action->inputs[index];
            if (!input)
                continue;
            size_t count = index == 0 && action->reach ? action->reach : input->count;
            if (has_rows && (index == 0 || index == PFMT_RESIDUAL))
                count = input->count / action->row_count * action->wanted_rows;
            input->wanted_count = pfmt_max(input->wanted_count, count);
        }
    }
}

/* Filling the input counts as the first action. */
pfmt_status pfmt_program_plan(pfmt_program *program, pfmt_error *error)
{
    drop_unread_rows(program);
    note_use(program->input.buffer, 1);
    for (size_t index = 0; index < program->action_count; index++) {
        note_use(program->actions[index].output, index + 2);
        for (size_t input = 0; input < PFMT_MAX_OPERANDS; input++)
            note_use(program->actions[index].inputs[input], index + 2);
    }
    note_use(program->input.buffer, SIZE_MAX);
    for (size_t index = 0; index < program->output_count; index++)
        note_use(program->outputs[index].buffer, SIZE_MAX);

    pfmt_buffer **live = pfmt_allocate(program->action_count + 1, sizeof(pfmt_buffer *));
    if (!live)
        return pfmt_fail_memory(error);
    const size_t count = place_all(program, live);
    free(live);
    if (count * sizeof(float) > MAX_WORKSPACE_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "running it would take more than 16 GiB");
    program->workspace = allocate_floats(count);
    if (!program->workspace)
        return pfmt_fail_memory(error);
    memset(program->workspace, 0, count * sizeof(float));
    for (pfmt_buffer *buffer = program->buffers; buffer; buffer = buffer->next)
        if (!buffer->is_constant)
            buffer->data = program->workspace + buffer->offset;
    return PFMT_OK;
}

pfmt_status pfmt_program_prepare_noise(pfmt_program *program, pfmt_error *error)
{
    for (pfmt_buffer *weight = program->buffers; weight; weight = weight->next) {
        if (!weight->is_weight || weight->noisy_copy)
            continue;
        const size_t earlier = program->noise_block_count;
        pfmt_status status = PFMT_OK;
        for (size_t at = 0; status == PFMT_OK && at < weight->count; at += NOISE_BLOCK_COUNT)
            status = PFMT_PUSH(program->noise_blocks, program->noise_block_count, error,
                               (noise_block){weight, at});
        weight->noisy_copy = status == PFMT_OK ? allocate_floats(weight->count) : NULL;
        if (!weight->noisy_copy) {
            program->noise_block_count = earlier;
            return pfmt_fail_memory(error);
        }
    }
    return PFMT_OK;
}

static void perturb_block(void *context, size_t index, size_t worker)
{
    (void)worker;
    const task_context *work = context;
    const noise_block *block = &work->program->noise_blocks[index];
    work->program->kernels.add_noise(
        block->weight->noisy_copy + block->offset, block->weight->data + block->offset,
        pfmt_min(NOISE_BLOCK_COUNT, block->weight->count - block->offset), work->sigma,
        pfmt_seed_of_part(work->seed, index));
}

static void swap_weights(pfmt_program *program)
{
    for (pfmt_buffer *weight = program->buffers; weight; weight = weight->next) {
        float *data = weight->data;
        if (weight->noisy_copy) {
            weight->data = weight->noisy_copy;
            weight->noisy_copy = data;
        }
    }
}

void pfmt_program_run(pfmt_program *program, float sigma, uint64_t seed)
{
    if (sigma > 0) {
        pfmt_thread_pool_run(program->thread_pool, perturb_block,
                             &(task_context){program, NULL, sigma, seed},
                             program->noise_block_count);
        swap_weights(program);
    }
    for (size_t index = 0; index < program->action_count; index++)
        run_action(program, &program->actions[index]);
    if (sigma > 0)
        swap_weights(program);
}
