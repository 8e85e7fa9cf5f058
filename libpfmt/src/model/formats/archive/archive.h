/*
 * Lists the members of a zip or a tar, using libarchive. A compressed file that is not a tar counts
 * as an archive with one member. Members are never extracted under their own names.
 */
#ifndef PFMT_MODEL_FORMATS_ARCHIVE_ARCHIVE_H
#define PFMT_MODEL_FORMATS_ARCHIVE_ARCHIVE_H

#include "core/base/job.h"
#include "core/base/memory.h"
#include "core/base/path.h"
#include "model/formats/base/spill.h"

#define PFMT_MAX_MEMBERS 500000

typedef enum {
    PFMT_MEMBER_FILE,
    PFMT_MEMBER_FOLDER,
    PFMT_MEMBER_SYMBOLIC_LINK,
    PFMT_MEMBER_HARD_LINK,
    PFMT_MEMBER_SPECIAL,
} pfmt_member_kind;

typedef struct {
    const char *name; /* untrusted: the name may point outside the archive */
    pfmt_member_kind kind;
    const char *target; /* a link's target */
    bool executable;
    pfmt_place place; /* where a file's bytes are: in the archive or in the spill file */
    uint64_t size;
} pfmt_member;

/* A zeroed archive is empty. */
typedef struct {
    pfmt_arena names;
    pfmt_member *members;
    size_t count;
    bool is_zip;
    bool is_stream;       /* the input is a single compressed file */
    bool lacks_checksums; /* a checked read failed because a zip's checksum is zero */
} pfmt_archive;

/* `head` is the start of a file. A zlib stream has no signature; see zlib_stream.h. */
bool pfmt_is_zip(pfmt_bytes head);
bool pfmt_is_compressed(pfmt_bytes head);
bool pfmt_is_tar(pfmt_bytes head);

typedef enum {
    PFMT_ARCHIVE_NAMES,     /* list a zip's names only; members get no `place` */
    PFMT_ARCHIVE_UNCHECKED, /* a zip's checksums are ignored */
    PFMT_ARCHIVE_CHECKED,
} pfmt_archive_mode;

/*
 * Lists the members. Release the archive even if this fails: after a failure, the archive holds the
 * members that were read up to that point.
 */
PFMT_MUST_CHECK pfmt_status pfmt_archive_read(pfmt_archive *archive, const pfmt_input *input,
                                              pfmt_archive_mode mode, pfmt_spill *spill,
                                              pfmt_job *job, pfmt_error *error);

/* The same for a zip that ends a file of another format. */
PFMT_MUST_CHECK pfmt_status pfmt_archive_read_inner_zip(pfmt_archive *archive,
                                                        const pfmt_input *input,
                                                        pfmt_archive_mode mode, pfmt_spill *spill,
                                                        pfmt_job *job, pfmt_error *error);
void pfmt_archive_release(pfmt_archive *archive);

/* Returns the first file of a zip whose whole name matches a shell pattern, or NULL. */
const pfmt_member *pfmt_archive_find(const pfmt_archive *zip, const char *pattern);

/* The longest chain of links that is followed. */
#define PFMT_MAX_LINKS 8

/*
 * Resolves a link's target to a normalized member name. Fails if the target is outside the archive.
 */
PFMT_MUST_CHECK pfmt_status pfmt_member_target(char name[static PFMT_MAX_PATH_SIZE + 1],
                                               const pfmt_member *link, pfmt_error *error);

#endif
