/* The table of transports, and choosing one by a reference. */
#ifndef PFMT_REMOTE_TABLE_H
#define PFMT_REMOTE_TABLE_H

#include "remote/base/transport.h"

/* Each row names a `const pfmt_transport pfmt_transport_NAME`. The first scheme that fits wins. */
#define PFMT_TRANSPORT_TABLE(ROW)                                            \
    ROW(url)                                                                 \
    ROW(s3)                                                                  \
    ROW(hub)                                                                 \
    ROW(registry) /* before the layout, whose "oci:" also starts "oci://" */ \
    ROW(layout)

#define PFMT_DECLARE_TRANSPORT(name) extern const pfmt_transport pfmt_transport_##name;
PFMT_TRANSPORT_TABLE(PFMT_DECLARE_TRANSPORT)

/* Chooses the transport, and parses the reference. It copies its arguments, and connects to nothing
 * yet. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_new(pfmt_remote **out, const char *reference,
                                            const pfmt_remote_options *options,
                                            const pfmt_runtime *runtime, pfmt_error *error);
void pfmt_remote_free(pfmt_remote *remote);

/* Like pfmt_remote_new, but it also lists the files. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_open(pfmt_remote **out, const char *reference,
                                             const pfmt_remote_options *options,
                                             const pfmt_runtime *runtime, pfmt_error *error);

/*
 * A view lets one thread list a tag, or read a listed file, while other threads do so too. It has
 * its own error and arena, and shares the connections and the login of `whole`. `tag` may be NULL.
 */
void pfmt_remote_view_open(pfmt_remote *view, const pfmt_remote *whole, const pfmt_remote_tag *tag);
void pfmt_remote_view_close(pfmt_remote *view);

/* Whether a path names an OCI layout, for a user who has left out the "oci:". */
bool pfmt_is_layout_folder(const char *path);

/* Whether a text without a tag is HOST/NAME, and hardly the path of a file or a folder. */
bool pfmt_names_repository(const char *text);

/* Finds the file that the reference names, or else the only .pdm in the folder that it names. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_choose_pdm(const pfmt_remote_file **out,
                                                   pfmt_remote *remote);

/* Returns a reference to one of the listed files, for reports. NULL without memory. */
const char *pfmt_remote_name_of(pfmt_remote *remote, const pfmt_remote_file *file);

/* Passes a status through. On failure it copies the remote's error, which then names some file or
 * the place. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_pass_on(const pfmt_remote *remote, pfmt_status status,
                                                pfmt_error *error);

#endif
