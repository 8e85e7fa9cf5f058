/* One row of the table of transports: a kind of place that files can be fetched from. */
#ifndef PFMT_REMOTE_BASE_TRANSPORT_H
#define PFMT_REMOTE_BASE_TRANSPORT_H

#include "core/base/memory.h"
#include "core/base/name_map.h"
#include "core/base/output.h"
#include "core/trust/attestations.h"
#include "remote/base/blob.h"
#include "remote/base/patience.h"

#include <pfmt/remote.h>

#include <stdatomic.h>

/* Stands for a size that the server does not tell. No file may be this large. */
#define PFMT_UNKNOWN_SIZE (8192 * PFMT_GIB)

/* How many requests are under way at once. */
#define PFMT_CONNECTIONS 4

/* Starts the message of a failed `add_attestations`. */
#define PFMT_NOT_ATTACHED "cannot store its attestations"

/* What tells one version of a file from another. The texts are hashed, and 0 if they are absent. */
typedef struct {
    bool is_known;
    bool is_exact; /* the ETag is a strong one, so it changes with any byte */
    uint64_t size, tag, date;
} pfmt_remote_version;

/* A piece of a remote file that has an address of its own, such as a layer. */
typedef struct {
    const char *url;
    uint64_t size;
    pfmt_oci_digest digest;      /* empty if the server does not tell */
    const char *tag;             /* the ETag that every answer must have; or NULL */
    char *target;                /* where the latest redirect led; or NULL */
    pfmt_remote_version version; /* that of the first answer, which all others must have */
} pfmt_remote_part;

typedef struct {
    const char *name; /* as the server gives it, so it is untrusted */
    pfmt_remote_part *parts;
    size_t part_count;
    char git_id[41]; /* the file's SHA-1 as a git blob, if the server tells only that */
} pfmt_remote_file;

/* A request for some bytes, and what has come of it. */
typedef struct pfmt_byte_range {
    pfmt_extent wanted;
    uint8_t *bytes; /* where they go, unless there is an output */
    const pfmt_output *output;
    uint64_t target; /* the offset there of the first wanted byte */
    bool is_counted; /* as progress */

    /* Is called whenever more has arrived, and can end the download. May be NULL. */
    pfmt_status (*check)(void *context, const struct pfmt_byte_range *range, pfmt_error *error);
    void *context;

    uint64_t arrived; /* less than was wanted if the file ends earlier */
    uint64_t total;   /* the size of the whole file, as the server gives it */
    bool was_ignored; /* the server sends no ranges, and so sent all from the start */
    long refusal;     /* after a failure, the HTTP status with which the server refused; or 0 */
} pfmt_byte_range;

typedef struct pfmt_transport pfmt_transport;

typedef struct pfmt_remote pfmt_remote;

/* One artifact of a repository or a layout. The name or the digest may be empty. */
typedef struct {
    const char *reference;
    const char *name;
    pfmt_oci_digest digest;
} pfmt_remote_tag;

typedef struct {
    pfmt_remote_tag *items; /* the caller frees them, even after a failure */
    size_t count;
} pfmt_remote_tags;

/* A listed file that the server itself is to copy. */
typedef struct {
    const pfmt_remote *source;
    const pfmt_remote_file *file;
    atomic_bool is_refused; /* `put` has failed, but may work with the bytes */
} pfmt_server_copy;

/* The files of a seal, and then the seal itself. Both arrays lie in the remote's arena. */
typedef struct {
    pfmt_blob *blobs;
    const char **names;
    size_t count; /* 0 for a .pdm */
    bool is_folder;
} pfmt_sealed_upload;

/* One place, for as long as it is in use. It must not move. */
struct pfmt_remote {
    const pfmt_transport *transport;
    void *state; /* the transport's own, zeroed, with the size that its row asks for */
    const char *reference;
    char shown[2048]; /* the reference for messages; `connect` must take any secret out of it */
    pfmt_remote_options options;
    pfmt_job own_job;
    pfmt_job *job;    /* its own, or that of the reader or the audit that it serves */
    pfmt_error error; /* of the latest `connect`, `list` or `put` */
    pfmt_arena arena; /* for the calling thread only */
    pfmt_patience patience;
    const pfmt_remote_tag *tag; /* if set, `list` takes it in place of the reference's */
    bool may_be_empty;          /* `list` does not fail for a bucket without objects */
    bool may_be_absent;         /* nor for a key or a prefix without any */
    bool takes_plain_files;     /* `list` takes an artifact without a .pdm or a seal */

    /* What `list` learns. Each is empty or NULL where the place does not tell. */
    pfmt_remote_file *files;
    size_t file_count;
    pfmt_name_map indices;
    const char *named;        /* the file that the reference names; NULL if it names a folder */
    const char *base;         /* a file's name after this is a reference to that file */
    const char *origin;       /* the reference as a manifest records it */
    const char *origin_alias; /* the same under the name that was typed, if a place has several */
    char revision[80];        /* the commit or the digest that pins the content */
    const char *model_name;   /* a better default than the folder's name */
    pfmt_oci_digest manifest_digest;
    uint64_t manifest_size;
    const char *manifest_type, *manifest_text;
    const char
        *stated_id; /* of the .pdm, according to a manifest that the reference does not pin */

    /* The .pdm or the seal of a push or a pull. */
    pfmt_blob whole;
    pfmt_sealed_upload sealed;
    pfmt_name_map former_files; /* those of the seal that a push replaces in a bucket */
    pfmt_server_copy *copy; /* if set, `put` gets the file from there, and `whole` is only a size */
    size_t layer_count;
    bool is_archived; /* it lies in a tar */
    atomic_uint_fast64_t sent_size;
    pfmt_attestations
        *attestations; /* `put` adds these before the name leads to the file; or NULL */

    /* Without `force`, `put` calls this if the name is taken. It fails unless that may be replaced.
     */
    pfmt_status (*check_occupant)(pfmt_remote *remote, const pfmt_reader *reader,
                                  pfmt_error *error);
};

struct pfmt_transport {
    const char *schemes[3]; /* the prefixes of its references */
    size_t state_size;

    /* Parses the reference, of which `rest` follows the scheme. This makes no connection yet. */
    pfmt_status (*connect)(pfmt_remote *remote, const char *rest);
    void (*release)(pfmt_remote *remote); /* also after `connect` has failed; may be NULL */

    /* Adds the files that the reference names. */
    pfmt_status (*list)(pfmt_remote *remote);

    /* Adds the tags, or the one that the reference names. NULL for a place that holds files. */
    pfmt_status (*list_tags)(pfmt_remote_tags *tags, pfmt_remote *remote);

    /* For a place whose `list` adds only the named file: asks for one beside it. May be NULL. */
    pfmt_status (*find_neighbour)(const pfmt_remote_file **out, pfmt_remote *remote,
                                  const char *name, pfmt_error *error);

    /* Passes a range of a part to pfmt_byte_range_take. Several threads call this at once. */
    pfmt_status (*get)(pfmt_remote *remote, pfmt_remote_part *part, pfmt_byte_range *range,
                       pfmt_error *error);

    /* Publishes `remote->whole`, which `reader` has verified. NULL if the place is read-only. */
    pfmt_status (*put)(bool *was_there, pfmt_remote *remote, const pfmt_reader *reader);
    const char *how_to_publish; /* the advice for a place that is read-only */

    /* Whether `put` can try this copy, whose source has the same transport. May be NULL. */
    bool (*can_copy)(const pfmt_remote *remote, const pfmt_server_copy *copy);

    /*
     * Gives the attestations of a listed file, a line each, in new memory; or leaves `*out` NULL.
     * May be NULL for a place whose `list` adds all files beside the model too.
     */
    pfmt_status (*get_attestations)(uint8_t **out, size_t *size, pfmt_remote *remote,
                                    const pfmt_remote_file *file, pfmt_error *error);

    /*
     * Adds to those of the model with this id, which is the listed `file`, or if that is NULL the
     * one that `put` publishes. A failure is in `remote->error`. NULL if the place is read-only.
     */
    pfmt_status (*add_attestations)(pfmt_remote *remote, const pfmt_remote_file *file,
                                    const pfmt_attestations *set, const char *id);

    bool has_file_digests; /* its files are not only .pdm files, and it lists a digest for each */
};

/* Adds a file with zeroed parts. `*out` is valid until the next file is added. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_add_file(pfmt_remote_file **out, pfmt_remote *remote,
                                                 const char *name, size_t part_count);

/* Whether two ranges of a part are sure to be of one version. Ask after the first has arrived. */
static inline bool pfmt_remote_part_is_pinned(const pfmt_remote_part *part)
{
    return *part->digest.text || part->version.is_exact;
}

PFMT_MUST_CHECK pfmt_status pfmt_remote_fail_changed(pfmt_error *error);

/* Returns NULL if no such file is listed. */
pfmt_remote_file *pfmt_remote_find(const pfmt_remote *remote, const char *name);

/* Like pfmt_remote_find, but it also asks for a file beside the named one. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_look_up(const pfmt_remote_file **out, pfmt_remote *remote,
                                                const char *name, pfmt_error *error);

/* Whether `put` has attestations to carry. */
static inline bool pfmt_remote_carries_attestations(const pfmt_remote *remote)
{
    return remote->attestations && remote->attestations->count > 0;
}

/* Like pfmt_job_run, with a thread for each connection. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_run(const pfmt_remote *remote, pfmt_task *task,
                                            void *context, size_t count, pfmt_error *error);

/* Stores the next bytes of a range. */
PFMT_MUST_CHECK pfmt_status pfmt_byte_range_take(pfmt_byte_range *range, const void *bytes,
                                                 size_t size, pfmt_job *job, pfmt_error *error);

/* Fills a range from a file that is at hand. */
PFMT_MUST_CHECK pfmt_status pfmt_byte_range_copy(pfmt_byte_range *range, const pfmt_input *input,
                                                 pfmt_job *job, pfmt_error *error);

/* Wipes a string, which may be NULL, and frees it. */
void pfmt_secret_free(char *secret);

#endif
