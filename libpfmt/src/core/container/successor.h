/* Which existing files a .pdm may replace. */
#ifndef PFMT_CORE_CONTAINER_SUCCESSOR_H
#define PFMT_CORE_CONTAINER_SUCCESSOR_H

#include "core/base/output.h"
#include "core/container/reader.h"

/* For a model that is made from its source: it replaces any .pdm, damaged or not. */
pfmt_output_kind pfmt_any_pdm(bool force);

/* A model that is about to be put where another may be. */
typedef struct {
    const pfmt_model_info *model;
    const pfmt_runtime *runtime;

    /* A revoked signer has handed its models on to another key. Both may be NULL. */
    const pfmt_name_set *revoked_signers;
    const char *former_signer;

    bool takes_any_deployment;
} pfmt_successor;

/* The successor that an open file is. It borrows from the reader. */
pfmt_successor pfmt_successor_of(const pfmt_reader *reader);

/*
 * For a model that is copied: it replaces only the same model, and no newer version of it. The same
 * model has the same name, deployment and signer. `successor` must outlive the output.
 */
pfmt_output_kind pfmt_same_model(const pfmt_successor *successor, bool force);

/*
 * The check of pfmt_same_model. `*out` is the old file, for the caller to free, or NULL if all of
 * its metadata is lost.
 */
PFMT_MUST_CHECK pfmt_status pfmt_successor_check(pfmt_reader **out, const pfmt_successor *successor,
                                                 const pfmt_input *old, pfmt_error *error);

/* That check, where the old model is known already. */
PFMT_MUST_CHECK pfmt_status pfmt_successor_compare(const pfmt_successor *self,
                                                   const pfmt_model_info *old, pfmt_error *error);

#endif
