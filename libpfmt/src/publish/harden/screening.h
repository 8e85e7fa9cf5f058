/* Tells the gate which files and tensors of a model `harden` signs. */
#ifndef PFMT_PUBLISH_HARDEN_SCREENING_H
#define PFMT_PUBLISH_HARDEN_SCREENING_H

#include "publish/harden/auxiliary_files.h"

/* Audits the files, and arranges that the survey shows the gate the networks' weights. */
PFMT_MUST_CHECK pfmt_status pfmt_screen_model(pfmt_gate *gate, pfmt_networks *networks,
                                              const pfmt_auxiliary_files *auxiliary,
                                              pfmt_error *error);

#endif
