/* What the commands that reach a registry, a layout or a URL share. */
#ifndef PFMT_TOOL_TRANSFER_H
#define PFMT_TOOL_TRANSFER_H

#include "session.h"

#define TRANSFER_OPTIONS (OPTION(PLAIN_HTTP) | OPTION(CA_FILE))

/* Fills in run->server. It makes no connection yet. */
PFMT_MUST_CHECK pfmt_status transfer_begin(session *run, const char *text);

/* Fills in run->artifact, unless the place is a URL. */
PFMT_MUST_CHECK pfmt_status transfer_find(session *run);

/* The URL of the .pdm, which lies in `room` or in the reference. */
const char *transfer_url(remote_url *room, const session *run);

/* Passes a status on. A failure that names no file, or `stand_in`, then names the place. */
PFMT_MUST_CHECK pfmt_status transfer_blame(session *run, pfmt_status status, const char *stand_in);

/* Adds the reference, the digests and the model to the result. */
void transfer_report(session *run);

/* Opens run->reader on just the metadata of the .pdm at a place. */
PFMT_MUST_CHECK pfmt_status transfer_inspect(session *run, const char *text);

#endif
