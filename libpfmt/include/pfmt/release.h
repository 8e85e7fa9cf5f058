/*
 * Release numbers, labels, expiry and attestations. docs/releases.md walks through their use.
 * libpfmt-core has every function here but pfmt_attest.
 */
#ifndef PFMT_RELEASE_H
#define PFMT_RELEASE_H

#include <pfmt/reader.h>

PFMT_BEGIN_DECLS

#define PFMT_MAX_RELEASE 9007199254740991 /* the largest integer that every JSON reader keeps */

/* What a signer says of a release. A file that is signed again keeps what is not set here. */
typedef struct pfmt_stamp {
    size_t struct_size;
    uint64_t release;          /* 0 for none, which is lower than any other */
    const char *const *labels; /* each is KEY=VALUE */
    size_t label_count;
    uint64_t lifetime; /* the seconds from now until the file expires; 0 for never */
} pfmt_stamp;

/* Reads a duration such as "30s", "15m", "12h", "7d", "2w" or "1h30m". */
PFMT_MUST_CHECK pfmt_status pfmt_parse_duration(uint64_t *seconds, const char *text,
                                                pfmt_error *error);

/* A moment, in seconds since 1970, as in "2027-01-31T12:00:00Z". */
typedef struct pfmt_moment_text {
    char text[32];
} pfmt_moment_text;

pfmt_moment_text pfmt_describe_moment(uint64_t moment);

/* One key's signed statement about a file. */
typedef struct pfmt_attestation {
    const char *type;       /* a short name such as "approval", or a URI */
    const char *key_id;     /* NULL if the signature is not that of any key that is known */
    const char *public_key; /* as a policy writes it; NULL likewise */
    const char *predicate;  /* a JSON object */
    uint64_t expires;       /* in seconds since 1970; 0 for never */
    bool counts;            /* toward the approvals that the reader's policy requires */
} pfmt_attestation;

/*
 * Lists the attestations that are about the open file, from where the file lies. The first call may
 * fetch them, and no other thread may use the reader meanwhile. The reader owns the list.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_attestations(const pfmt_attestation **list, size_t *count,
                                                     pfmt_reader *reader, pfmt_error *error);

typedef struct pfmt_attest_options {
    size_t struct_size;
    const char *type;      /* default: "approval" */
    const char *predicate; /* the path of a JSON object of up to 1 MiB; default: an empty one */
    uint64_t lifetime;     /* the seconds from now until it stops counting; 0 for never */
} pfmt_attest_options;

/*
 * Verifies every byte of a model, signs a statement about its id, and stores that beside the model,
 * which is not changed. The policy must accept the model, apart from approvals. `*out` describes
 * the model and its attestations; free it.
 */
PFMT_MUST_CHECK pfmt_status pfmt_attest(pfmt_reader **out, const pfmt_open_options *model,
                                        const pfmt_key *key, const pfmt_attest_options *options,
                                        pfmt_error *error);

PFMT_END_DECLS

#endif
