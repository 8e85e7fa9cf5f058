/*
 * One row of the format table: everything that pfmt knows about a kind of file. Only `name`,
 * `content` and one way to recognise the format are required. docs/architecture.md has a recipe.
 */
#ifndef PFMT_MODEL_FORMATS_FORMAT_H
#define PFMT_MODEL_FORMATS_FORMAT_H

#include "model/formats/auditor.h"
#include "model/formats/base/arrays.h"
#include "model/formats/base/companion_list.h"
#include "text/encoding.h"

typedef enum {
    PFMT_HOLDS_UNKNOWN,
    PFMT_HOLDS_TEXT,
    PFMT_HOLDS_NO_WEIGHTS, /* binary content that is no model, such as a picture */
    PFMT_HOLDS_TENSORS,    /* the row must have `list_tensors` or `audit` */
    PFMT_HOLDS_FILES,      /* the row must have `list_members`, except for .pdm */
} pfmt_format_content;

/* What a file's name suggests about the file. */
enum {
    PFMT_NAME_MODEL = 1,      /* a file with such a name is almost always a model */
    PFMT_NAME_PICKLE = 2,     /* loaders unpickle a file with such a name */
    PFMT_NAME_SPLIT = 4,      /* the model continues in other files of the same format */
    PFMT_NAME_DATA_FILES = 8, /* the model may keep raw data in other files */
    PFMT_NAME_NO_MODEL = 16,  /* no loader takes such a file as a model, whatever else matches */
};

typedef struct {
    const char *pattern; /* a shell glob */
    unsigned flags;
    /* Among copies of a model, harden takes the lowest rank. Rank 0 is never chosen by name. */
    unsigned rank;
} pfmt_name_pattern;

#define PFMT_NAMES(...) ((const pfmt_name_pattern[]){__VA_ARGS__, {0}})

/* The first PFMT_HEAD_SIZE bytes of a file. Zeros follow `bytes` if the file is shorter. */
#define PFMT_HEAD_SIZE 1024

typedef struct {
    pfmt_bytes bytes;
    uint64_t file_size;
} pfmt_file_head;

typedef struct {
    const pfmt_input *input;
    pfmt_text_summary text; /* filled in only for files with no known signature */
} pfmt_candidate;

/* How the audit treats a member of a zip. */
typedef enum {
    PFMT_MEMBER_AS_FILE, /* like any other file */
    PFMT_MEMBER_AS_PICKLE,
    PFMT_MEMBER_AS_DATA,
    PFMT_MEMBER_AS_OWN, /* the format's `audit` reads it, but it may hold secrets too */
} pfmt_member_role;

typedef struct pfmt_format pfmt_format;

struct pfmt_format {
    const char *name; /* shown in reports; related formats share a name */
    pfmt_format_content content;
    const pfmt_name_pattern *names; /* made with PFMT_NAMES */

    /* Recognises the format by its first bytes. */
    bool (*has_signature)(pfmt_file_head head);

    /*
     * Recognises the format by reading further. It is tried on files with the signature of `base`
     * or, if `base` is NULL, on files with no known signature.
     */
    pfmt_status (*detect)(bool *matches, const pfmt_candidate *file, pfmt_error *error);
    const pfmt_format *base;

    /*
     * Finds what this format's loader would read in a file that starts as something else. The
     * extent is empty if that loader would not open the file. A format needs this unless its loader
     * demands a signature at byte 0.
     */
    pfmt_status (*find)(pfmt_extent *found, const pfmt_input *input, pfmt_error *error);

    /* A FlatBuffer's identifiers, as a word list. They stand for `has_signature` and `find`. */
    const char *identifiers;

    /* Recognises a zip-based format by the names of its members. */
    bool (*has_members)(const pfmt_archive *archive);
    pfmt_member_role (*member_role)(const pfmt_archive *archive, size_t index);

    /* Adds the tensors of checkpoint->input to the checkpoint. */
    pfmt_status (*list_tensors)(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error);

    /*
     * Says where the arrays lie, without reading them. Compression finds aligned arrays by itself,
     * and knows raw tensors from `list_tensors`, so only formats with unaligned arrays need this.
     */
    pfmt_status (*locate_arrays)(pfmt_array_list *list, const pfmt_input *input, pfmt_error *error);

    /* Lists the files in an archive, as pfmt_archive_read does. */
    pfmt_status (*list_members)(pfmt_archive *archive, const pfmt_input *input,
                                pfmt_archive_mode mode, pfmt_spill *spill, pfmt_job *job,
                                pfmt_error *error);

    /* Lists the other files that are needed to load this file. */
    pfmt_status (*list_companions)(pfmt_companion_list *list, const pfmt_input *input,
                                   pfmt_error *error);

    /*
     * An audit calls this instead of `list_tensors`, to check more than a reader does, and adds the
     * tensors to the checkpoint. Without `list_tensors`, a diff gets them from here too.
     */
    pfmt_status (*audit)(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint);

    bool has_raw_tensors;     /* tensors are stored verbatim, so a packed file can list them */
    bool has_graph;           /* the file is a whole network, and never a shard of one */
    bool has_splits;          /* companion files hold more tensors in the same format */
    bool starts_with_pickles; /* `audit` checks the leading pickles, so they are not rescanned */
};

#endif
