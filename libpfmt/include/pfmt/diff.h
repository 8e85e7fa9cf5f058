/* How the tensors of two checkpoints differ, whatever their formats. */
#ifndef PFMT_DIFF_H
#define PFMT_DIFF_H

#include <pfmt/key.h>
#include <pfmt/runtime.h>
#include <pfmt/tensor.h>

PFMT_BEGIN_DECLS

#define PFMT_MAX_LISTED_ELEMENTS 1000
#define PFMT_HEAT_CELLS 64

typedef struct pfmt_diff pfmt_diff;

/* Of several, the later one describes the whole. */
typedef enum pfmt_change_kind {
    PFMT_CHANGE_NONE,
    PFMT_CHANGE_KCR,          /* only the layout */
    PFMT_CHANGE_QUANTIZATION, /* only rounding, to a grid or a narrower float */
    PFMT_CHANGE_RETYPED,      /* another dtype with equal values, or an encoding that is not read */
    PFMT_CHANGE_SPARSE,       /* a few elements */
    PFMT_CHANGE_STRUCTURED,   /* some whole channels */
    PFMT_CHANGE_CONTINUOUS,   /* elements all over */
    PFMT_CHANGE_HIDDEN,       /* the layouts differ, and no key was given that undoes them */
    PFMT_CHANGE_RESHAPED,
    PFMT_CHANGE_ADDED,
    PFMT_CHANGE_REMOVED,
} pfmt_change_kind;

/* This struct never grows. */
typedef struct pfmt_changed_element {
    uint64_t index; /* in row-major order */
    double before, after;
    uint64_t flipped_bits; /* 0 where the dtypes differ, or rounding took part */
} pfmt_changed_element;

/* This struct never grows. */
typedef struct pfmt_channels {
    unsigned axis;
    size_t count;
    const uint64_t *indices; /* in rising order */
} pfmt_channels;

/* What KCR and rounding explain is left out of the counts and lists, but rounding is in the norms.
 */
typedef struct pfmt_change {
    pfmt_change_kind kind;
    const pfmt_tensor *before; /* NULL if it was added */
    const pfmt_tensor *after;  /* NULL if it was removed */
    bool kcr_undone;           /* so that indices are those of the original layout */
    unsigned rounded_bits;     /* of the grid or the float that one side was rounded to, or 0 */

    uint64_t changed_count;
    uint64_t flipped_bit_count;
    uint64_t non_finite_count; /* of the changed ones; the norms leave them out */
    double l2;
    double largest;
    double relative; /* l2, over that of the tensor before; infinite if that is 0 */

    const pfmt_changed_element *elements; /* the first that lie in none of the channels */
    size_t element_count;
    pfmt_channels channels[2]; /* along the first two axes that are longer than 1 */

    /* The root mean square of the change in equal runs of channels, over that of the tensor. */
    size_t heat_count;
    float heat[PFMT_HEAT_CELLS];

    const char *part; /* the file that it lies in; NULL for the network of a model that has one */

    /*
     * Says what differs where that is no tensor: an ONNX graph, or a file in a format that is not
     * read. `before` and `after` then only carry a name. Otherwise it is NULL.
     */
    const char *summary;
} pfmt_change;

typedef struct pfmt_diff_options {
    size_t struct_size;
    const pfmt_key *before_key; /* these undo the KCR of a .pdm that they signed */
    const pfmt_key *after_key;
    const char *weights;    /* compare only this file of a folder, an archive or a .pdm */
    const char *state_dict; /* compare only this member of a PyTorch checkpoint */
    const char *variant;    /* as in pfmt_harden_options */
} pfmt_diff_options;

/*
 * Compares two of whatever pfmt_harden takes, GGUF files or .pdm files. A .pdm must be as it was
 * signed, or repairable, but its signer can be anyone. Nothing is executed. Every file of weights
 * counts. If all that could be compared is the same, but some weights could not be, this fails with
 * PFMT_ERR_ABSENT.
 */
PFMT_MUST_CHECK pfmt_status pfmt_diff_run(pfmt_diff **out, const char *before, const char *after,
                                          const pfmt_diff_options *options,
                                          const pfmt_runtime *runtime, pfmt_error *error);

/* PFMT_CHANGE_NONE if the tensors are the same, bit for bit. */
pfmt_change_kind pfmt_diff_kind(const pfmt_diff *diff);

/* One for each tensor of either side, changed or not. NULL past the last. */
const pfmt_change *pfmt_diff_change(const pfmt_diff *diff, size_t index);

void pfmt_diff_free(pfmt_diff *diff);

/* Such as "same" and "sparse". */
const char *pfmt_change_kind_name(pfmt_change_kind kind);

PFMT_END_DECLS

#endif
