/*
 * What unpack has written into a folder. The folder has an extended attribute that names the model,
 * and each file has one with its digest: its mark. A mark counts only under its model's name and at
 * its own path, so a copy that the user has made is the user's. Where the file system has no such
 * attributes, a sync keeps all of that in one hidden file.
 */
#ifndef PFMT_UNPACK_RECORD_H
#define PFMT_UNPACK_RECORD_H

#include "core/base/json.h"
#include "core/base/sha256.h"

#include <pfmt/reader.h>

/* A zeroed record is empty. */
typedef struct {
    pfmt_model_info model; /* only what orders two versions; `name` is NULL without a record */
    json_t *json;
    json_t *marks; /* NULL if they are attributes */
} pfmt_record;

/* An entry of the folder: the path that it has or will have there, and where it lies now. */
typedef struct {
    const char *model_name;
    const char *path;
    const char *place;
} pfmt_record_entry;

/* The digest that a file's mark holds: the SHA-256 of its content. */
PFMT_MUST_CHECK pfmt_status pfmt_digest_file(pfmt_digest *digest, const char *path, pfmt_job *job,
                                             pfmt_error *error);

/* A record that cannot be understood counts as none. Release the record even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_record_read(pfmt_record *record, const char *folder,
                                             pfmt_error *error);
void pfmt_record_release(pfmt_record *record);

/* Makes the record use a file, unless `folder` can have attributes. */
PFMT_MUST_CHECK pfmt_status pfmt_record_require(pfmt_record *record, const char *folder,
                                                pfmt_error *error);

/* If the entry has a mark, gives the digest with which it was written. A folder's is zeros. */
PFMT_MUST_CHECK pfmt_status pfmt_record_find(bool *is_marked, pfmt_digest *written,
                                             const pfmt_record *record, pfmt_record_entry entry,
                                             pfmt_error *error);

/* An entry that cannot have the attribute stays without a mark, and so counts as the user's. */
PFMT_MUST_CHECK pfmt_status pfmt_record_mark(pfmt_record *record, pfmt_record_entry entry,
                                             const pfmt_digest *written, pfmt_error *error);

/* For an entry that will be removed before the record is written. */
PFMT_MUST_CHECK pfmt_status pfmt_record_unmark(pfmt_record *record, pfmt_record_entry entry,
                                               pfmt_error *error);

/* Notes that the folder has this model. The record's own `model` stays the former one. */
PFMT_MUST_CHECK pfmt_status pfmt_record_write(const pfmt_record *record, const char *folder,
                                              const pfmt_model_info *model, pfmt_error *error);

#endif
