/* The files and tensors that a manifest lists (spec, "Contents"), and their payload offsets. */
#ifndef PFMT_CORE_CONTAINER_CONTENTS_H
#define PFMT_CORE_CONTAINER_CONTENTS_H

#include "core/tensor/quantize.h"

#include <pfmt/reader.h>

#define PFMT_MAX_FILES 500000
#define PFMT_MAX_PARTS 1000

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
    pfmt_extent extent;     /* in the payload */
    size_t owner;           /* the index of the tensor that this one is tied to, or its own index */
    const json_t *entry;    /* the owner's entry in the manifest */
    uint64_t splice_offset; /* for ONNX: where the tensor is inserted into its stored file */
} pfmt_stored_tensor;

/* A file or a tensor that has its own bytes in the payload. */
typedef struct {
    pfmt_extent extent;
    size_t index; /* of the file or the tensor */
    bool is_file;
} pfmt_item;

/* The contents borrow the manifest's strings. Zeroed contents are empty. */
typedef struct {
    pfmt_stored_file *files;
    size_t file_count;
    pfmt_stored_tensor *tensors;
    size_t tensor_count;
    pfmt_item *items; /* in the order of the payload */
    size_t item_count;
    uint64_t size;           /* where the last item ends */
    const json_t *folders;   /* an array of the paths of empty folders, or NULL */
    pfmt_stored_part *parts; /* none in a packed file */
    size_t part_count;
    size_t hardened_count; /* hardened parts come first; the rest are carried as plain files */
    bool has_parts;        /* whether the manifest requires the feature "parts" */
} pfmt_contents;

PFMT_MUST_CHECK pfmt_status pfmt_contents_parse(pfmt_contents *contents, const json_t *manifest,
                                                pfmt_error *error);
void pfmt_contents_release(pfmt_contents *contents);

/* Refuses a manifest whose lists are clearly too long, before seconds are spent parsing them. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_precheck(pfmt_bytes text, pfmt_error *error);

/* Finds an optional array in the manifest. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_list(const json_t **list, const json_t *manifest,
                                               const char *name, size_t limit, pfmt_error *error);

bool pfmt_manifest_requires(const json_t *manifest, const char *wanted);

PFMT_MUST_CHECK pfmt_status pfmt_manifest_check_path(const char *path, pfmt_error *error);

/* Reads "weights" and "moved" from the "kcr" of a manifest or of a part. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_read_counts(uint64_t *weight_count, uint64_t *moved_count,
                                                      const json_t *kcr, pfmt_error *error);

/* Reads the members that file entries and source entries share: path, size and executable. */
PFMT_MUST_CHECK pfmt_status pfmt_file_parse(pfmt_file_info *file, const json_t *entry,
                                            pfmt_error *error);

#endif
