/*
 * A seal and its files as one byte source, which is the .pdm that has those files as its data rows.
 * So the reader needs no second way to a chunk.
 */
#ifndef PFMT_CORE_CONTAINER_SEALED_H
#define PFMT_CORE_CONTAINER_SEALED_H

#include "core/base/shelf.h"
#include "core/container/manifest.h"

typedef struct {
    const pfmt_manifest *manifest;
    pfmt_input origin;    /* the seal, or what stands for it; it keeps the shelf alive */
    bool has_seal;        /* if not, only the data rows are there */
    pfmt_input *files;    /* one for each of the manifest's; closed if it is missing */
    uint64_t absent_size; /* how many of the bytes are not there, and read as zeros */
} pfmt_sealed;

/*
 * Takes over `origin`, even on failure, and borrows the manifest. An origin that has no shelf is
 * taken for the manifest's first file. Each file is cut or filled with zeros to its signed size.
 */
PFMT_MUST_CHECK pfmt_status pfmt_sealed_open(pfmt_input *input, pfmt_input *origin, bool has_seal,
                                             const pfmt_manifest *manifest, pfmt_error *error);

const pfmt_sealed *pfmt_sealed_of(const pfmt_input *input);

/* A file's name on the shelf. A file and its seal can be renamed together. */
const char *pfmt_sealed_name(const pfmt_shelf *shelf, const pfmt_contents *contents, size_t file);

#endif
