/* The context that an operator's rule receives while a node is added, and helpers for rules. */
#ifndef PFMT_MODEL_GRAPH_STEP_H
#define PFMT_MODEL_GRAPH_STEP_H

#include "model/graph/graph.h"

typedef struct {
    pfmt_graph *graph;
    pfmt_axes *axes;
    pfmt_node *node;
    pfmt_value *out; /* The node's outputs, which start as scalars. */
} pfmt_step;

/*
 * A rule sets the axes of a node's outputs. The node must stay correct when any unfrozen axis is
 * permuted in every value that has the axis. Returns false if the rule cannot ensure that.
 */
typedef bool pfmt_axis_rule(const pfmt_step *step);

/* Returns NULL for an omitted input. */
const pfmt_value *pfmt_step_input(const pfmt_step *step, size_t index);

/*
 * Copies an input that must have this rank to `value`. An input of unknown rank gets leading axes
 * to reach the rank. Returns false if the input is omitted or has another rank.
 */
bool pfmt_step_input_of_rank(pfmt_value *value, const pfmt_step *step, size_t index, unsigned rank);

/* Copies the axes of a value to the first output. */
void pfmt_step_copy_axes(const pfmt_step *step, const pfmt_value *value);

bool pfmt_step_has(const pfmt_step *step, const char *attribute);
int64_t pfmt_step_integer(const pfmt_step *step, const char *attribute, int64_t otherwise);
bool pfmt_step_string_is(const pfmt_step *step, const char *attribute, const char *text,
                         bool otherwise);

typedef struct {
    size_t count;
    pfmt_size items[PFMT_MAX_CONTENTS];
} pfmt_size_list;

/* Gets the elements of a scalar or short vector. Any of the elements may be unknown. */
bool pfmt_step_contents(pfmt_size_list *list, const pfmt_step *step, const pfmt_value *value);

/* Stores `list` as the elements of the first output, if that is a scalar or short vector. */
void pfmt_step_set_contents(const pfmt_step *step, const pfmt_size_list *list);

/*
 * Reads a list that is an attribute in some versions of ONNX, and an input in others. The list is
 * empty if the node has neither.
 */
bool pfmt_step_list(pfmt_size_list *list, const pfmt_step *step, const char *attribute,
                    size_t input);

/* Returns the item at `index`, or `otherwise` if the item is missing or not a known number. */
int64_t pfmt_size_list_number(const pfmt_size_list *list, size_t index, int64_t otherwise);

/* Converts an ONNX axis number, which counts from the end if negative, to an index in `axes`. */
bool pfmt_value_find_axis(unsigned *place, const pfmt_value *value, int64_t axis);

/* Converts a list of distinct ONNX axis numbers to a bit set of indices. */
bool pfmt_value_find_axes(uint32_t *places, const pfmt_value *value, const pfmt_size_list *axes);

/* Broadcasts `result` with `other` by NumPy's rules. */
bool pfmt_value_broadcast(pfmt_value *result, pfmt_axes *axes, const pfmt_value *other);

#endif
