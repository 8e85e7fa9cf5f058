/* The files and tensors that a manifest lists (spec, "Contents"), and their places in the payload.
 */
#ifndef PFMT_CORE_CONTAINER_CONTENTS_H
#define PFMT_CORE_CONTAINER_CONTENTS_H

#include "core/tensor/quantize.h"

#include <pfmt/reader.h>

#define PFMT_MAX_FILES 500000
#define PFMT_MAX_PARTS 1000

typedef struct {
    pfmt_file_info info;
    uint64_t offset;
    size_t first_tensor; /* of those of an ONNX model that go back into this file */
    size_t tensor_count;
} pfmt_stored_file;

typedef struct {
    pfmt_part_info info; /* which owns its `metadata` */
    json_t *metadata;
    bool is_onnx;        /* its path is then a stored file, and its tensors go back into files */
    size_t first_tensor; /* its tensors, and maybe listed ones, lie from here */
    size_t end_tensor;   /* to before here */
} pfmt_stored_part;

typedef struct {
    pfmt_tensor_info info;
    pfmt_quantization quantization;
    pfmt_extent extent;  /* in the payload */
    size_t owner;        /* the tensor that it is tied to, or its own index */
    const json_t *entry; /* the owner's, in the manifest */
    uint64_t seam;       /* in an ONNX model: the stored byte of its file that it goes before */
} pfmt_stored_tensor;

/* Something that takes room of its own in the payload. */
typedef struct {
    pfmt_extent extent;
    size_t index; /* of the file or the tensor */
    bool is_file;
} pfmt_item;

/* It borrows the strings of the manifest. Zeroed contents are empty. */
typedef struct {
    pfmt_stored_file *files;
    size_t file_count;
    pfmt_stored_tensor *tensors;
    size_t tensor_count;
    pfmt_item *items; /* in the order of the payload */
    size_t item_count;
    uint64_t size;           /* where the last item ends */
    const json_t *folders;   /* the empty ones: an array of paths, or NULL */
    pfmt_stored_part *parts; /* none in a packed file */
    size_t part_count;
    size_t hardened_count; /* the later parts are carried */
    bool has_parts;        /* whether the manifest requires that feature */
} pfmt_contents;

PFMT_MUST_CHECK pfmt_status pfmt_contents_parse(pfmt_contents *contents, const json_t *manifest,
                                                pfmt_error *error);
void pfmt_contents_release(pfmt_contents *contents);

/* Refuses a manifest whose lists are plainly too long, as parsing those would take seconds. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_screen(pfmt_bytes text, pfmt_error *error);

/* Finds an optional array in the manifest. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_list(const json_t **list, const json_t *manifest,
                                               const char *name, size_t limit, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_manifest_check_path(const char *path, pfmt_error *error);

/* Reads "weights" and "moved" from the "kcr" of a manifest or of a part. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_read_counts(uint64_t *weight_count, uint64_t *moved_count,
                                                      const json_t *kcr, pfmt_error *error);

/* Reads the members of a file's entry that a source's entry has, too. */
PFMT_MUST_CHECK pfmt_status pfmt_file_parse(pfmt_file_info *file, const json_t *entry,
                                            pfmt_error *error);

#endif
