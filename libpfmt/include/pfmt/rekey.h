/* Moving a .pdm to the newest version of its key, to another deployment, or to another key. */
#ifndef PFMT_REKEY_H
#define PFMT_REKEY_H

#include <pfmt/reader.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_rekey_options {
    size_t struct_size;
    const char *deployment;  /* default: the file's */
    const pfmt_key *new_key; /* that lays out and signs the result; default: the file's key */

    /*
     * What the file must satisfy, apart from the rules on its key's version, and with a new key, a
     * revocation of the old one. The default is the policy of the file's key.
     */
    const pfmt_policy *policy;
} pfmt_rekey_options;

/*
 * Writes the same model again, and rounds nothing anew. `key` is the one that signed the file. The
 * reader may come from pfmt_reader_inspect, so that a revoked version can be moved. `destination`
 * appears whole or not at all, and must not be the open file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_rekey(pfmt_reader *reader, const char *destination,
                                       const pfmt_key *key, const pfmt_rekey_options *options,
                                       pfmt_error *error);

PFMT_END_DECLS

#endif
