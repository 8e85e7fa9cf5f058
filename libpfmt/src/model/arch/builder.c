#include "model/arch/builder.h"

#include <stdarg.h>
#include <stdio.h>

#define MAX_PART_SIZE 256

struct pfmt_builder {
    pfmt_graph *graph;
    const size_t *owners;
    pfmt_name_map unused; /* Maps the name of each tensor not yet taken to its index. */
    char prefix[MAX_PART_SIZE];
    char module[MAX_PART_SIZE];
    char name[3 * MAX_PART_SIZE]; /* The last name that was looked up. */
    const char *taken;            /* The name of the last tensor that was taken. */
    pfmt_status status;
    pfmt_error *error;
};

void pfmt_builder_require(pfmt_builder *builder, bool condition, const char *message, ...)
{
    if (builder->status != PFMT_OK || condition)
        return;
    char cause[sizeof builder->error->message];
    va_list arguments;
    va_start(arguments, message);
    vsnprintf(cause, sizeof cause, message, arguments);
    va_end(arguments);
    builder->status = pfmt_fail(builder->error, PFMT_ERR_USAGE, "%s", cause);
}

static pfmt_status run_in_scope(pfmt_graph *graph, const size_t *owners, const char *scope,
                                pfmt_description *describe, const pfmt_settings *settings,
                                pfmt_error *error)
{
    pfmt_builder builder = {graph, owners, .taken = "", .error = error};
    for (size_t index = 0; builder.status == PFMT_OK && index < graph->tensor_count; index++)
        if (pfmt_starts_with(graph->tensors[index].name, scope))
            builder.status =
                pfmt_name_map_set(&builder.unused, graph->tensors[index].name, index, error);
    describe(&builder, settings);
    const char *extra = pfmt_name_map_next(&builder.unused, NULL);
    pfmt_builder_require(&builder, !extra, "the tensor \"%.200s\" has no place in it",
                         extra ? extra : "");
    pfmt_name_map_release(&builder.unused);
    return builder.status;
}

pfmt_status pfmt_builder_run(pfmt_graph *graph, const size_t *owners, pfmt_description *describe,
                             const pfmt_settings *settings, pfmt_error *error)
{
    return run_in_scope(graph, owners, "", describe, settings, error);
}

/* A graph cannot forget a node, so the description is tried on another graph first. */
bool pfmt_builder_try_part(pfmt_builder *builder, const char *scope, pfmt_description *describe,
                           const pfmt_settings *settings)
{
    pfmt_graph *graph = builder->graph, trial;
    if (builder->status != PFMT_OK)
        return false;
    pfmt_status status = pfmt_graph_init(&trial, graph->tensors, graph->tensor_count, NULL);
    if (status == PFMT_OK)
        status = run_in_scope(&trial, builder->owners, scope, describe, settings, NULL);
    pfmt_graph_release(&trial);
    if (status == PFMT_ERR_MEMORY)
        builder->status = pfmt_fail_memory(builder->error);
    if (status != PFMT_OK)
        return false;
    builder->status =
        run_in_scope(graph, builder->owners, scope, describe, settings, builder->error);
    for (size_t index = 0; index < graph->tensor_count; index++)
        if (pfmt_starts_with(graph->tensors[index].name, scope))
            pfmt_name_map_remove(&builder->unused, graph->tensors[index].name);
    return true;
}

void pfmt_builder_miss_heads(pfmt_builder *builder)
{
    builder->graph->lacks_heads = true;
    pfmt_builder_set_caveat(builder, "it was hardened without --heads");
}

void pfmt_builder_set_caveat(pfmt_builder *builder, const char *caveat)
{
    builder->graph->caveat = caveat;
}

bool pfmt_builder_find_prefix(pfmt_builder *builder, const char *ending)
{
    size_t shortest = MAX_PART_SIZE;
    for (size_t index = 0; index < builder->graph->tensor_count; index++) {
        const char *name = builder->graph->tensors[index].name;
        const size_t length = strlen(name) - pfmt_min(strlen(name), strlen(ending));
        if (length < shortest && strcmp(name + length, ending) == 0 &&
            (length == 0 || name[length - 1] == '.') && pfmt_name_map_has(&builder->unused, name)) {
            shortest = length;
            snprintf(builder->prefix, sizeof builder->prefix, "%.*s", (int)length, name);
        }
    }
    return shortest < MAX_PART_SIZE;
}

void pfmt_builder_pop_prefix(pfmt_builder *builder)
{
    const size_t length = strlen(builder->prefix);
    const char *dot = memrchr(builder->prefix, '.', length ? length - 1 : 0);
    builder->prefix[dot ? dot + 1 - builder->prefix : 0] = builder->module[0] = '\0';
}

void pfmt_builder_enter(pfmt_builder *builder, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(builder->module, sizeof builder->module, format, arguments);
    va_end(arguments);
}

const pfmt_tensor *pfmt_builder_peek(pfmt_builder *builder, const char *layer, const char *role)
{
    size_t index;
    do {
        const size_t length = strcspn(layer, "|");
        snprintf(builder->name, sizeof builder->name, "%s%s%.*s%s", builder->prefix,
                 builder->module, (int)length, layer, role);
        index = pfmt_name_map_get(&builder->unused, builder->name);
        layer += length + (layer[length] == '|');
    } while (index == PFMT_NONE && *layer);
    return index != PFMT_NONE && builder->status == PFMT_OK ? &builder->graph->tensors[index]
                                                            : NULL;
}

size_t pfmt_builder_take(pfmt_builder *builder, const char *layer, const char *role, unsigned rank)
{
    const pfmt_tensor *tensor = pfmt_builder_peek(builder, layer, role);
    const char *fault = !tensor                                      ? "is missing"
                        : !pfmt_dtype_is_weight(tensor->dtype)       ? "does not hold wide floats"
                        : tensor->rank != rank || tensor->count == 0 ? "has the wrong shape"
                                                                     : "";
    pfmt_builder_require(builder, !*fault, "the tensor \"%s\" %s", builder->name, fault);
    size_t value = PFMT_NONE;
    if (tensor && builder->status == PFMT_OK) {
        builder->status = pfmt_graph_add_tensor(&value, builder->graph,
                                                builder->owners[tensor - builder->graph->tensors],
                                                builder->error);
        builder->taken = tensor->name;
        pfmt_name_map_remove(&builder->unused, tensor->name);
    }
    return value;
}

size_t pfmt_builder_take_optional(pfmt_builder *builder, const char *layer, const char *role,
                                  unsigned rank)
{
    return pfmt_builder_peek(builder, layer, role) ? pfmt_builder_take(builder, layer, role, rank)
                                                   : PFMT_NONE;
}

void pfmt_builder_ignore(pfmt_builder *builder, const char *layer, const char *role)
{
    if (pfmt_builder_peek(builder, layer, role))
        pfmt_name_map_remove(&builder->unused, builder->name);
}

static void leave(pfmt_builder *builder, size_t tensor)
{
    size_t value;
    pfmt_name_map_remove(&builder->unused, builder->graph->tensors[tensor].name);
    builder->status =
        pfmt_graph_add_tensor(&value, builder->graph, builder->owners[tensor], builder->error);
    if (builder->status == PFMT_OK)
        pfmt_graph_expose(builder->graph, value);
}

void pfmt_builder_leave_all(pfmt_builder *builder, size_t count, const char *const *starts)
{
    const pfmt_graph *graph = builder->graph;
    for (const char *const *start = starts; start < starts + count; start++) {
        snprintf(builder->name, sizeof builder->name, "%s%s%s", builder->prefix, builder->module,
                 *start);
        for (size_t index = 0; builder->status == PFMT_OK && index < graph->tensor_count; index++)
            if (pfmt_starts_with(graph->tensors[index].name, builder->name) &&
                pfmt_name_map_has(&builder->unused, graph->tensors[index].name))
                leave(builder, index);
    }
}

int64_t pfmt_builder_length(const pfmt_builder *builder, size_t value, int axis)
{
    if (builder->status != PFMT_OK)
        return 0;
    const pfmt_value *shaped = &builder->graph->values[value];
    const pfmt_size size = pfmt_axis_size(&builder->graph->axes,
                                          shaped->axes[axis < 0 ? (int)shaped->rank + axis : axis]);
    return pfmt_size_is_number(size) ? size.factor : 0;
}

size_t pfmt_build_input(pfmt_builder *builder, unsigned rank, const int64_t *shape)
{
    pfmt_size sizes[PFMT_MAX_RANK];
    size_t value = PFMT_NONE;
    for (unsigned axis = 0; axis < rank; axis++)
        sizes[axis] = shape[axis] ? pfmt_size_of(shape[axis]) : PFMT_UNKNOWN_SIZE;
    if (builder->status == PFMT_OK)
        builder->status = pfmt_graph_add_input(&value, builder->graph, sizes, rank, builder->error);
    if (builder->status == PFMT_OK)
        builder->graph->values[value].is_input = true;
    return value;
}

void pfmt_build_output(pfmt_builder *builder, size_t value)
{
    if (builder->status == PFMT_OK)
        builder->status = pfmt_graph_add_result(builder->graph, value, builder->error);
}

size_t pfmt_build_shown(pfmt_builder *builder, size_t value)
{
    if (builder->status == PFMT_OK)
        builder->graph->values[value].is_shown = true;
    return value;
}

size_t pfmt_build_integers(pfmt_builder *builder, size_t count, const int64_t *numbers)
{
    size_t value = PFMT_NONE;
    if (builder->status == PFMT_OK)
        builder->status =
            pfmt_graph_add_integers(&value, builder->graph, numbers, count, builder->error);
    return value;
}

size_t pfmt_build_node(pfmt_builder *builder, const char *op, json_t *attributes,
                       size_t output_count, size_t input_count, const size_t *inputs)
{
    pfmt_node node = {.inputs = inputs,
                      .input_count = input_count,
                      .output_count = output_count,
                      .attributes = attributes};
    if (builder->status == PFMT_OK)
        builder->status = pfmt_graph_add_node(builder->graph, op, &node, builder->error);
    else
        json_decref(attributes);
    pfmt_builder_require(builder, node.op != NULL,
                         "the shapes do not fit at or after the tensor \"%.200s\"", builder->taken);
    return builder->status == PFMT_OK ? node.output : PFMT_NONE;
}

json_t *pfmt_builder_attributes(pfmt_builder *builder, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *attributes = json_vpack_ex(NULL, 0, format, arguments);
    va_end(arguments);
    if (!attributes && builder->status == PFMT_OK)
        builder->status = pfmt_fail_memory(builder->error);
    return attributes;
}
