/* The files and tensors that a manifest lists (spec, "Contents"), and their places in the payload.
 */
#ifndef PFMT_CONTAINER_CONTENTS_H
#define PFMT_CONTAINER_CONTENTS_H

#include "tensor/quantize.h"

#include <pfmt/reader.h>

#define PFMT_MAX_FILES 500000

typedef struct {
    pfmt_file_info info;
    uint64_t offset;
} pfmt_stored_file;

typedef struct {
    pfmt_tensor_info info;
    pfmt_quantization quantization;
    pfmt_extent extent;  /* in the payload */
    size_t owner;        /* the tensor that it is tied to, or its own index */
    const json_t *entry; /* the owner's, in the manifest */
    size_t host;         /* in an ONNX model: the file that it goes into, */
    uint64_t seam;       /* and before which of that file's stored bytes */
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
    uint64_t size;          /* where the last item ends */
    const json_t *folders;  /* the empty ones: an array of paths, or NULL */
    const char *model_path; /* of the file that the tensors unpack into; NULL in a packed file */
    bool is_onnx;           /* so that is a stored file, into which and its like the tensors go */
    json_t *model_metadata; /* an object of strings, or NULL */
} pfmt_contents;

PFMT_MUST_CHECK pfmt_status pfmt_contents_parse(pfmt_contents *contents, const json_t *manifest,
                                                pfmt_error *error);
void pfmt_contents_release(pfmt_contents *contents);

/* Refuses a manifest whose lists are plainly too long, as parsing those would take seconds. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_screen(pfmt_bytes text, pfmt_error *error);

/* Finds an optional array in the manifest. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_list(const json_t **list, const json_t *manifest,
                                               const char *name, size_t limit, pfmt_error *error);

/* Reads the members of a file's entry that a source's entry has, too. */
PFMT_MUST_CHECK pfmt_status pfmt_file_parse(pfmt_file_info *file, const json_t *entry,
                                            pfmt_error *error);

#endif
