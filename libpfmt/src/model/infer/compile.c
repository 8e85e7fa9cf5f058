/* The compiler infers shapes by adding the stored nodes to a new graph, with all lengths known. */
#include "model/infer/compile.h"

#include "model/infer/lowerings.h"

#include <math.h>

/*
 * A float holds every integer up to MAX_EXACT. An integer from MIN_UNBOUNDED on can only mean "no
 * limit", as in the end of a Slice.
 */
#define MAX_EXACT 0x1p24F
#define MIN_UNBOUNDED 0x1p31F

typedef struct {
    const json_t *definition;
    size_t uses;  /* Counts the reads by needed nodes and as an output. */
    size_t value; /* The index of the value in the graph. */
    pfmt_array array;
} slot;

typedef struct {
    const pfmt_compile_input *blueprint;
    pfmt_program *program;
    pfmt_graph graph;
    slot *slots;
    size_t slot_count;
    size_t *outputs;
    size_t output_count;
    double cost;
} compiler;

static pfmt_status fail_graph(pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_MALFORMED, "its graph is not well formed");
}

static const char *op_of(const json_t *definition)
{
    return pfmt_json_text(definition, "op");
}

static size_t count_outputs(const json_t *definition)
{
    const json_t *count = json_object_get(definition, "outputs");
    return count ? (size_t)json_integer_value(count) : 1;
}

/* Returns PFMT_NONE for an omitted input. */
static size_t operand_of(const json_t *definition, size_t index)
{
    const json_t *operand = json_array_get(json_object_get(definition, "inputs"), index);
    return json_is_integer(operand) ? (size_t)json_integer_value(operand) : PFMT_NONE;
}

static size_t count_operands(const json_t *definition)
{
    return json_array_size(json_object_get(definition, "inputs"));
}

static pfmt_status list_slots(compiler *self, pfmt_error *error)
{
    const json_t *definitions = json_object_get(self->blueprint->graph, "values");
    for (size_t index = 0; index < json_array_size(definitions); index++) {
        const json_t *definition = json_array_get(definitions, index);
        if (count_outputs(definition) - 1 >= PFMT_MAX_VALUES - self->slot_count)
            return fail_graph(error);
        for (size_t input = 0; input < count_operands(definition); input++)
            if (operand_of(definition, input) + 1 > self->slot_count)
                return fail_graph(error);
        for (size_t output = 0; output < count_outputs(definition); output++)
            PFMT_TRY(PFMT_PUSH(self->slots, self->slot_count, error,
                               (slot){output == 0 ? definition : NULL}));
    }
    return PFMT_OK;
}

static pfmt_status list_outputs(compiler *self, pfmt_error *error)
{
    const json_t *outputs = json_object_get(self->blueprint->graph, "outputs");
    for (size_t index = 0; index < json_array_size(outputs); index++) {
        size_t *output = PFMT_APPEND(self->outputs, self->output_count);
        if (!output)
            return pfmt_fail_memory(error);
        *output = (size_t)json_integer_value(json_array_get(outputs, index));
        const json_t *definition =
            *output < self->slot_count ? self->slots[*output].definition : NULL;
        if (self->blueprint->wants_logits && op_of(definition) &&
            strcmp(op_of(definition), "Softmax") == 0)
            *output = operand_of(definition, 0);
        if (*output >= self->slot_count)
            return fail_graph(error);
        self->slots[*output].uses++;
    }
    return self->output_count ? PFMT_OK : fail_graph(error);
}

static bool is_needed(const slot *first)
{
    for (size_t output = 0; first->definition && output < count_outputs(first->definition);
         output++)
        if (first[output].uses > 0)
            return true;
    return false;
}

/* Counts uses backwards from the outputs, so that unneeded nodes are neither checked nor run. */
static pfmt_status analyze_uses(compiler *self, pfmt_error *error)
{
    PFMT_TRY(list_slots(self, error));
    PFMT_TRY(list_outputs(self, error));
    for (size_t index = self->slot_count; index-- > 0;) {
        const json_t *definition = self->slots[index].definition;
        for (size_t input = 0; is_needed(&self->slots[index]) && input < count_operands(definition);
             input++)
            if (operand_of(definition, input) != PFMT_NONE)
                self->slots[operand_of(definition, input)].uses++;
    }
    for (const slot *next = self->slots; next < PFMT_END_OF(self->slots, self->slot_count); next++)
        if (is_needed(next) && op_of(next->definition) &&
            !pfmt_lowering_find(op_of(next->definition)))
            return pfmt_fail_operator(op_of(next->definition), NULL, error);
    return PFMT_OK;
}

static pfmt_status read_shape(pfmt_array *array, const json_t *lengths, pfmt_error *error)
{
    if (!json_is_array(lengths) || json_array_size(lengths) > PFMT_MAX_RANK)
        return fail_graph(error);
    array->rank = (unsigned)json_array_size(lengths);
    for (unsigned axis = 0; axis < array->rank; axis++)
        PFMT_TRY(pfmt_json_unsigned(&array->shape[axis], json_array_get(lengths, axis), INT32_MAX,
                                    "a length in its graph", error));
    return PFMT_OK;
}

static void release(compiler *self)
{
    pfmt_graph_release(&self->graph);
    free(self->outputs);
    free(self->slots);
}

pfmt_status pfmt_compile_check(pfmt_array *input, const pfmt_compile_input *blueprint,
                               pfmt_error *error)
{
    compiler self = {blueprint};
    pfmt_status status = analyze_uses(&self, error);
    *input = (pfmt_array){0};
    for (size_t index = 0; status == PFMT_OK && index < self.slot_count; index++)
        if (json_object_get(self.slots[index].definition, "input"))
            status =
                read_shape(input, json_object_get(self.slots[index].definition, "input"), error);
    release(&self);
    return status;
}

static pfmt_status count_elements(pfmt_array *array, size_t limit, pfmt_error *error)
{
    size_t bound = 1;
    array->count = 1;
    for (unsigned axis = 0; axis < array->rank; axis++) {
        if (!pfmt_multiply(&bound, bound, pfmt_max(1, array->shape[axis])) || bound > limit)
            return pfmt_fail(error, PFMT_ERR_LIMIT,
                             "running it needs an array of more than %zu numbers", limit);
        array->count *= array->shape[axis];
    }
    return PFMT_OK;
}

/* Keeps a slot's buffer until its last use, and gives a small constant's elements to the rules. */
static pfmt_status register_value(compiler *self, slot *made, pfmt_error *error)
{
    const pfmt_array *array = &made->array;
    pfmt_value *value = &self->graph.values[made->value];
    array->buffer->ref_count += made->uses + 1;
    value->contents = NULL;
    if (array->buffer->is_constant && array->rank <= 1 && array->count <= PFMT_MAX_CONTENTS) {
        pfmt_size *contents =
            pfmt_arena_allocate(&self->graph.arena, array->count, sizeof *contents);
        if (!contents)
            return pfmt_fail_memory(error);
        for (size_t index = 0; index < array->count; index++) {
            const float number = array->buffer->data[index];
            contents[index] = fabsf(number) <= MAX_EXACT && number == truncf(number)
                                  ? pfmt_size_of((int64_t)number)
                              : array->is_integer && fabsf(number) >= MIN_UNBOUNDED
                                  ? pfmt_size_of(number > 0 ? INT64_MAX : -INT64_MAX)
                                  : PFMT_UNKNOWN_SIZE;
        }
        value->contents = contents;
    }
    pfmt_buffer_release(array->buffer);
    return PFMT_OK;
}

/* Creates the buffer and the graph value of a leaf: a slot that is not the output of a node. */
static pfmt_status begin_leaf(compiler *self, slot *leaf, bool is_constant, pfmt_error *error)
{
    pfmt_array *array = &leaf->array;
    pfmt_size sizes[PFMT_MAX_RANK];
    PFMT_TRY(count_elements(array, INT32_MAX, error));
    for (unsigned axis = 0; axis < array->rank; axis++)
        sizes[axis] = pfmt_size_of((int64_t)array->shape[axis]);
    array->buffer = pfmt_program_add_buffer(self->program, array->count, is_constant);
    if (!array->buffer)
        return pfmt_fail_memory(error);
    return pfmt_graph_add_input(&leaf->value, &self->graph, sizes, array->rank, error);
}

static pfmt_status load_tensor(compiler *self, slot *leaf, size_t index, pfmt_error *error)
{
    const pfmt_compile_input *blueprint = self->blueprint;
    const pfmt_tensor *tensor = blueprint->describe(blueprint->context, index);
    if (!tensor)
        return fail_graph(error);
    if (!pfmt_dtype_is_number(tensor->dtype))
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the executor cannot compute with %s",
                         pfmt_dtype_name(tensor->dtype));
    leaf->array = (pfmt_array){tensor->rank, .is_integer = !pfmt_dtype_is_weight(tensor->dtype)};
    memcpy(leaf->array.shape, tensor->shape, sizeof tensor->shape);
    PFMT_TRY(begin_leaf(self, leaf, true, error));
    return blueprint->load(blueprint->context, index, leaf->array.buffer->data, error);
}

static pfmt_status load_literal(compiler *self, slot *leaf, pfmt_error *error)
{
    const json_t *integers = json_object_get(leaf->definition, "integers");
    const json_t *numbers = integers ? integers : json_object_get(leaf->definition, "reals");
    if (!numbers)
        return pfmt_fail(
            error, PFMT_ERR_UNSUPPORTED,
            "its graph needs a value that is stored in a way that the executor cannot read");
    leaf->array.is_integer = integers != NULL;
    PFMT_TRY(read_shape(&leaf->array, json_object_get(leaf->definition, "shape"), error));
    PFMT_TRY(count_elements(&leaf->array, pfmt_max(json_array_size(numbers), UINT16_MAX), error));
    if (leaf->array.count != json_array_size(numbers))
        return fail_graph(error);
    PFMT_TRY(begin_leaf(self, leaf, true, error));
    for (size_t index = 0; index < leaf->array.count; index++)
        leaf->array.buffer->data[index] = pfmt_json_float(json_array_get(numbers, index));
    return PFMT_OK;
}

/* A constant is loaded when it is first needed. */
static pfmt_status ensure_loaded(compiler *self, slot *wanted, pfmt_error *error)
{
    if (wanted->array.buffer)
        return PFMT_OK;
    const json_t *tensor = json_object_get(wanted->definition, "tensor");
    PFMT_TRY(tensor ? load_tensor(self, wanted, (size_t)json_integer_value(tensor), error)
                    : load_literal(self, wanted, error));
    return register_value(self, wanted, error);
}

static pfmt_status bind_input(compiler *self, slot *leaf, const pfmt_array *input,
                              const float *values, pfmt_error *error)
{
    if (self->program->input.buffer)
        return fail_graph(error);
    leaf->array = *input;
    PFMT_TRY(count_elements(&leaf->array, self->blueprint->max_count, error));
    PFMT_TRY(begin_leaf(self, leaf, values != NULL, error));
    if (values)
        memcpy(leaf->array.buffer->data, values, leaf->array.count * sizeof *values);
    self->program->input = leaf->array;
    return register_value(self, leaf, error);
}

static pfmt_status shape_outputs(compiler *self, pfmt_call *call, slot *first, pfmt_error *error)
{
    const pfmt_node *node = call->rule.node;
    for (size_t index = 0; index < node->output_count; index++) {
        const pfmt_value *value = &self->graph.values[node->output + index];
        pfmt_array *array = call->out[index] = &first[index].array;
        bool is_known = !value->open;
        first[index].value = node->output + index;
        array->is_integer = call->in[0] && call->in[0]->is_integer;
        for (array->rank = 0; array->rank < value->rank; array->rank++) {
            const pfmt_size size = pfmt_axis_size(&self->graph.axes, value->axes[array->rank]);
            is_known &= pfmt_size_is_number(size);
            array->shape[array->rank] = (size_t)size.factor;
        }
        if (!is_known)
            return pfmt_fail_operator(call->op, "with these shapes or settings", error);
        PFMT_TRY(count_elements(
            array, pfmt_max(self->blueprint->max_count, call->in[0] ? call->in[0]->count : 0),
            error));
    }
    return PFMT_OK;
}

static pfmt_status lower(compiler *self, slot *first, pfmt_call *call, size_t *values,
                         pfmt_error *error)
{
    const json_t *definition = first->definition;
    pfmt_node node = {.inputs = values,
                      .input_count = count_operands(definition),
                      .output_count = count_outputs(definition)};
    for (size_t index = 0; index < node.input_count; index++) {
        values[index] = operand_of(definition, index);
        if (values[index] == PFMT_NONE)
            continue;
        slot *operand = &self->slots[values[index]];
        PFMT_TRY(ensure_loaded(self, operand, error));
        values[index] = operand->value;
        call->in[index] = &operand->array;
        call->is_constant &= operand->array.buffer->is_constant;
    }
    node.attributes = json_incref(json_object_get(definition, "attributes"));
    PFMT_TRY(pfmt_graph_add_node(&self->graph, call->op, &node, error));
    call->rule = (pfmt_step){&self->graph, &self->graph.axes, &node};
    PFMT_TRY(shape_outputs(self, call, first, error));
    for (size_t index = 1; index < node.output_count; index++)
        call->needs_more_outputs |= first[index].uses > 0;
    PFMT_TRY(pfmt_lowering_find(call->op)(call, error));

    for (size_t index = 0; index < node.output_count; index++)
        if (first[index].array.buffer)
            PFMT_TRY(register_value(self, &first[index], error));
    for (size_t index = 0; index < node.input_count; index++)
        if (call->in[index])
            pfmt_buffer_release(call->in[index]->buffer);
    return PFMT_OK;
}

static pfmt_status compile_node(compiler *self, slot *first, pfmt_error *error)
{
    const size_t input_count = count_operands(first->definition);
    pfmt_call call = {
        self->program,
        self->blueprint,
        op_of(first->definition),
        json_integer_value(json_object_get(self->blueprint->graph, "opset")),
        .in = pfmt_allocate(input_count + PFMT_MAX_INPUTS, sizeof(pfmt_array *)),
        .out = pfmt_allocate(count_outputs(first->definition), sizeof(pfmt_array *)),
        .is_constant = true,
        .cost = &self->cost,
    };
    size_t *values = pfmt_allocate(input_count, sizeof *values);
    const pfmt_status status = call.in && call.out && values
                                   ? lower(self, first, &call, values, error)
                                   : pfmt_fail_memory(error);
    free(values);
    free(call.out);
    free(call.in);
    return status;
}

static pfmt_status compile(compiler *self, const pfmt_array *input, const float *values,
                           pfmt_job *job, pfmt_error *error)
{
    pfmt_program *program = self->program;
    PFMT_TRY(pfmt_graph_init(&self->graph, NULL, 0, error));
    PFMT_TRY(analyze_uses(self, error));
    for (slot *next = self->slots; next < PFMT_END_OF(self->slots, self->slot_count); next++) {
        if (json_object_get(next->definition, "input"))
            PFMT_TRY(bind_input(self, next, input, values, error));
        else if (op_of(next->definition) && is_needed(next))
            PFMT_TRY(compile_node(self, next, error));
        PFMT_TRY(pfmt_job_advance(job, 0, error));
    }
    program->outputs = pfmt_arena_allocate(&program->arena, self->output_count, sizeof(pfmt_array));
    if (!program->outputs)
        return pfmt_fail_memory(error);
    for (; program->output_count < self->output_count; program->output_count++) {
        slot *output = &self->slots[self->outputs[program->output_count]];
        PFMT_TRY(ensure_loaded(self, output, error));
        program->outputs[program->output_count] = output->array;
    }
    return pfmt_program_plan(program, error);
}

pfmt_status pfmt_compile(pfmt_program *program, const pfmt_compile_input *blueprint,
                         const pfmt_array *input, const float *values,
                         pfmt_thread_pool *thread_pool, pfmt_job *job, pfmt_error *error)
{
    *program = (pfmt_program){thread_pool, pfmt_infer_kernels_for(job->cpu)};
    compiler self = {blueprint, program};
    const pfmt_status status = compile(&self, input, values, job, error);
    release(&self);
    return status;
}
