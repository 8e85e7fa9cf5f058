/* The inside of a reader. Only this folder may include it. */
#ifndef PFMT_CORE_CONTAINER_READER_STATE_H
#define PFMT_CORE_CONTAINER_READER_STATE_H

#include "core/container/chunk_cache.h"
#include "core/container/patch.h"
#include "core/container/payload.h"

/* One thread mends at a time, and holds `lock`. That also guards the shifts of the copies. */
typedef struct {
    pfmt_lock lock;
    pid_t process;            /* the one that made the patch */
    pfmt_patch patch;         /* is kept, so that many small reads decode nothing twice */
    const pfmt_output *spill; /* for the next patch, or NULL */
    size_t used_copy_count;   /* the slow copies come last, and are left out until needed */
    uint8_t *lost_rows;       /* a bit for each data row, unless the payload is compressed */
    bool undecodable; /* some lost rows are missing or did not decode: damage, not tampering */
} pfmt_mender;

/* What the ends of a file show to have happened to it. */
typedef enum {
    PFMT_MISHAP_UNKNOWN,
    PFMT_MISHAP_CONVERSION, /* it was copied as text */
    PFMT_MISHAP_SPLICE,     /* its ends are of two signed files */
} pfmt_mishap;

struct pfmt_reader {
    /* These fields do not change once the file is open. */
    pfmt_input input;
    pfmt_copy *
        copies; /* the first is `input`, with any sealed files, and the others lend what it lacks */
    size_t copy_count;
    bool has_lent_metadata; /* so nothing says yet that `input` is this model at all */
    pfmt_mishap mishap;
    bool has_fragment; /* a splice holds too little of its other version to be worth keeping */
    pfmt_envelope envelope;
    pfmt_manifest manifest;
    char *signer_name;
    pfmt_error refusal; /* why the policy refused the file; its status is PFMT_OK if it did not */
    pfmt_error strays;  /* likewise for the files that were added to a sealed folder */
    pfmt_name_set revoked_signers; /* of the policy, which the reader does not keep */

    pfmt_attestations attestations;
    bool has_attestations; /* they were looked for, which happens only once they are needed */

    /* The record of damage only grows, so it needs no lock. */
    _Atomic uint8_t *chunk_states;                    /* a pfmt_chunk_state for each chunk */
    atomic_uint_fast64_t damaged_chunks, lost_chunks; /* of data; the first includes the second */
    atomic_uint_fast64_t redundancy_chunks, shifts;
    atomic_bool has_damaged_metadata;

    pfmt_job job;
    pfmt_chunk_cache cache;
    pfmt_mender mender;
};

/* Fills in `envelope` and `manifest`, and what the file's ends show of damage. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_find_metadata(pfmt_reader *reader,
                                                      const pfmt_policy *policy, bool needs_trust,
                                                      pfmt_error *error);

/* Sets `refusal`, unless it is set, if the file lacks approvals that the policy requires. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_judge_approvals(pfmt_reader *reader,
                                                        const pfmt_open_options *options,
                                                        pfmt_error *error);

/* Fails if the policy refused the file, unless the access takes any signer. */
static inline pfmt_status pfmt_access_check(pfmt_access access, pfmt_error *error)
{
    return access.takes_any_signer ? PFMT_OK : pfmt_reader_check_trust(access.reader, error);
}

/* Waits for the turn to mend, unless the job is cancelled first. */
PFMT_MUST_CHECK pfmt_status pfmt_mender_begin(pfmt_access access, pfmt_error *error);
void pfmt_mender_end(pfmt_reader *reader);

/* Receives the very buffer that matched a chunk's digest, on any thread and in any order. */
typedef pfmt_status pfmt_chunk_visitor(void *context, uint64_t chunk, pfmt_bytes bytes,
                                       void *scratch, pfmt_error *error);

typedef struct {
    pfmt_extent chunks;
    pfmt_chunk_visitor *visit; /* reports its own progress; may be NULL */
    void *context;
    size_t scratch_size; /* what the visitor needs for each thread */
    bool is_mending;     /* the caller has called pfmt_mender_begin */
    bool (*wants_mended)(void *context, uint64_t chunk); /* NULL for every damaged chunk */
} pfmt_chunk_walk;

/* Hashes chunks of the reader's own file. Visits those that match, and marks the others. */
PFMT_MUST_CHECK pfmt_status pfmt_chunks_check(pfmt_access access, const pfmt_chunk_walk *walk,
                                              pfmt_error *error);

/*
 * Like pfmt_chunks_check, but it also mends and visits the damaged data chunks. If a chunk is lost,
 * the walk continues to its end, and then fails with an error that names every known loss.
 */
PFMT_MUST_CHECK pfmt_status pfmt_chunks_walk(pfmt_access access, const pfmt_chunk_walk *walk,
                                             pfmt_error *error);

/* The second half of pfmt_chunks_walk. */
PFMT_MUST_CHECK pfmt_status pfmt_chunks_mend(pfmt_access access, const pfmt_chunk_walk *walk,
                                             pfmt_error *error);

/* Whether any of these chunks is in that state, or in a worse one. */
bool pfmt_chunks_reach(const pfmt_reader *reader, pfmt_extent chunks, pfmt_chunk_state state);

/* The next two are for the thread that mends. `patch` is the decoder's attempt, or NULL. */
void pfmt_reader_mark_lost(pfmt_reader *reader, uint64_t chunk, const pfmt_patch *patch);

/* Marks the tensors and files that hold lost rows, and returns an error that names them. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_fail_lost(pfmt_reader *reader, pfmt_error *error);

/* Fails unless the parity and the checksums that were written in this layout are the signed ones.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_written_parity(pfmt_reader *reader,
                                                             const pfmt_output *output,
                                                             const pfmt_layout *layout,
                                                             pfmt_error *error);

/* The rest is for seals. The first three are the steps of opening one, in seal_reader.c. */
PFMT_MUST_CHECK pfmt_status pfmt_seal_check_place(const pfmt_reader *reader, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_seal_join(pfmt_reader *reader, pfmt_copy *copy, bool has_seal,
                                           pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_seal_survey(pfmt_reader *reader, pfmt_error *error);

pfmt_extent pfmt_seal_chunks_of(const pfmt_reader *reader, size_t file);
void pfmt_seal_name_damage(pfmt_damage *damage, const pfmt_reader *reader);

/* As pfmt_reader_repair, for the thread that mends. */
PFMT_MUST_CHECK pfmt_status pfmt_seal_repair(pfmt_reader *reader, const char *destination,
                                             bool force, pfmt_error *error);

#endif
