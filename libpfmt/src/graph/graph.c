#include "graph/graph.h"

#include "graph/builder.h"
#include "graph/resnet.h"

#include <stdlib.h>

static const struct {
    const char *name;
    void (*describe)(pfmt_builder *builder);
} architectures[] = {
    {"cifar-resnet", pfmt_describe_cifar_resnet},
    {"resnet", pfmt_describe_resnet},
};

const char *pfmt_graph_architecture(size_t index)
{
    return index < PFMT_COUNT_OF(architectures) ? architectures[index].name : NULL;
}

pfmt_status pfmt_graph_build(pfmt_graph *graph, const char *architecture,
                             const pfmt_tensor *tensors, size_t count, pfmt_error *error)
{
    *graph = (pfmt_graph){tensors, count};
    for (size_t index = 0; index < PFMT_COUNT_OF(architectures); index++) {
        if (strcmp(architectures[index].name, architecture) != 0)
            continue;
        const pfmt_status status = pfmt_builder_run(graph, architectures[index].describe, error);
        if (status == PFMT_ERR_USAGE)
            pfmt_error_add_context(error, "this is not a %s", architecture);
        return status;
    }
    return pfmt_fail(error, PFMT_ERR_USAGE, "the architecture \"%.200s\" is not known",
                     architecture);
}

void pfmt_graph_release(pfmt_graph *graph)
{
    free(graph->nodes);
    *graph = (pfmt_graph){0};
}

const char *pfmt_graph_suggest(const pfmt_tensor *tensors, size_t count)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(architectures); index++) {
        pfmt_graph graph;
        const pfmt_status status =
            pfmt_graph_build(&graph, architectures[index].name, tensors, count, NULL);
        pfmt_graph_release(&graph);
        if (status == PFMT_OK)
            return architectures[index].name;
    }
    return NULL;
}
