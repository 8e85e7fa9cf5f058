/*
 * Whatever a person names as a model: a file, a folder, an archive or a folder of Hugging Face's
 * cache. A model has parts, such as the networks of a pipeline, and each part can span several
 * files. Every command learns here which files those are.
 */
#ifndef PFMT_MODEL_SOURCE_MODEL_H
#define PFMT_MODEL_SOURCE_MODEL_H

#include "core/base/name_list.h"
#include "core/container/contents.h"
#include "model/formats/table.h"
#include "model/source/tree.h"

/* What the user chose, where a model leaves a choice. Each may be NULL. */
typedef struct {
    const char *weights;    /* the one file that is the model's network */
    const char *variant;    /* such as "fp16" in "model.fp16.safetensors" */
    const char *state_dict; /* the key of the weights within a PyTorch checkpoint */
    bool is_for_folders;    /* `weights` is then ignored, and no error, for a lone file */
} pfmt_model_choice;

/* Fails if something was chosen that was not found. */
PFMT_MUST_CHECK pfmt_status pfmt_model_choice_check(const pfmt_model_choice *choice,
                                                    bool found_state_dict, bool found_variant,
                                                    pfmt_error *error);

typedef enum {
    PFMT_ROLE_NETWORK, /* the model proper, or a component of a pipeline */
    PFMT_ROLE_ADAPTER, /* it changes a network's layers, as LoRA does */
    PFMT_ROLE_MODULE,  /* it works on a network's outputs, as a further head does */
} pfmt_part_role;

typedef struct {
    pfmt_part_role role;
    const char *file; /* that holds the weights, or lists their shards */
} pfmt_model_part;

typedef enum {
    PFMT_FILE_COMPANION,     /* it holds no weights: a config, a tokenizer, the model card */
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
    bool lies_in_module; /* in the folder of a module, all of which belongs to it */
} pfmt_model_file;

/* A zeroed model is closed. It must not move while it is open. */
typedef struct {
    pfmt_tree tree;
    pfmt_model_file *files; /* one for each file of the tree */
    pfmt_model_choice choice;
    bool is_folder; /* or an archive of one */

    pfmt_model_part *parts;
    size_t part_count;
    size_t network_count;
    bool is_pipeline;
    bool is_conventional; /* loaders look for its networks under these very names */
    bool reads_features;  /* something besides a network's own head reads its hidden state */
    pfmt_name_list
        weightless; /* the components of a pipeline that have a model's config, but no weights */
    pfmt_error problem; /* why its networks are not known; the status is PFMT_OK if they are */

    pfmt_input archive;   /* that the tree lies in, or closed */
    pfmt_spill spill;     /* for the archive's members */
    uint64_t packed_size; /* of the archive or the .pdm that the tree lies in */
} pfmt_model;

/* Nothing in the model is executed. Close it even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_model_open(pfmt_model *model, const char *path,
                                            pfmt_model_choice choice, pfmt_job *job,
                                            pfmt_error *error);

/*
 * The same for a zeroed model whose `tree`, `is_folder` and `packed_size` the caller has set. It
 * may have allocated `files` too, to mark those that it knows to be safetensors, which are then not
 * read.
 */
PFMT_MUST_CHECK pfmt_status pfmt_model_open_tree(pfmt_model *model, pfmt_model_choice choice,
                                                 pfmt_job *job, pfmt_error *error);
void pfmt_model_close(pfmt_model *model);

/* Fails if its networks are not known, as when any of several files could be the model. */
PFMT_MUST_CHECK pfmt_status pfmt_model_need_networks(const pfmt_model *model, pfmt_error *error);

/* What is known of a file of the tree, or NULL if there is none with this name. */
pfmt_model_file *pfmt_model_find(const pfmt_model *model, const char *name);

/* Whether some part is of the variant that was chosen. */
bool pfmt_model_has_variant(const pfmt_model *model);

/* `file` must be in the tree. */
PFMT_MUST_CHECK pfmt_status pfmt_model_add_part(pfmt_model *model, pfmt_part_role role,
                                                const char *file, pfmt_error *error);

/* Fails if writing `path` would replace one of its files. */
PFMT_MUST_CHECK pfmt_status pfmt_model_check_apart(const pfmt_model *model, const char *path,
                                                   pfmt_error *error);

#endif
