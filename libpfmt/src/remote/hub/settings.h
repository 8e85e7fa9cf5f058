/* The variables and files that tell huggingface_hub where to send a request, and with which token.
 */
#ifndef PFMT_REMOTE_HUB_SETTINGS_H
#define PFMT_REMOTE_HUB_SETTINGS_H

#include "core/base/memory.h"

typedef struct {
    const char *endpoint;      /* without a slash at its end */
    char *token;               /* NULL to send none; release it with pfmt_secret_free */
    const char *how_to_log_in; /* the advice that helps under these settings */
} pfmt_hub_settings;

/* Fails if the settings forbid requests. */
PFMT_MUST_CHECK pfmt_status pfmt_hub_settings_read(pfmt_hub_settings *settings, pfmt_arena *arena,
                                                   pfmt_error *error);

#endif
