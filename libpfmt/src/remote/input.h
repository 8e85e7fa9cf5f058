/* A remote file as an input. */
#ifndef PFMT_REMOTE_INPUT_H
#define PFMT_REMOTE_INPUT_H

#include "remote/base/transport.h"

typedef struct {
    enum {
        PFMT_READ_ONCE,   /* in large ranges, which go straight to the reader */
        PFMT_READ_PIECES, /* here and there, and more than once */
        PFMT_READ_OFTEN,  /* all of it, in small steps and more than once; no signature checks it */
        PFMT_READ_ENDS,   /* only the metadata, so it fails where it would download all */
    } use;
    const char *name;          /* for messages; default: the reference */
    const char *beside;        /* a whole download goes into this path's folder; default: $TMPDIR */
    bool owns_remote;          /* the input frees the remote, even if it fails to open */
    const pfmt_policy *policy; /* as for pfmt_fetch_whole; needed only while it opens */
    const char *downloaded;    /* the path of a whole copy to read instead; or NULL */
    bool joins_seal; /* a seal gets a shelf. A `file` of NULL then stands for a missing seal. */
} pfmt_remote_input_options;

/*
 * Fetches the two ends of the file, which is all that opening a .pdm reads. If the server sends no
 * ranges, or the file lies in a tar, this downloads all of it. So does PFMT_READ_OFTEN where the
 * server would not tell of a new version.
 */
PFMT_MUST_CHECK pfmt_status pfmt_remote_input_open(pfmt_input *input, pfmt_remote *remote,
                                                   const pfmt_remote_file *file,
                                                   pfmt_remote_input_options options,
                                                   pfmt_error *error);

/* Fails if the server now has another file, which its headers need not show. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_input_check_same(const pfmt_input *input,
                                                         pfmt_error *error);

/* Returns the place of an input, and its file there. Both are NULL for another kind of input. */
pfmt_remote *pfmt_remote_input_place(const pfmt_remote_file **file, const pfmt_input *input);

/* Returns the downloaded file behind such an input, or NULL if it is read in ranges. */
const pfmt_input *pfmt_remote_input_local_copy(const pfmt_input *input);

#endif
