/* A graph that is ready to run on inputs of one shape: a list of actions over planned memory. */
#ifndef PFMT_MODEL_INFER_PROGRAM_H
#define PFMT_MODEL_INFER_PROGRAM_H

#include "core/base/memory.h"
#include "core/base/thread_pool.h"
#include "model/infer/kernels.h"

#include <pfmt/tensor.h>

#define PFMT_MAX_OPERANDS 4

typedef struct pfmt_buffer {
    float
        *data; /* with PFMT_SLACK after it. Unless it is constant, NULL until memory is planned. */
    size_t count;
    bool is_constant;
    size_t holds;        /* by nodes to come and by actions; a constant with none is freed */
    size_t first_action; /* that uses it, counted from 1; the same for the last */
    size_t last_action;
    size_t offset;            /* in the workspace */
    bool is_weight;           /* so noisy passes perturb it, */
    float *spare;             /* by swapping `data` with this */
    struct pfmt_buffer *next; /* of all the program's */
} pfmt_buffer;

/* Every value is held as floats. Those that ONNX has as integers are shapes, and so are small. */
typedef struct {
    unsigned rank;
    size_t shape[PFMT_MAX_RANK];
    size_t count;
    bool is_integer;
    pfmt_buffer *buffer; /* which a reshaped array shares */
} pfmt_array;

typedef struct pfmt_action pfmt_action;

/* `scratch` belongs to the calling thread. */
typedef void pfmt_action_task(const pfmt_action *action, size_t index, float *scratch);

struct pfmt_action {
    pfmt_action_task *run;
    const void *plan; /* whatever `run` needs */
    size_t task_count;
    pfmt_buffer *output;
    pfmt_buffer *inputs[PFMT_MAX_OPERANDS];
    size_t scratch_count;
    double cost;                    /* about the number of operations */
    struct pfmt_epilogue *epilogue; /* of a product, into which later nodes may be folded */
    const pfmt_infer_kernels *kernels;
};

/* A zeroed program is empty. It must not move. */
typedef struct {
    pfmt_thread_pool *thread_pool;
    pfmt_infer_kernels kernels;
    pfmt_arena arena;
    pfmt_buffer *buffers;
    pfmt_action *actions;
    size_t action_count;
    float *scratch;
    size_t scratch_count; /* for each member of the crew */
    float *workspace;
    struct pfmt_noise_block *noise_blocks;
    size_t noise_block_count;
    pfmt_array input;
    pfmt_array *outputs;
    size_t output_count;
} pfmt_program;

void pfmt_program_release(pfmt_program *program);

/* A constant one gets its memory at once. NULL if that is short. */
pfmt_buffer *pfmt_program_add_buffer(pfmt_program *program, size_t count, bool is_constant);
void pfmt_buffer_release(pfmt_buffer *buffer);

/* An action whose output is constant runs at once, and is not kept. */
PFMT_MUST_CHECK pfmt_status pfmt_program_add_action(pfmt_program *program, pfmt_action action,
                                                    pfmt_error *error);

/* Lays out the workspace, so that buffers that are never needed together share memory. */
PFMT_MUST_CHECK pfmt_status pfmt_program_plan(pfmt_program *program, pfmt_error *error);

/* Makes room for a second copy of the weights, unless there is one. */
PFMT_MUST_CHECK pfmt_status pfmt_program_prepare_noise(pfmt_program *program, pfmt_error *error);

/* From `input` to `outputs`; the input is kept. With a `sigma`, on a noisy copy of the weights. */
void pfmt_program_run(pfmt_program *program, float sigma, uint64_t seed);

#endif
