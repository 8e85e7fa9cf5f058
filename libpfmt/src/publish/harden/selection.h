/*
 * Selects the files of a model's folder that are carried: copied unchanged into the hardened model.
 */
#ifndef PFMT_PUBLISH_HARDEN_SELECTION_H
#define PFMT_PUBLISH_HARDEN_SELECTION_H

#include "publish/harden/networks.h"

/* Sets `is_carried` for each file of the model's tree, and reports the files that are left out. */
PFMT_MUST_CHECK pfmt_status pfmt_select_files(bool *is_carried, const pfmt_networks *networks,
                                              pfmt_job *job, pfmt_error *error);

#endif
