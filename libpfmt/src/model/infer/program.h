/* A program is a graph compiled for one input shape: a list of actions over planned memory. */
#ifndef PFMT_MODEL_INFER_PROGRAM_H
#define PFMT_MODEL_INFER_PROGRAM_H

#include "core/base/memory.h"
#include "core/base/thread_pool.h"
#include "model/infer/kernels.h"

#include <pfmt/tensor.h>

#define PFMT_MAX_OPERANDS 4

/* An action's input at this index is a residual, which is added to its result. */
#define PFMT_RESIDUAL 3

typedef struct pfmt_buffer {
    /* PFMT_SLACK floats follow the data. If not constant, it is NULL until memory is planned. */
    float *data;
    size_t count;
    bool is_constant;
    size_t ref_count;    /* Counts uses by later nodes and by actions. At 0, a constant is freed. */
    size_t first_action; /* The first and last actions that use the buffer, counted from 1. */
    size_t last_action;
    size_t wanted_count;      /* Only this many elements at its start are ever read. */
    size_t offset;            /* The position in the workspace, in floats. */
    bool is_weight;           /* Noisy passes perturb this buffer. */
    float *noisy_copy;        /* Swapped with `data` during a noisy pass. */
    struct pfmt_buffer *next; /* Links all the buffers of the program. */
} pfmt_buffer;

/* Every array is stored as floats. ONNX's integer values are shapes, so they are small enough. */
typedef struct {
    unsigned rank;
    size_t shape[PFMT_MAX_RANK];
    size_t count;
    bool is_integer;
    pfmt_buffer *buffer; /* A reshaped array shares the buffer of its source. */
} pfmt_array;

typedef struct pfmt_action pfmt_action;

/* `scratch` belongs to the calling thread. */
typedef void pfmt_action_task(const pfmt_action *action, size_t index, float *scratch);

struct pfmt_action {
    pfmt_action_task *run;
    const void *plan; /* The parameters that `run` needs. */
    size_t task_count;
    pfmt_buffer *output;
    pfmt_buffer *inputs[PFMT_MAX_OPERANDS];
    size_t scratch_count;
    double cost;                    /* The approximate number of operations. */
    struct pfmt_epilogue *epilogue; /* Set for a product; later nodes may be fused into it. */
    const pfmt_infer_kernels *kernels;

    /*
     * An action may declare that its output is `row_count` rows, each computed from the same row of
     * its first input and of its residual. It then computes only the first `wanted_rows`.
     */
    size_t row_count, wanted_rows;
    size_t reach; /* If not 0, it reads only this many elements at the start of its first input. */
};

/* A zeroed program is empty. Its actions point into it, so a program must not be moved. */
typedef struct {
    pfmt_thread_pool *thread_pool;
    pfmt_infer_kernels kernels;
    pfmt_arena arena;
    pfmt_buffer *buffers;
    pfmt_action *actions;
    size_t action_count;
    float *scratch;
    size_t scratch_count; /* The number of scratch floats per worker thread. */
    float *workspace;
    struct pfmt_noise_block *noise_blocks;
    size_t noise_block_count;
    pfmt_array input;
    pfmt_array *outputs;
    size_t output_count;
} pfmt_program;

void pfmt_program_release(pfmt_program *program);

/* Adds a buffer. A constant buffer gets its memory at once. Returns NULL if out of memory. */
pfmt_buffer *pfmt_program_add_buffer(pfmt_program *program, size_t count, bool is_constant);
void pfmt_buffer_release(pfmt_buffer *buffer);

/* An action whose output is constant runs at once, and is not kept. */
PFMT_MUST_CHECK pfmt_status pfmt_program_add_action(pfmt_program *program, pfmt_action action,
                                                    pfmt_error *error);

/* Lays out the workspace, so that buffers that are never needed together share memory. */
PFMT_MUST_CHECK pfmt_status pfmt_program_plan(pfmt_program *program, pfmt_error *error);

/* Allocates a second copy of each weight for noisy passes, unless the copy exists already. */
PFMT_MUST_CHECK pfmt_status pfmt_program_prepare_noise(pfmt_program *program, pfmt_error *error);

/*
 * Computes `outputs` from `input`, which is preserved. If `sigma` is positive, the pass uses a
 * noisy copy of the weights.
 */
void pfmt_program_run(pfmt_program *program, float sigma, uint64_t seed);

#endif
