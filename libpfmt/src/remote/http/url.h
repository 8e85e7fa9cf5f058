/* A web server lists nothing, so a seal and its files are asked for by name. */
#ifndef PFMT_REMOTE_HTTP_URL_H
#define PFMT_REMOTE_HTTP_URL_H

#include "remote/base/transport.h"

/* Looks for URL.seal and URL/pfmt.seal. The one that is there becomes the remote's named file. */
PFMT_MUST_CHECK pfmt_status pfmt_url_find_seal(const pfmt_remote_file **out, pfmt_remote *remote);

/* The same for URL/pfmt.seal alone, and only if the URL's name has no extension that a file has. */
PFMT_MUST_CHECK pfmt_status pfmt_url_find_folder_seal(bool *is_found, pfmt_remote *remote);

/* Takes the URL for that of a folder, whether or not it ends with a slash. */
PFMT_MUST_CHECK pfmt_status pfmt_url_enter_folder(pfmt_remote *remote);

/* Returns the URL of a file beside the named one, with the same query. NULL without memory. */
const char *pfmt_url_beside(pfmt_remote *remote, const char *name);

#endif
