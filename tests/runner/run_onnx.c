/*
 * run-onnx MODEL.onnx [INPUT.npy]: runs any graph of one input or none, and writes its outputs as
 * planned-N.npy and, computed while compiling, as folded-N.npy. The product runs only classifiers,
 * so this is how ONNX's tests of single operators reach the executor.
 */
#include "core/tensor/floats.h"
#include "model/formats/arrays/numpy.h"
#include "model/graph/import.h"
#include "model/graph/stored.h"
#include "model/infer/compile.h"
#include "model/source/source.h"

#include <stdio.h>

#define EXIT_UNSUPPORTED 4

static pfmt_error error;

static void check(pfmt_status status)
{
    if (status == PFMT_OK)
        return;
    fprintf(stderr, "%s\n", error.message);
    _Exit(status == PFMT_ERR_UNSUPPORTED ? EXIT_UNSUPPORTED : EXIT_FAILURE);
}

static const pfmt_tensor *describe(void *context, size_t index)
{
    return &((const pfmt_checkpoint *)context)->tensors[index];
}

static pfmt_status load(void *context, size_t index, float *values, pfmt_error *problem)
{
    const pfmt_tensor *tensor = describe(context, index);
    void *raw = pfmt_allocate(tensor->size, 1);
    check(raw ? pfmt_checkpoint_read(context, index, (pfmt_extent){0, tensor->count}, raw, problem)
              : pfmt_fail_memory(problem));
    pfmt_floats_convert(values, raw, tensor->dtype, tensor->count);
    free(raw);
    return PFMT_OK;
}

static void run(const pfmt_compile_input *blueprint, const pfmt_array *input, const float *values,
                bool folds, pfmt_job *job)
{
    pfmt_thread_pool *thread_pool;
    pfmt_program program;
    check(pfmt_thread_pool_start(&thread_pool, job->runtime.threads, &error));
    check(
        pfmt_compile(&program, blueprint, input, folds ? values : NULL, thread_pool, job, &error));
    if (!folds && program.input.buffer)
        memcpy(program.input.buffer->data, values, program.input.count * sizeof *values);
    pfmt_program_run(&program, 0, 0);
    for (size_t index = 0; index < program.output_count; index++) {
        const pfmt_array *output = &program.outputs[index];
        char path[64];
        snprintf(path, sizeof path, "%s-%zu.npy", folds ? "folded" : "planned", index);
        check(pfmt_npy_write_as(path, output->buffer->data, output->shape, output->rank,
                                pfmt_npy_kind(false), &error));
    }
    pfmt_program_release(&program);
    pfmt_thread_pool_stop(thread_pool);
}

static void open_file(pfmt_source *source, pfmt_model *whole, const char *path, pfmt_job *job)
{
    check(pfmt_model_open(whole, path, (pfmt_model_choice){0}, job, &error));
    check(pfmt_model_require_networks(whole, &error));
    check(pfmt_source_open(source, whole, whole->parts->file, PFMT_TAKE_STATE_DICT, job, &error));
}

int main(int count, char **words)
{
    static pfmt_model files[2];
    static pfmt_source model, given;
    static pfmt_graph graph;
    static pfmt_array input;
    static json_t *stored;
    pfmt_job job;
    pfmt_name_list foreign;
    check(pfmt_job_init(&job, &(pfmt_runtime){sizeof(pfmt_runtime), .threads = 3}, &error));
    open_file(&model, &files[0], count > 1 ? words[1] : "", &job);
    check(pfmt_graph_init(&graph, model.checkpoint.tensors, model.checkpoint.count, &error));
    check(pfmt_graph_import(&graph, &foreign, &model.onnx, &model.checkpoint, &error));
    check(pfmt_graph_store(&stored, &graph, graph.result_count, &error));
    if (count > 2) {
        open_file(&given, &files[1], words[2], &job);
        input =
            (pfmt_array){given.checkpoint.tensors->rank, .count = given.checkpoint.tensors->count};
        memcpy(input.shape, given.checkpoint.tensors->shape, sizeof input.shape);
    }
    float *values = pfmt_allocate(input.count, sizeof *values);
    check(!values     ? pfmt_fail_memory(&error)
          : count > 2 ? load(&given.checkpoint, 0, values, &error)
                      : PFMT_OK);

    const pfmt_compile_input blueprint = {stored,   describe, load, &model.checkpoint,
                                          1U << 28, 1e13};
    run(&blueprint, &input, values, false, &job);
    run(&blueprint, &input, values, true, &job);
    free(values);
    return EXIT_SUCCESS;
}
