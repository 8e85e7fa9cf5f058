/*
 * Turns a checkpoint into a .pdm: quantizes the weights, applies keyed channel reparameterization
 * (KCR), adds parity that repairs damage, and signs the result.
 */
#ifndef PFMT_HARDEN_H
#define PFMT_HARDEN_H

#include <pfmt/key.h>
#include <pfmt/runtime.h>
#include <pfmt/writer.h>

PFMT_BEGIN_DECLS

/* Set pfmt_harden_options.bits to this value to skip quantization. */
#define PFMT_BITS_KEEP (-1)

/* How a classifier's images are preprocessed. Each field overrides the source's configs. */
typedef struct pfmt_image_options {
    size_t struct_size;
    size_t height, width;      /* the model's input size; by default, images are stretched to it */
    size_t shorter_side;       /* if set, resize the shorter side to this, then crop the centre */
    const char *interpolation; /* "nearest", "bilinear" or "bicubic" */
    /* `mean` and `deviation` each have three numbers, for pixel values from 0 to 1. */
    const double *mean;
    const double *deviation;
    const char *labels; /* a file with a name on each line, or JSON */
} pfmt_image_options;

/* The weights of a model that is being hardened, with and without KCR. */
typedef struct pfmt_harden_probe pfmt_harden_probe;

typedef struct pfmt_harden_options {
    size_t struct_size;
    const pfmt_write_options *write;

    const char *weights;    /* the file to use in a folder or archive; default: the most usual */
    const char *state_dict; /* the key to use in a PyTorch checkpoint; default: the most usual */
    const char *variant;    /* for example, "fp16" selects "model.fp16.safetensors" if it exists */

    /* Names the architecture of a source with no graph or config; see pfmt_architecture_name. */
    const char *architecture;
    size_t heads; /* the number of attention heads, if the architecture does not say */
    const pfmt_image_options *images;

    int bits;        /* 6, 8 (default), 16 or PFMT_BITS_KEEP */
    bool per_tensor; /* quantize with one range per tensor, not per output channel */

    const char *deployment; /* each deployment gets a weight layout of its own */
    bool no_kcr;            /* skip KCR, and do not shuffle the channels */

    /* Makes KCR scale the channels too, as in the paper. The copy cannot be quantized again. */
    bool scale;

    /*
     * Makes KCR move the channels that a model's library shows too, as in the paper: hidden states,
     * features and attention heads. Only the model's final outputs then stay the same.
     */
    bool move_hidden;

    /*
     * For a framework's binding: the model's graph as JSON, which takes the place of an
     * architecture. docs/library.md has its form.
     */
    const char *graph;

    /*
     * Called before anything is signed, unless KCR is off. It runs the model with both sets of
     * weights, and returns whether the outputs agree. If they do not, hardening fails.
     */
    bool (*probe)(void *user, pfmt_harden_probe *weights);
    void *user;
} pfmt_harden_options;

/*
 * Hardens `source`, which is a safetensors, PyTorch, ONNX or NumPy file, an index of shards, a
 * model's folder, or an archive of such a folder. Each network of a pipeline is hardened; adapters
 * and extra modules are stored unchanged. Nothing in the source is executed, and what is signed
 * passes the gate, as in pfmt_pack. `destination` is written atomically, and must not be the
 * source. The same source, key and options give the same bytes.
 */
PFMT_MUST_CHECK pfmt_status pfmt_harden(const char *source, const char *destination,
                                        const pfmt_key *key, const pfmt_harden_options *options,
                                        const pfmt_runtime *runtime, pfmt_error *error);

/* Reads a tensor of floats as the file would give it. `count` must be its number of elements. */
PFMT_MUST_CHECK pfmt_status pfmt_harden_probe_read(pfmt_harden_probe *weights, const char *name,
                                                   bool with_kcr, float *values, size_t count,
                                                   pfmt_error *error);

/* Returns the name of an architecture that needs no config, or NULL if `index` is past the last. */
const char *pfmt_architecture_name(size_t index);

PFMT_END_DECLS

#endif
