/* Moves a .pdm to the newest version of its key, to another deployment, or to another key. */
#ifndef PFMT_REKEY_H
#define PFMT_REKEY_H

#include <pfmt/release.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_rekey_options {
    size_t struct_size;
    const char *deployment;  /* default: the file's deployment */
    const pfmt_key *new_key; /* lays out and signs the result; default: the file's key */

    /*
     * The policy that the file must satisfy. Rules on the key's version are waived, and with
     * `new_key`, so is a revocation of the old key. The default is the policy of the file's key.
     */
    const pfmt_policy *policy;

    bool force; /* replace any file at the destination */

    /* May be NULL. With a new release or lifetime, the file may be too old or have expired. */
    const pfmt_stamp *stamp;
} pfmt_rekey_options;

/*
 * Writes the same model again, with no further rounding. `key` must be the key that signed the
 * file. The reader may be opened with `inspect`, so that a file with a revoked key version can
 * be moved. `destination` is written atomically. It replaces only the same model, of any
 * deployment, and never the open file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_rekey(pfmt_reader *reader, const char *destination,
                                       const pfmt_key *key, const pfmt_rekey_options *options,
                                       pfmt_error *error);

PFMT_END_DECLS

#endif
