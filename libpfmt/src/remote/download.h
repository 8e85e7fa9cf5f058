/* Copies remote files into a private folder, and checks them against the server's digests. */
#ifndef PFMT_REMOTE_DOWNLOAD_H
#define PFMT_REMOTE_DOWNLOAD_H

#include "remote/base/transport.h"

struct pfmt_download {
    pfmt_download_info info;
    pfmt_remote *remote; /* NULL for a path */
    char *scratch;       /* the private folder; NULL until a file is downloaded */
    const char *folder;  /* within it; ends with a slash */
    pfmt_name_map stored;
    pfmt_error attestation_failure; /* zeroed unless a .pdm's attestations could not be fetched */
};

/* Makes a private folder in $TMPDIR. The caller removes it, and frees its path. */
PFMT_MUST_CHECK pfmt_status pfmt_scratch_folder_make(char **out, pfmt_error *error);

/* Lists the files, and downloads none yet. */
PFMT_MUST_CHECK pfmt_status pfmt_download_start(pfmt_download **out, const char *reference,
                                                const pfmt_remote_options *options,
                                                const pfmt_runtime *runtime, pfmt_error *error);

/* Downloads a file, unless that was done before. The download owns `*path`. */
PFMT_MUST_CHECK pfmt_status pfmt_download_file(const char **path, pfmt_download *download,
                                               const pfmt_remote_file *file, pfmt_error *error);

#endif
