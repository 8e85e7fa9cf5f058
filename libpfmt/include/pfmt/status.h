/* Status codes and error details. */
#ifndef PFMT_STATUS_H
#define PFMT_STATUS_H

/* The libraries export what these headers declare, and nothing else. */
#ifdef __GNUC__
#define PFMT_MUST_CHECK __attribute__((warn_unused_result))
#define PFMT_BEGIN_EXPORTS _Pragma("GCC visibility push(default)")
#define PFMT_END_EXPORTS _Pragma("GCC visibility pop")
#else
#define PFMT_MUST_CHECK
#define PFMT_BEGIN_EXPORTS
#define PFMT_END_EXPORTS
#endif

#ifdef __cplusplus
#define PFMT_BEGIN_DECLS          \
    PFMT_BEGIN_EXPORTS extern "C" \
    {
#define PFMT_END_DECLS \
    }                  \
    PFMT_END_EXPORTS
#else
#define PFMT_BEGIN_DECLS PFMT_BEGIN_EXPORTS
#define PFMT_END_DECLS PFMT_END_EXPORTS
#endif

PFMT_BEGIN_DECLS

typedef enum pfmt_status {
    PFMT_OK = 0,

    /* The work could not be done. */
    PFMT_ERR_USAGE = 1,
    PFMT_ERR_IO = 2,
    PFMT_ERR_MEMORY = 3,
    PFMT_ERR_CANCELLED = 4,

    /* The input is refused. */
    PFMT_ERR_MALFORMED = 16,    /* it breaks the rules of its format */
    PFMT_ERR_LIMIT = 17,        /* it is larger or deeper than a stated limit */
    PFMT_ERR_UNTRUSTED = 18,    /* its signer is not in the policy */
    PFMT_ERR_TAMPERED = 19,     /* its parity is valid, but it is not what was signed */
    PFMT_ERR_UNREPAIRABLE = 20, /* it has more damage than the parity can repair */
    PFMT_ERR_REVOKED = 21,      /* the policy has revoked it, its signer or its key's version */
    PFMT_ERR_STALE = 22,        /* its key's version or its release is below the policy's least */
    PFMT_ERR_UNEXPECTED = 23,   /* it has another name or deployment than the policy expects */
    PFMT_ERR_UNFIT = 24,        /* it is broken, dangerous or secret, and so is not signed */
    PFMT_ERR_UNAPPROVED = 25,   /* it lacks attestations that the policy requires */
    PFMT_ERR_EXPIRED = 26,      /* it has expired, or the policy has */

    /* The input could not be judged. */
    PFMT_ERR_UNKNOWN_FORMAT = 32,
    PFMT_ERR_UNSUPPORTED = 33, /* a newer format version, or a feature that pfmt lacks */
    PFMT_ERR_ABSENT = 34,      /* a placeholder for the content, such as a Git LFS pointer */
} pfmt_status;

/* Common reasons why an input is malformed, absent or unreadable. */
typedef enum pfmt_flaw {
    PFMT_FLAW_OTHER = 0,
    PFMT_FLAW_TRUNCATED = 1,
    PFMT_FLAW_OVERLAP = 2,
    PFMT_FLAW_DUPLICATE_NAME = 3,
    PFMT_FLAW_STRAY_BYTES = 4,
    PFMT_FLAW_MISSING_FILE = 5,
    PFMT_FLAW_OUTSIDE_PATH = 6,
    PFMT_FLAW_CHECKSUM = 7,
    PFMT_FLAW_LFS_POINTER = 8,
    PFMT_FLAW_UNREADABLE = 9, /* with PFMT_ERR_IO: the disk cannot read these very bytes */
} pfmt_flaw;

/*
 * The details of a failure; a call that succeeds may leave anything here. The strings can quote
 * bytes of the input, so escape them for the place where you show them.
 */
typedef struct pfmt_error {
    pfmt_status status;
    pfmt_flaw flaw;
    char file[1024];    /* the file concerned, or empty */
    char message[1024]; /* the cause */
    char hint[512];     /* the next step, or empty */
} pfmt_error;

/* Returns a stable name for a status, such as "ok" or "unknown-format". */
const char *pfmt_status_name(pfmt_status status);

/* The error's hint, or if it has none, the usual next step for its status. */
const char *pfmt_error_next_step(const pfmt_error *error);

PFMT_END_DECLS

#endif
