/* The files and tensors that a manifest lists (spec, "Contents"), and their payload offsets. */
#ifndef PFMT_CORE_CONTAINER_CONTENTS_H
#define PFMT_CORE_CONTAINER_CONTENTS_H

#include "core/tensor/quantize.h"

#include <pfmt/reader.h>

#define PFMT_MAX_FILES 500000
#define PFMT_MAX_PARTS 1000
#define PFMT_FEATURE_PARTS "parts"

typedef struct {
    pfmt_file_info info;
    uint64_t offset;
    size_t first_tensor; /* the first ONNX tensor that unpack splices into this file */
    size_t tensor_count;
} pfmt_stored_file;

typedef struct {
    pfmt_part_info info; /* owns the string `info.metadata` */
    json_t *metadata;
    /* For ONNX, `info.path` is a stored file, and unpack splices the tensors into stored files. */
    bool is_onnx;
    /*
     * The part's tensors lie in [first_tensor, end_tensor). Tensors that are only listed may too.
     */
    size_t first_tensor;
    size_t end_tensor;
} pfmt_stored_part;

typedef struct {
    pfmt_tensor_info info;
    pfmt_quantization quantization;
    json_t *plan; /* how KCR has moved its channels; or NULL */
    size_t part;
    bool is_tied;   /* it has the bytes of `owner`, and takes all but its name from that tensor */
    bool is_listed; /* it has no bytes of its own, and lies in `file` */
    size_t owner;   /* the index of the tensor that this one is tied to, or its own index */
    size_t file;    /* where a listed tensor lies, or where unpack inserts an ONNX tensor */
    uint64_t file_offset;
    pfmt_extent extent; /* in the payload */
} pfmt_stored_tensor;

/* A file or a tensor that has its own bytes in the payload. */
typedef struct {
    pfmt_extent extent;
    size_t index; /* of the file or the tensor */
    bool is_file;
} pfmt_item;

/* The contents own their arrays, and borrow strings and JSON. Zeroed contents are empty. */
typedef struct {
    pfmt_stored_file *files;
    size_t file_count;
    pfmt_stored_tensor *tensors;
    size_t tensor_count;
    pfmt_item *items; /* in the order of the payload */
    size_t item_count;
    uint64_t size;        /* where the last item ends */
    const char **folders; /* the empty ones */
    size_t folder_count;
    size_t *carried; /* the files that are parts of a hardened model, but are stored unchanged */
    size_t carried_count;
    pfmt_stored_part *parts; /* none in a packed file; grows by PFMT_APPEND */
    size_t part_count;
    size_t hardened_count; /* hardened parts come first; the rest are carried as plain files */
    bool has_parts;        /* whether the manifest requires the feature "parts" */
} pfmt_contents;

/*
 * Checks the files, tensors, folders and hardened parts that a parser or a writer has listed. Then
 * gives each its place in the payload, and sets the fields that follow from the lists.
 */
PFMT_MUST_CHECK pfmt_status pfmt_contents_lay_out(pfmt_contents *contents, pfmt_error *error);
void pfmt_contents_release(pfmt_contents *contents);

/* Fails if a manifest's list `name` would be longer than `limit`. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_check_length(size_t length, const char *name,
                                                       size_t limit, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_manifest_check_path(const char *path, pfmt_error *error);

#endif
