/* One of the two models in a diff, as a list of its weight files. */
#ifndef PFMT_REVIEW_DIFF_OPERAND_H
#define PFMT_REVIEW_DIFF_OPERAND_H

#include "model/kcr/kcr.h"
#include "model/source/model.h"
#include "review/common/payload_view.h"

/* A weight file: either a part of the model, or another file in the model's folder. */
typedef struct {
    const char *path;
    const char *slot; /* see pfmt_weights_slot */
    bool is_part;
    bool is_network;
    const pfmt_stored_part *stored; /* for a hardened part of a .pdm; otherwise NULL */
    bool is_compared;
} pfmt_weights_file;

/* A zeroed operand is closed. It must not move while it is open. */
typedef struct {
    const char *path;
    pfmt_input input;
    pfmt_reader *reader; /* NULL unless the operand is a .pdm */
    pfmt_payload_view view;
    pfmt_model model; /* for a .pdm, built from its stored files */
    pfmt_weights_file *files;
    size_t file_count;
    size_t network_count;
    bool *is_covered; /* for each file of the model's tree: it was compared as weights */
    bool is_hardened;
    const pfmt_key *key; /* the key that undoes the operand's KCR, or NULL */
    pfmt_kcr kcr;        /* derived from `key` on first use */
    bool found_state_dict;
} pfmt_operand;

/* With `content`, `path` only names that one file. Close the operand even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_operand_open(pfmt_operand *operand, const char *path,
                                              const pfmt_input *content, pfmt_model_choice choice,
                                              pfmt_job *job, pfmt_error *error);
void pfmt_operand_close(pfmt_operand *operand);

/* Whether the operand is only a config, for example, or a tokenizer's folder. */
PFMT_MUST_CHECK pfmt_status pfmt_operand_has_no_weights(bool *has_none, const pfmt_operand *operand,
                                                        pfmt_job *job, pfmt_error *error);

/* Notes that the named file, if the model's tree has one, was compared as weights. */
void pfmt_operand_cover(pfmt_operand *operand, const char *name);

#endif
