/* Thread-safe access to the elements of tensors, from a checkpoint or from a .pdm. */
#ifndef PFMT_MODEL_FORMATS_BASE_VALUES_H
#define PFMT_MODEL_FORMATS_BASE_VALUES_H

#include "core/tensor/quantize.h"
#include "model/formats/base/checkpoint.h"
#include <pfmt/reader.h>

/* What a tensor is. The audit decides that, in tensor_kinds.c. */
typedef enum {
    PFMT_TENSOR_WEIGHTS,
    PFMT_TENSOR_UNNAMED,   /* weights or a constant of a graph, whose name does not say which */
    PFMT_TENSOR_OPTIMIZER, /* an optimizer's state */
    PFMT_TENSOR_BOUNDS,    /* a mask, anchors, or the range that an observer has seen */
    PFMT_TENSOR_DATA,
    PFMT_TENSOR_PACKED, /* packed bits in a float type */
} pfmt_tensor_kind;

typedef struct {
    pfmt_tensor tensor;
    pfmt_place place;
    const char *encoding;
    bool is_tied;               /* shares its data with an earlier tensor */
    pfmt_quantizer quantizer;   /* has 0 bits if the elements are not quantized */
    json_t *plan;               /* the KCR plan, or NULL */
    const char *beside;         /* as in pfmt_tensor_location */
    const char *data_file;      /* as in pfmt_tensor_location */
    const pfmt_part_info *part; /* the part of a hardened model, or NULL */
    pfmt_tensor_kind kind;
} pfmt_values;

/* A zeroed list is empty. A list borrows the names and places of its tensors. */
typedef struct {
    pfmt_values *items;
    size_t count;
    pfmt_arena tables;
    const char *format; /* the name of the file's format; NULL for tensors known to be a model's */
} pfmt_value_list;

PFMT_MUST_CHECK pfmt_status pfmt_value_list_add(pfmt_value_list *list, pfmt_values values,
                                                pfmt_error *error);
void pfmt_value_list_release(pfmt_value_list *list);

/* Lists a checkpoint's tensors, except tensors that extend past the end of their file. */
PFMT_MUST_CHECK pfmt_status pfmt_values_of_checkpoint(pfmt_value_list *list,
                                                      const pfmt_checkpoint *checkpoint,
                                                      pfmt_error *error);

/*
 * Reads a range of elements, which must start at a multiple of PFMT_INDEX_PACK and fill whole
 * bytes.
 */
PFMT_MUST_CHECK pfmt_status pfmt_values_read(const pfmt_values *values, pfmt_extent elements,
                                             void *bytes, pfmt_error *error);

#endif
