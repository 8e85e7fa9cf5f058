/* The writer's first pass: makes, compresses, hashes and writes the data chunks, in parallel. */
#ifndef PFMT_PUBLISH_WRITER_DATA_WRITER_H
#define PFMT_PUBLISH_WRITER_DATA_WRITER_H

#include "core/base/job.h"
#include "core/base/output.h"
#include "core/container/chunk_index.h"
#include "core/container/contents.h"
#include "publish/gate/gate.h"

typedef struct {
    const pfmt_contents *contents;
    const pfmt_input *inputs; /* one for each item */
    pfmt_chunk_index
        *index; /* says where the chunks' contents lie, and receives their stored sizes */
    bool compresses;
    const pfmt_output *output;
    pfmt_gate *gate; /* sees the bytes of each stored file that go into a chunk; may be NULL */
    uint64_t offset; /* where the data rows start in the output */
    pfmt_digest *chunk_digests;
    pfmt_digest *file_digests; /* NULL if they are not needed */
} pfmt_data_writer;

PFMT_MUST_CHECK pfmt_status pfmt_data_write(const pfmt_data_writer *writer, pfmt_job *job,
                                            pfmt_error *error);

/*
 * The data rows of a seal, which are written nowhere. Reading whole chunks of this input shows them
 * to the gate, and records their digests. It borrows `data`.
 */
typedef struct {
    const pfmt_data_writer *writer;
    pfmt_job *job;
} pfmt_data_pass;

pfmt_input pfmt_data_as_input(const pfmt_data_pass *data, uint64_t size);

/* Moves the data, which is all that the output holds so far, to another offset. */
PFMT_MUST_CHECK pfmt_status pfmt_data_move(const pfmt_output *output, pfmt_extent data,
                                           uint64_t offset, pfmt_job *job, pfmt_error *error);

#endif
