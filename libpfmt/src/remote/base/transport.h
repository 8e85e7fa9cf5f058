/* One row of the table of transports: a kind of place that a .pdm can be fetched from. */
#ifndef PFMT_REMOTE_BASE_TRANSPORT_H
#define PFMT_REMOTE_BASE_TRANSPORT_H

#include "remote/base/blob.h"

#include <pfmt/remote.h>

typedef struct pfmt_transport pfmt_transport;

/* One place, for as long as it is in use. It must not move. */
typedef struct {
    const pfmt_transport *transport;
    void *state; /* the transport's own, zeroed, with the size that its row asks for */
    const char *reference;
    char shown[1024]; /* the reference for messages; `connect` must take any secret out of it */
    pfmt_remote_options options;
    pfmt_runtime runtime;
    pfmt_error error; /* of the latest call that failed */

    /* What the transport learns of the .pdm. Each is empty or 0 where the place does not tell. */
    pfmt_oci_digest manifest_digest;
    pfmt_blob file;
    bool can_resume; /* after `get` failed: a later run can go on with what has arrived */
} pfmt_remote;

struct pfmt_transport {
    const char *schemes[3]; /* the prefixes of its references */
    size_t state_size;

    /* Parses the reference, of which `rest` follows the scheme. This makes no connection yet. */
    pfmt_status (*connect)(pfmt_remote *remote, const char *rest);
    void (*release)(pfmt_remote *remote); /* also after `connect` has failed; may be NULL */

    /* Lists what the reference names, and notes the .pdm in `remote`. May be NULL. */
    pfmt_status (*list)(pfmt_remote *remote);

    /* After `list`: opens the .pdm as a byte source, which may borrow from `remote`. */
    pfmt_status (*open)(pfmt_input *input, pfmt_remote *remote);

    /* After `list`: appends the rest of the .pdm to the sink. If NULL, `open` serves for that. */
    pfmt_status (*get)(pfmt_blob_sink *sink, pfmt_remote *remote);

    /* Publishes `remote->file`, which `reader` has verified. NULL if the place is read-only. */
    pfmt_status (*put)(bool *was_there, pfmt_remote *remote, const pfmt_reader *reader);
};

#endif
