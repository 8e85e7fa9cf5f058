/* What an operator's rule sees while a node is added. */
#ifndef PFMT_MODEL_GRAPH_STEP_H
#define PFMT_MODEL_GRAPH_STEP_H

#include "model/graph/graph.h"

typedef struct {
    pfmt_graph *graph;
    pfmt_axes *axes;
    pfmt_node *node;
    pfmt_value *out; /* the outputs, which start as scalars */
} pfmt_step;

/*
 * Gives the outputs their axes, such that reordering any axis that is not frozen, wherever it
 * appears, keeps the node right. Returns false if it cannot.
 */
typedef bool pfmt_axis_rule(const pfmt_step *step);

/* NULL for an input that is left out. */
const pfmt_value *pfmt_step_input(const pfmt_step *step, size_t index);

/* An input with exactly this rank, to which an open one is filled up. */
bool pfmt_step_ranked(pfmt_value *value, const pfmt_step *step, size_t index, unsigned rank);

/* Starts the first output with the axes of a value. */
void pfmt_step_copy_axes(const pfmt_step *step, const pfmt_value *value);

bool pfmt_step_has(const pfmt_step *step, const char *attribute);
int64_t pfmt_step_integer(const pfmt_step *step, const char *attribute, int64_t otherwise);
bool pfmt_step_says(const pfmt_step *step, const char *attribute, const char *text, bool otherwise);

typedef struct {
    size_t count;
    pfmt_size items[PFMT_MAX_CONTENTS];
} pfmt_list;

/* The elements of a small scalar or vector; any of them may be unknown. */
bool pfmt_step_contents(pfmt_list *list, const pfmt_step *step, const pfmt_value *value);

/* Remembers them for the first output, if it is such a value. */
void pfmt_step_set_contents(const pfmt_step *step, const pfmt_list *list);

/* A setting that one version of ONNX has as an attribute, and another as an input. Empty if absent.
 */
bool pfmt_step_list(pfmt_list *list, const pfmt_step *step, const char *attribute, size_t input);

/* The item, if it is there and a number. */
int64_t pfmt_list_number(const pfmt_list *list, size_t index, int64_t otherwise);

/* The place of an axis, which counts from the end if it is negative. */
bool pfmt_value_locate(unsigned *place, const pfmt_value *value, int64_t axis);

/* The same for a list of different axes, as a set of bits. */
bool pfmt_value_locate_all(uint32_t *places, const pfmt_value *value, const pfmt_list *axes);

/* Widens `result` by NumPy's broadcasting. */
bool pfmt_value_broadcast(pfmt_value *result, pfmt_axes *axes, const pfmt_value *other);

#endif
