/* From a checkpoint to a quantized, reparameterized, coded and signed .pdm. */
#ifndef PFMT_HARDEN_H
#define PFMT_HARDEN_H

#include <pfmt/key.h>
#include <pfmt/runtime.h>
#include <pfmt/writer.h>

PFMT_BEGIN_DECLS

/* As pfmt_harden_options.bits: do not quantize. */
#define PFMT_BITS_KEEP (-1)

/* How a classifier's pictures are prepared. Each field overrules the source's configs. */
typedef struct pfmt_image_options {
    size_t struct_size;
    size_t height, width;      /* of its input; a picture is stretched to it, unless */
    size_t shorter_side;       /* it is resized to this, and its centre cut out */
    const char *interpolation; /* "nearest", "bilinear" or "bicubic" */
    const double *mean;        /* three numbers each, for values from 0 to 1 */
    const double *deviation;
    const char *labels; /* a file with a name on each line, or JSON */
} pfmt_image_options;

typedef struct pfmt_harden_options {
    size_t struct_size;
    const pfmt_write_options *write;
    const char *architecture; /* for a source with no graph or config; see pfmt_architecture_name */
    const char *deployment;   /* each deployment gets a weight layout of its own */
    int bits;                 /* 6, 8 (default), 16 or PFMT_BITS_KEEP */
    bool per_tensor;          /* one range for a tensor, not one for each output channel */
    bool no_kcr;              /* leave every weight in its place */
    size_t heads;             /* of attention, where the architecture's name does not tell */
    const char *weights;      /* which file of a folder or an archive; default: the most usual */
    const pfmt_image_options *images;
    const char *state_dict; /* which member of a PyTorch checkpoint; default: the most usual */
    const char *variant;    /* take "model.fp16.safetensors" for "fp16", where there is one */

    /* KCR scales channels too, as in the paper. Such a copy cannot be quantized again. */
    bool scale;
} pfmt_harden_options;

/*
 * Hardens `source`: a file of safetensors, PyTorch, ONNX or NumPy, an index of shards, a model's
 * folder, or an archive of one. Each network of a pipeline is hardened, and adapters and further
 * modules are carried. Nothing in it is executed. `destination` appears whole or not at
 * all, and must not be the source. The same source, key and options give the same bytes.
 */
PFMT_MUST_CHECK pfmt_status pfmt_harden(const char *source, const char *destination,
                                        const pfmt_key *key, const pfmt_harden_options *options,
                                        const pfmt_runtime *runtime, pfmt_error *error);

/* The architectures that KCR knows; NULL past the last. */
const char *pfmt_architecture_name(size_t index);

PFMT_END_DECLS

#endif
