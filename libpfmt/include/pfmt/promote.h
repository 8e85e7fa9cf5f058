/* Listing the models in a place, and copying one to another place. remote.h explains places. */
#ifndef PFMT_PROMOTE_H
#define PFMT_PROMOTE_H

#include <pfmt/release.h>
#include <pfmt/remote.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_catalog pfmt_catalog;
typedef struct pfmt_promotion pfmt_promotion;

/* One tag or file. Nothing here tells whether its payload is intact. */
typedef struct pfmt_catalog_entry {
    const char *reference; /* or a path */
    const char *digest;    /* of the manifest; NULL if there is none */

    /* "accepted", or the name of the status with which the policy refuses it or reading failed. */
    const char *verdict;
    const pfmt_error *error; /* NULL if it is accepted */

    /* The rest is zero if no signed metadata was read. */
    const char *name;
    const char *id;
    uint64_t release;
    uint64_t expires;
    uint64_t size;
    const char *key_id;
    const char *signer_name; /* NULL unless the policy lists the signer */
    const char *description; /* as from pfmt_describe_reader */

    bool has_attestations; /* false if they could not be read; otherwise these are counted: */
    size_t attestation_count;
    size_t approval_count; /* those that the policy counts, once for each key and type */
} pfmt_catalog_entry;

/*
 * Lists the models in a registry's repository, a layout, a bucket, a repository on the Hub or a
 * folder, with numbers in their names in rising order. It reads the signed metadata and the
 * attestations of each. One that is refused or cannot be read is an entry too.
 */
PFMT_MUST_CHECK pfmt_status pfmt_catalog_read(pfmt_catalog **out, const char *place,
                                              const pfmt_policy *policy,
                                              const pfmt_remote_options *options,
                                              const pfmt_runtime *runtime, pfmt_error *error);

/* Returns NULL past the last. */
const pfmt_catalog_entry *pfmt_catalog_entry_at(const pfmt_catalog *catalog, size_t index);
void pfmt_catalog_free(pfmt_catalog *catalog);

typedef struct pfmt_promotion_info {
    const char *source;
    const char *destination;   /* with the file's name, if a folder was named */
    const char *digest;        /* of the destination's manifest; NULL if there is none */
    const pfmt_reader *reader; /* describes the model, and the damage that was repaired */
    size_t attestation_count;  /* of those that came along */
    uint64_t moved_size;       /* of the chunks that were fetched and the layers that were sent */
    bool verified; /* false if the server made the copy, so that only the metadata was read */
} pfmt_promotion_info;

/*
 * Copies a model that the whole policy accepts, with its attestations, and replaces what pfmt_push
 * would. The destination can also be a folder. Within one registry or one S3 endpoint, the server
 * makes the copy if it is willing. Otherwise the model is verified, and repaired if need be; on its
 * way between two references, it lies in $TMPDIR.
 */
PFMT_MUST_CHECK pfmt_status pfmt_promote(pfmt_promotion **out, const char *source,
                                         const char *destination, const pfmt_policy *policy,
                                         const pfmt_remote_options *options,
                                         const pfmt_runtime *runtime, pfmt_error *error);

const pfmt_promotion_info *pfmt_promotion_describe(const pfmt_promotion *promotion);
void pfmt_promotion_free(pfmt_promotion *promotion);

PFMT_END_DECLS

#endif
