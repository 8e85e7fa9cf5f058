/* The place where a seal lies with its files: a folder on a disk, in a git tree or on a server. */
#ifndef PFMT_CORE_BASE_SHELF_H
#define PFMT_CORE_BASE_SHELF_H

#include "core/base/input.h"
#include "core/base/name_set.h"

#define PFMT_SEAL_SUFFIX ".seal"
#define PFMT_FOLDER_SEAL "pfmt" PFMT_SEAL_SUFFIX

/* Names are relative to the folder that holds the seal. */
typedef struct pfmt_shelf {
    const char *subject; /* for NAME.seal, that NAME; NULL for a folder's seal */

    /*
     * Opens a file, and leaves `input` closed if there is no regular file of that name. A place
     * that is slow to ask may take the file to have its signed `size`, and give zeros for what it
     * lacks.
     */
    pfmt_status (*open)(pfmt_input *input, const struct pfmt_shelf *shelf, const char *name,
                        uint64_t size, pfmt_error *error);

    /*
     * Adds the names in one folder, which is "" or ends with a slash. A subfolder's name gets a
     * slash. NULL if the place cannot be listed.
     */
    pfmt_status (*list)(pfmt_name_set *names, const struct pfmt_shelf *shelf, const char *folder,
                        pfmt_error *error);
    void *context;

    const char *folder; /* these two are paths, and NULL unless the shelf is on a disk */
    const char *seal_path;
} pfmt_shelf;

/* Returns NULL unless the input is a seal, or stands for a seal that is missing. */
static inline const pfmt_shelf *pfmt_shelf_of(const pfmt_input *input)
{
    return input->kind->shelf ? input->kind->shelf(input) : NULL;
}

#endif
