/*
 * Cuts a .pdm into layers, which are ranges of its bytes. A large stored file gets layers of its
 * own, so that another version of the model shares them.
 */
#ifndef PFMT_REMOTE_OCI_LAYERS_H
#define PFMT_REMOTE_OCI_LAYERS_H

#include "remote/base/transport.h"

typedef struct {
    pfmt_blob *blobs;
    size_t count;
} pfmt_layers;

/* Cuts `remote->whole`, and hashes the layers. The caller frees `blobs`, even on failure. */
PFMT_MUST_CHECK pfmt_status pfmt_layers_cut(pfmt_layers *layers, pfmt_remote *remote,
                                            const pfmt_reader *reader);

#endif
