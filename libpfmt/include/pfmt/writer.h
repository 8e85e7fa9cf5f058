/* Options of every operation that writes a .pdm file. */
#ifndef PFMT_WRITER_H
#define PFMT_WRITER_H

#include <pfmt/bundle.h>
#include <pfmt/release.h>

#include <stdbool.h>
#include <stddef.h>

typedef struct pfmt_write_options {
    size_t struct_size;
    const char *name; /* the model's name; default: the source's name without its extension */
    double code_rate; /* 0.75, 0.875 (default), 0.9, 0.97, or 1 for no parity; lower repairs more */
    size_t
        code_block; /* up to the rate 0.9, the data bytes in a codeword: 64, 128 (default) or 256 */
    bool no_compress; /* write a file that readers without the feature "compression" open too */

    /* Where the source was downloaded from, as pfmt_download_info tells it. Both may be NULL. */
    const char *origin;
    const char *origin_revision;

    /*
     * Whose signature the source must have, and a policy with publishers. Both may be NULL. A
     * signer that they accept is recorded in the file.
     */
    const pfmt_bundle_options *signature;
    const pfmt_policy *policy;

    /* Audit rules whose findings do not stop the signing. The manifest records them. */
    const char *const *allow;
    size_t allow_count;

    /* Files and folders of the source to leave out, as patterns of the kind that .gitignore has. */
    const char *const *exclude;
    size_t exclude_count;

    bool force; /* replace the destination even if it is not a .pdm */

    /* As in pfmt_download_info, or NULL. A publisher who is required for it is for `origin` too. */
    const char *origin_alias;

    const pfmt_stamp *stamp; /* may be NULL */
} pfmt_write_options;

#endif
