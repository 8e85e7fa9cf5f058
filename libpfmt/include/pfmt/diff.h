/* How two models differ, whatever their formats: in their tensors, and in all other content. */
#ifndef PFMT_DIFF_H
#define PFMT_DIFF_H

#include <pfmt/key.h>
#include <pfmt/runtime.h>
#include <pfmt/tensor.h>

PFMT_BEGIN_DECLS

#define PFMT_MAX_LISTED_ELEMENTS 1000
#define PFMT_MAX_LISTED_KEYS 1000
#define PFMT_HEAT_CELLS 64

typedef struct pfmt_diff pfmt_diff;

/*
 * If several kinds apply, the one that is listed last describes the whole change. The exception is
 * PFMT_CHANGE_CONTENT, which ranks between PFMT_CHANGE_RETYPED and PFMT_CHANGE_SPARSE.
 */
typedef enum pfmt_change_kind {
    PFMT_CHANGE_NONE,
    PFMT_CHANGE_KCR,          /* only the KCR layout differs */
    PFMT_CHANGE_QUANTIZATION, /* only rounding differs: to a grid or a narrower float */
    PFMT_CHANGE_RETYPED,      /* another dtype with equal values, or an unsupported encoding */
    PFMT_CHANGE_SPARSE,       /* a few elements changed */
    PFMT_CHANGE_STRUCTURED,   /* some whole channels changed */
    PFMT_CHANGE_CONTINUOUS,   /* elements changed throughout the tensor */
    PFMT_CHANGE_HIDDEN,       /* the KCR layouts differ, and no given key undoes them */
    PFMT_CHANGE_RESHAPED,
    PFMT_CHANGE_ADDED,
    PFMT_CHANGE_REMOVED,
    PFMT_CHANGE_CONTENT, /* something that is no tensor differs, such as a config */
} pfmt_change_kind;

typedef struct pfmt_changed_element {
    uint64_t index; /* in row-major order */
    double before, after;
    uint64_t flipped_bits; /* 0 if the dtypes differ, or if rounding is involved */
} pfmt_changed_element;

typedef struct pfmt_channels {
    unsigned axis;
    size_t count;
    const uint64_t *indices; /* in rising order */
} pfmt_channels;

/*
 * The change to one tensor. Differences that KCR or rounding explain are left out of the counts and
 * lists, but the norms include rounding.
 */
typedef struct pfmt_change {
    pfmt_change_kind kind;
    const pfmt_tensor *before; /* NULL if the tensor was added */
    const pfmt_tensor *after;  /* NULL if the tensor was removed */
    const char *part;          /* the file that holds the tensor; NULL for a model's only network */

    /*
     * Describes a difference that is not in a tensor: an ONNX graph, or a file in an unsupported
     * format. `before` and `after` then hold only a name. For a tensor, `summary` is NULL.
     */
    const char *summary;

    bool kcr_undone;       /* if true, indices refer to the original layout */
    unsigned rounded_bits; /* the bit width that one side was rounded to, or 0 */

    uint64_t changed_count;
    uint64_t flipped_bit_count;
    uint64_t non_finite_count; /* changed elements that are not finite; the norms omit them */
    double l2;
    double largest;
    double relative; /* `l2` divided by the L2 norm of `before`; infinite if that norm is 0 */

    const pfmt_changed_element *elements; /* the first changed elements outside `channels` */
    size_t element_count;
    pfmt_channels channels[2]; /* along the first two axes that are longer than 1 */

    /*
     * A heat map over equal groups of channels. Each cell is the root mean square of the change in
     * its group, divided by the root mean square of the tensor.
     */
    size_t heat_count;
    float heat[PFMT_HEAT_CELLS];
} pfmt_change;

/*
 * A change to a file that holds no weights, or to what a file holds beside its weights. `key`,
 * `before` and `after` are shortened and have no known secrets. They can have control characters.
 */
typedef struct pfmt_content_change {
    pfmt_change_kind kind; /* PFMT_CHANGE_CONTENT, PFMT_CHANGE_ADDED or PFMT_CHANGE_REMOVED */
    const char *file;
    const char *key;    /* such as "rope_scaling.factor" or "layers[2]"; NULL for the whole file */
    const char *before; /* the key's value; NULL if it was added, or has none to show */
    const char *after;
    const char *message; /* such as "10000.0 to 5" or "changed, first in line 3" */
} pfmt_content_change;

typedef struct pfmt_diff_options {
    size_t struct_size;
    const pfmt_key *before_key; /* each key undoes the KCR of a .pdm that it signed */
    const pfmt_key *after_key;
    const char *weights;    /* compare only this file of a folder, an archive or a .pdm */
    const char *state_dict; /* compare only this member of a PyTorch checkpoint */
    const char *variant;    /* as in pfmt_harden_options */
    bool weights_only;      /* compare tensors and ONNX graphs, and no other content */
} pfmt_diff_options;

/*
 * Compares two models. Each can be any source that pfmt_harden accepts, a GGUF file or a .pdm. A
 * .pdm must be intact or repairable, but can have any signer. Nothing is executed. Every file
 * counts. Fails with PFMT_ERR_ABSENT if something could not be compared and all else is the same.
 */
PFMT_MUST_CHECK pfmt_status pfmt_diff_run(pfmt_diff **out, const char *before, const char *after,
                                          const pfmt_diff_options *options,
                                          const pfmt_runtime *runtime, pfmt_error *error);

/*
 * Returns the overall kind of change: PFMT_CHANGE_NONE if the tensors are the same, bit for bit,
 * and no other content differs.
 */
pfmt_change_kind pfmt_diff_kind(const pfmt_diff *diff);

/* Lists one entry for each tensor of either side, changed or not. Returns NULL past the last. */
const pfmt_change *pfmt_diff_change(const pfmt_diff *diff, size_t index);

/*
 * Lists the other content that differs. After PFMT_MAX_LISTED_KEYS keys of one file, a last entry
 * counts them all. Returns NULL past the last.
 */
const pfmt_content_change *pfmt_diff_content_change(const pfmt_diff *diff, size_t index);

void pfmt_diff_free(pfmt_diff *diff);

/* Returns the name of a kind, such as "same" or "sparse". */
const char *pfmt_change_kind_name(pfmt_change_kind kind);

PFMT_END_DECLS

#endif
