/* What the rest of the library may know of an open .pdm. payload.h reads its content. */
#ifndef PFMT_CORE_CONTAINER_READER_H
#define PFMT_CORE_CONTAINER_READER_H

#include "core/base/job.h"
#include "core/container/manifest.h"
#include "core/trust/attestations.h"

/*
 * Like pfmt_reader_open_with, for a file and any other copies of it that are open already. The
 * reader takes ownership of the inputs, even on failure.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_take(pfmt_reader **out, pfmt_input *inputs, size_t count,
                                             const pfmt_open_options *options, pfmt_error *error);

/* Opens a reader that borrows `file`, whether or not the policy accepts it. `policy` may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_borrow(pfmt_reader **out, const pfmt_input *file,
                                               const pfmt_policy *policy,
                                               const pfmt_runtime *runtime, pfmt_error *error);

/*
 * Opens the options' own place, or one of their copies. libpfmt-core knows only paths, and libpfmt
 * replaces this function with one that knows references too.
 */
PFMT_MUST_CHECK pfmt_status pfmt_place_open(pfmt_input *input, const char *place, bool is_copy,
                                            const pfmt_open_options *options, pfmt_error *error);

const pfmt_manifest *pfmt_reader_manifest(const pfmt_reader *reader);
const pfmt_envelope *pfmt_reader_envelope(const pfmt_reader *reader);

static inline const pfmt_layout *pfmt_reader_layout(const pfmt_reader *reader)
{
    return &pfmt_reader_manifest(reader)->layout;
}

static inline const pfmt_contents *pfmt_reader_contents(const pfmt_reader *reader)
{
    return &pfmt_reader_manifest(reader)->contents;
}

/* The file as it is, with any damage. The second gives zeros where the disk cannot read it. */
const pfmt_input *pfmt_reader_input(const pfmt_reader *reader);
const pfmt_input *pfmt_reader_stored(const pfmt_reader *reader);

/* The job that the options' runtime has started. */
pfmt_job *pfmt_reader_job(const pfmt_reader *reader);

/* Gives the file's attestations, which are fetched as by pfmt_reader_attestations. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_attestation_set(pfmt_attestations **set,
                                                        pfmt_reader *reader, pfmt_error *error);

/* Looks at the file's place again, and adds what is there to a set of the caller's. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_seek_attestations(pfmt_attestations *set,
                                                          const pfmt_reader *reader,
                                                          const pfmt_policy *policy,
                                                          pfmt_error *error);

/* Adds the file's attestations to those beside `copy`, the path of another copy of the file. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_carry_attestations(pfmt_reader *reader, const char *copy,
                                                           pfmt_error *error);

/* Checks the open file against a policy, apart from its approvals. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_policy(const pfmt_reader *reader,
                                                     const pfmt_policy *policy, pfmt_error *error);

/* Fails if the policy refused the file, or if a file was added to its sealed folder. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_trust(const pfmt_reader *reader, pfmt_error *error);

/* Fails if it is a seal, for work that only a .pdm allows. `instead` is the hint. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_require_pdm(const pfmt_reader *reader, const char *instead,
                                                    pfmt_error *error);

/* The path beside which its attestations lie, if it is on a disk: its own, or that of its seal. */
const char *pfmt_reader_signed_path(const pfmt_reader *reader);

/* Fails if a file that the policy refuses would expand to implausibly much, as an archive can. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_expansion(const pfmt_reader *reader,
                                                        pfmt_error *error);

/* Whether the signature covers this digest for the chunk. `digest` may be NULL. */
bool pfmt_reader_is_signed(const pfmt_reader *reader, uint64_t chunk, const pfmt_digest *digest);

typedef enum {
    PFMT_SECTION_PAYLOAD,
    PFMT_SECTION_PARITY,
    PFMT_SECTION_CHECKS,
} pfmt_section;

typedef enum {
    PFMT_CHUNK_FINE, /* no damage was found, or the chunk was not read */
    PFMT_CHUNK_DAMAGED,
    PFMT_CHUNK_LOST, /* beyond repair */
} pfmt_chunk_state;

/* A chunk is a range of the file with one signed digest. */
typedef struct {
    uint64_t offset;
    uint64_t size;
    pfmt_section section;
    pfmt_chunk_state state;
} pfmt_chunk;

/* Describes the chunk at `index`, in file order, to locate damage. Returns false past the last. */
bool pfmt_reader_chunk(pfmt_chunk *chunk, const pfmt_reader *reader, size_t index);

/* Records that a chunk does not match its digest. */
void pfmt_reader_mark_damaged(pfmt_reader *reader, uint64_t chunk);

#endif
