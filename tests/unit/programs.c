/* Compiled programs, and the threads that run them. */
#include "model/infer/compile.h"
#include "support/workspace.h"

#include <math.h>
#include <unistd.h>

typedef struct {
    pfmt_tensor tensors[3]; /* the filters, the biases and the residual */
    float *values[3];
} layer;

static const pfmt_tensor *describe(void *context, size_t index)
{
    return &((layer *)context)->tensors[index];
}

static pfmt_status load(void *context, size_t index, float *values, pfmt_error *error UNUSED)
{
    const layer *self = context;
    memcpy(values, self->values[index], self->tensors[index].count * sizeof *values);
    return PFMT_OK;
}

static float *random_floats(size_t count)
{
    float *values = room(count * sizeof *values);
    for (size_t at = 0; at < count; at++)
        values[at] = random_float();
    return values;
}

/* With `is_folded`, the input is a constant, and so takes the plain product. */
static float *run(const pfmt_compile_input *blueprint, const pfmt_array *input, const float *values,
                  size_t threads, bool is_folded)
{
    pfmt_program program;
    pfmt_thread_pool *thread_pool;
    assert_ok(pfmt_thread_pool_start(&thread_pool, threads, &here.error));
    assert_ok(pfmt_compile(&program, blueprint, input, is_folded ? values : NULL, thread_pool,
                           &here.job, &here.error));
    if (!is_folded)
        memcpy(program.input.buffer->data, values, input->count * sizeof *values);
    pfmt_program_run(&program, 0, 0);
    const size_t size = program.outputs->count * sizeof(float);
    float *result = memcpy(room(size), program.outputs->buffer->data, size);
    pfmt_program_release(&program);
    pfmt_thread_pool_stop(thread_pool);
    return result;
}

static void check_convolution(size_t batch, size_t inputs, size_t outputs, size_t height,
                              size_t width)
{
    const size_t pads[] = {random_below(3), random_below(3), random_below(3), random_below(3)};
    const size_t rows = height + pads[0] + pads[2] - 2, columns = width + pads[1] + pads[3] - 2;
    const size_t count = batch * outputs * rows * columns;
    layer self = {
        {{.dtype = PFMT_F32,
          .rank = 4,
          .shape = {outputs, inputs, 3, 3},
          .count = outputs * inputs * 9},
         {.dtype = PFMT_F32, .rank = 1, .shape = {outputs}, .count = outputs},
         {.dtype = PFMT_F32, .rank = 4, .shape = {batch, outputs, rows, columns}, .count = count}},
        {random_floats(outputs * inputs * 9), random_floats(outputs), random_floats(count)}};
    json_t *graph = json_loads(
        text_of("{\"opset\": 13, \"outputs\": [6], \"values\": [{\"input\": [0, 0, 0, 0]}, "
                "{\"tensor\": 0}, "
                "{\"tensor\": 1}, {\"tensor\": 2}, {\"op\": \"Conv\", \"inputs\": [0, 1, 2], "
                "\"attributes\": "
                "{\"pads\": [%zu, %zu, %zu, %zu]}}, {\"op\": \"Add\", \"inputs\": [4, 3]}, "
                "{\"op\": \"Relu\", \"inputs\": [5]}]}",
                pads[0], pads[1], pads[2], pads[3]),
        0, NULL);
    const pfmt_compile_input blueprint = {graph, describe, load, &self, INT32_MAX, INFINITY};
    const pfmt_array input = {4, {batch, inputs, height, width}, batch * inputs * height * width};
    const float *values = random_floats(input.count);
    const float *plain = run(&blueprint, &input, values, 1, true),
                *found = run(&blueprint, &input, values, 1, false);
    assert_memory_equal(found, run(&blueprint, &input, values, 2 + random_below(4), false),
                        count * sizeof(float));
    json_decref(graph);

    float worst = 0;
    for (size_t at = 0; at < count; at++)
        worst = fabsf(found[at] - plain[at]) <= worst ? worst : fabsf(found[at] - plain[at]);
    /* No difference at all would mean that Winograd's method was not used. */
    assert_true(worst > 0 && worst < 1e-3);
}

TEST(winograd_agrees_with_the_plain_product_on_any_number_of_threads)
{
    for (pfmt_cpu_level level = PFMT_CPU_PORTABLE; level <= pfmt_cpu_detect(); level++) {
        here.job.cpu = level;
        for (size_t round = 0; round < 4; round++)
            check_convolution(1 + round % 2, 32 + random_below(9), 32 + random_below(9),
                              15 + random_below(6), 15 + random_below(6));
        check_convolution(1, 33, 32, 3, 70);
        check_convolution(1, 64, 33, 41, 38);
    }
}

static void count_run(void *context, size_t index, size_t worker)
{
    unsigned *runs = context;
    runs[index]++;
    if (worker == 1 && index == 30)
        usleep(200);
}

/* More threads than CPUs, and pauses, make workers come late, sleep and rest. */
TEST(each_task_runs_once_whoever_comes_late)
{
    pfmt_thread_pool *thread_pool;
    assert_ok(pfmt_thread_pool_start(&thread_pool, 6, &here.error));
    for (size_t round = 0; round < 5000; round++) {
        unsigned runs[40] = {0};
        const size_t count = random_below(PFMT_COUNT_OF(runs));
        pfmt_thread_pool_run(thread_pool, count_run, runs, count);
        for (size_t index = 0; index < PFMT_COUNT_OF(runs); index++)
            assert_int_equal(runs[index], index < count);
        if (round % 500 == 0)
            usleep(20000);
    }
    pfmt_thread_pool_stop(thread_pool);
}

RUN_CASES(CASE(winograd_agrees_with_the_plain_product_on_any_number_of_threads),
          CASE(each_task_runs_once_whoever_comes_late))
