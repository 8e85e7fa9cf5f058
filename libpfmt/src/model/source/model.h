/*
 * Opens whatever a user names as a model: a file, a folder, an archive, or a folder in Hugging
 * Face's cache. A model has parts, such as the networks of a pipeline, and each part can span
 * several files. Every command uses this module to find the parts and their files.
 */
#ifndef PFMT_MODEL_SOURCE_MODEL_H
#define PFMT_MODEL_SOURCE_MODEL_H

#include "core/base/name_list.h"
#include "core/base/name_set.h"
#include "core/container/contents.h"
#include "model/formats/table.h"
#include "model/source/tree.h"

/* The user's choices for a model that is ambiguous. Each string may be NULL. */
typedef struct {
    const char *weights;    /* the one file that is the model's network */
    const char *variant;    /* such as "fp16" in "model.fp16.safetensors" */
    const char *state_dict; /* the key of the weights within a PyTorch checkpoint */
    /* If true, `weights` is ignored when the model is a single file, instead of being an error. */
    bool weights_only_for_folders;
    pfmt_exclusions *exclusions; /* may be NULL */
    /* If true, the most usual of several state dicts serves, as it does for a leak. */
    bool takes_any_state_dict;
    bool takes_everything;    /* hidden files too, and each checkpoint's properties */
    bool reads_other_formats; /* also those that harden does not take; see other_formats.h */
} pfmt_model_choice;

/* Fails if the chosen state dict or variant was not found. */
PFMT_MUST_CHECK pfmt_status pfmt_model_choice_check(const pfmt_model_choice *choice,
                                                    bool found_state_dict, bool found_variant,
                                                    pfmt_error *error);

typedef enum {
    PFMT_ROLE_NETWORK, /* the model proper, or a component of a pipeline */
    PFMT_ROLE_ADAPTER, /* changes a network's layers, as LoRA does */
    PFMT_ROLE_MODULE,  /* works on a network's outputs, as an extra head does */
} pfmt_part_role;

typedef struct {
    pfmt_part_role role;
    const char *file; /* the file that holds the weights, or lists their shards */
} pfmt_model_part;

typedef enum {
    PFMT_FILE_COMPANION,     /* holds no weights: a config, a tokenizer, the model card */
    PFMT_FILE_PART,          /* the `file` of a part */
    PFMT_FILE_SHARD,         /* a shard or external data, which another file refers to */
    PFMT_FILE_OTHER_WEIGHTS, /* another copy of a part, or a binary file that may be one */
    PFMT_FILE_TRAINING,      /* an optimizer's state, or a log */
    PFMT_FILE_SIGNATURE,     /* a signature or checksums over other files */
    PFMT_FILE_HIDDEN,
} pfmt_file_kind;

typedef struct {
    const pfmt_format *format;
    pfmt_file_kind kind;
    bool is_in_module; /* the file is in a module's folder, so it belongs to that module */
} pfmt_model_file;

/* A zeroed model is closed. Do not move a model while it is open. */
typedef struct {
    pfmt_tree tree;
    pfmt_model_file *files; /* one for each file of the tree */
    pfmt_model_choice choice;
    pfmt_name_set seals; /* the paths of the seals, which are no files of the model */
    bool is_folder;      /* the model is a folder, or an archive of a folder */

    pfmt_model_part *parts;
    size_t part_count;
    size_t network_count;
    bool is_pipeline;
    bool is_conventional; /* the networks have the standard names that loaders look for */
    bool reads_features;  /* something other than a network's own head reads its hidden state */
    pfmt_error problem; /* why the networks are unknown; its status is PFMT_OK if they are known */

    pfmt_input archive;   /* the archive that holds the tree; otherwise closed */
    pfmt_spill spill;     /* holds the archive's decompressed members */
    uint64_t packed_size; /* the size of the archive or .pdm that holds the tree */
} pfmt_model;

/* Opens a model without executing anything in it. Close the model even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_model_open(pfmt_model *model, const char *path,
                                            pfmt_model_choice choice, pfmt_job *job,
                                            pfmt_error *error);

/*
 * Like pfmt_model_open, for a zeroed model in which the caller has set `tree`, `is_folder` and
 * `packed_size`. The caller may also allocate `files` and set the format of files that it knows to
 * be safetensors. Those files are then not read.
 */
PFMT_MUST_CHECK pfmt_status pfmt_model_open_tree(pfmt_model *model, pfmt_model_choice choice,
                                                 pfmt_job *job, pfmt_error *error);
void pfmt_model_close(pfmt_model *model);

/* Fails if the model's networks are unknown, as when any of several files could be the model. */
PFMT_MUST_CHECK pfmt_status pfmt_model_require_networks(const pfmt_model *model, pfmt_error *error);

/* Returns the format and kind of the named file, or NULL if the tree has no such file. */
pfmt_model_file *pfmt_model_find(const pfmt_model *model, const char *name);

/* Whether any part has the chosen variant. */
bool pfmt_model_has_variant(const pfmt_model *model);

/* Adds `file`, which must be in the tree, as a part of the model. */
PFMT_MUST_CHECK pfmt_status pfmt_model_add_part(pfmt_model *model, pfmt_part_role role,
                                                const char *file, pfmt_error *error);

/* Fails if writing `path` would replace one of the model's files. */
PFMT_MUST_CHECK pfmt_status pfmt_model_check_not_input(const pfmt_model *model, const char *path,
                                                       pfmt_error *error);

#endif
